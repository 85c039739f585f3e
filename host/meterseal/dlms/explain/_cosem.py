"""The names of COSEM objects, and their values."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from meterseal import _update_objects as update
from meterseal._errors import InputError
from meterseal._explaining import Fields, hexed, shown
from meterseal.dlms import BitString, TransferStatus
from meterseal.dlms import _image as image
from meterseal.dlms._axdr import decode_time, has_shape
from meterseal.dlms._objects import ASSOCIATION_CLASS, CLOCK_CLASS, DATA_CLASS
from meterseal.dlms._xdlms import Service, Target

_SECURITY_SETUP = 64
_CLASSES = {
    DATA_CLASS: "data",
    3: "register",
    7: "profile generic",
    CLOCK_CLASS: "clock",
    ASSOCIATION_CLASS: "association",
    image.IMAGE_CLASS: "image transfer",
    _SECURITY_SETUP: "security setup",
}
_ATTRIBUTES = {
    DATA_CLASS: {2: "value"},
    3: {2: "value", 3: "scaler_unit"},
    7: {2: "buffer", 3: "capture_objects"},
    CLOCK_CLASS: {2: "time", 3: "time_zone", 4: "status"},
    ASSOCIATION_CLASS: {2: "object_list", 3: "associated_partners_id", 7: "secret", 8: "association_status"},
    image.IMAGE_CLASS: {
        image.BLOCK_SIZE: "image_block_size",
        image.TRANSFERRED_BLOCKS: "image_transferred_blocks_status",
        image.FIRST_MISSING: "image_first_not_transferred_block_number",
        image.ENABLED: "image_transfer_enabled",
        image.STATUS: "image_transfer_status",
        image.INFORMATION: "image_to_activate_info",
    },
}
_METHODS = {
    ASSOCIATION_CLASS: {1: "reply_to_HLS_authentication", 2: "change_HLS_secret"},
    _SECURITY_SETUP: {1: "security_activate", 2: "key_transfer"},
    image.IMAGE_CLASS: {
        image.INITIATE: "image_transfer_initiate",
        image.BLOCK_TRANSFER: "image_block_transfer",
        image.VERIFY: "image_verify",
        image.ACTIVATE: "image_activate",
    },
}
_OBJECTS = {
    update.FIRMWARE_IDENTIFIER: "firmware identifier",
    update.FIRMWARE_DIGEST: "firmware digest",
    update.LAST_REFUSAL: "last refusal",
}
_STATUSES = {status.value: str(status) for status in TransferStatus}
SECRET_MEMBERS = ("secret", "change_HLS_secret", "key_transfer")


def member_name(service: Service, target: Target) -> str:
    if service is Service.ACTION:
        return _METHODS.get(target.class_id, {}).get(target.index, "")
    return "logical_name" if target.index == 1 else _ATTRIBUTES.get(target.class_id, {}).get(target.index, "")


def target_fields(service: Service, target: Target) -> Fields:
    obis = ".".join(map(str, target.name))
    fields = {"class_id": target.class_id, "obis": obis}
    fields["method" if service is Service.ACTION else "attribute"] = target.index
    names = {"object": _OBJECTS.get(obis) or _CLASSES.get(target.class_id), "name": member_name(service, target)}
    return fields | {key: name for key, name in names.items() if name}


def value_of(member: str, value: Any, certificates: Callable[[bytes], Fields]) -> Any:
    with suppress(InputError):  # a value of another shape is shown as it is
        match member:
            case "time":
                return shown(decode_time(value))
            case "image_block_size" if type(value) is int:
                return f"{value} bytes"
            case "image_transfer_status" if type(value) is int:
                return _STATUSES.get(value, value)
            case "image_transfer_initiate" if has_shape(value, bytes, int):
                return shown({"identifier": value[0], "size": value[1]})
            case "image_block_transfer" if has_shape(value, int, bytes):
                return {"block_number": value[0], "block": hexed(value[1])}
            case "image_to_activate_info" if isinstance(value, list):
                return [
                    _information(certificates, *each) if has_shape(each, int, bytes, bytes) else _plain(each)
                    for each in value
                ]
    return _plain(value)


def _information(certificates: Callable[[bytes], Fields], size: int, identification: bytes, signature: bytes) -> Fields:
    fields: Fields = shown({"size": size, "identification": identification, "signature": signature})
    with suppress(InputError):  # another head-end puts no certificate here
        fields["certificate"] = certificates(update.from_information(identification, signature))
    return fields


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, BitString):
        return {"bits": value.count, "set": int.from_bytes(value.data).bit_count(), "data": hexed(value.data)}
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return hexed(value) if isinstance(value, bytes) else value
