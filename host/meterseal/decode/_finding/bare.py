"""Tells messages that have no frame around them apart by their shape: APDUs, replies, ATRs, xDLMS and certificates."""

import re

from meterseal.decode._finding.framing import XDLMS_TAG, framed_share

_CLASSES = frozenset(b"\x00\x04\x0c\x10\x80\x84\x90\xa0")
_ACSE = range(0x60, 0x64)
_CERTIFICATE = b"\x30\x82"
# The other low tags are too common as first bytes of anything.
_XDLMS = re.compile(rb"(?=[\x0f\x21\x28\xc0-\xe0])" + XDLMS_TAG + b"..", re.DOTALL)


def has_command_header(data: bytes) -> bool:
    """ISO 7816-3 rules out the instructions 6X and 9X."""
    return len(data) >= 4 and data[0] in _CLASSES and data[1] > 1 and data[1] >> 4 not in (6, 9)


def is_command(data: bytes) -> bool:
    return has_command_header(data) and (len(data) <= 5 or (data[4] > 0 and len(data) - 5 - data[4] in (0, 1)))


def ends_in_status(data: bytes) -> bool:
    return len(data) >= 2 and 0x61 <= data[-2] <= 0x9F and data[-2] >> 4 in (6, 9)


def _ber_size(data: bytes) -> int | None:
    if len(data) < 2 or not (data[0] in _ACSE or data.startswith(_CERTIFICATE)) or data[1] in (0x80, *range(0x83, 256)):
        return None
    extra = max(data[1] - 0x80, 0)
    return 2 + extra + (int.from_bytes(data[2 : 2 + extra]) if extra else data[1])


def is_unfinished(data: bytes) -> bool:
    """Whether it declares more bytes than it has."""
    if has_command_header(data):
        return 5 < len(data) < 5 + data[4]
    return len(data) > 2 and len(data) < (_ber_size(data) or 0)


def readings(data: bytes) -> list[str]:
    """The protocols that the bytes would fit with no context, the likeliest first."""
    fits = {
        "certificate": data.startswith(_CERTIFICATE) and len(data) == _ber_size(data),
        "apdu": is_command(data),
        "atr": 4 <= len(data) <= 33 and data[0] in (0x3B, 0x3F) and not data.endswith(b"\x90\x00"),
        "xdlms": (data[0] in _ACSE and len(data) == _ber_size(data)) or bool(_XDLMS.match(data)),
        "apdu-reply": data.endswith(b"\x90\x00") or (len(data) == 2 and ends_in_status(data)),
    }
    found = [protocol for protocol, fit in fits.items() if fit]
    # A capture that starts in noise can start with any byte.
    return [] if found and found[0] in ("xdlms", "atr", "apdu-reply") and framed_share(data) >= 0.5 else found


def are_messages(inputs: list[str]) -> bool:
    """Whether pieces of hex are whole messages, and not the parts of one."""
    try:
        parts = [bytes.fromhex(part) for part in inputs]
    except ValueError:
        return False
    if not all(parts) or is_command(b"".join(parts)):
        return False
    return len(parts[0]) >= 4 and all(readings(part) for part in parts)
