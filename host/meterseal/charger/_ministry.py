"""The Ministry of Environment's frames (tables 4 and 5).

02, time 7, sequence 2, charger type 1, station 8, charger 2, instruction 2, length 2, data, CRC 2, 03.
"""

import re
from functools import reduce
from typing import Any

from meterseal._errors import InputError
from meterseal.charger import _tables
from meterseal.charger._message import Message, Protocol, require_room
from meterseal.charger._settings import Config, Ministry
from meterseal.charger._values import Dialect, code_of, name_of

PROTOCOL: Protocol = "ministry"
START = rb"\x02[\x00\x19-\x21].{9}[ -~]{10}(?:[A-Za-z][0-9]|[0-9][A-Za-z]).."
HEADER = 25
CARRIED_AT = HEADER + 16
"""Where i1 has the frame that could not be sent at its time."""

# A field is name:size. It is an integer, unless b marks BCD, t text, or x raw bytes. * stands for all the rest.
_PREFIX = "mode:2 status:8 day_wh:4"
_ORDER = "card:t request_kind:1 requested_wh:4 requested_won:4 payment:1"
_BATTERY = "battery_capacity:4 battery_remaining:4 battery_voltage:4"
_TARIFF = "tariff_kind:1 version:8t charger_type:1 valid_from:7b prices:96"
_RESULT = "result:1 reason:1"
_LAYOUTS = {
    "a1": "card:t",
    "1a": "card:t authorised:1",
    "c1": "raised_at:7b alarm:2b alarm_state:1 maker:1",
    "d1": f"{_ORDER} battery_state:1 soc:2 {_BATTERY} bms_version:4 expected_time:2b battery_current:4",
    "e1": f"{_ORDER} soc:2 energy_wh:4 cost_won:4 price:4 battery_state:1 {_BATTERY} battery_current:4 "
    "battery_temperature:4 bms_version:4 time_left:2b",
    "f1": "card:t energy_wh:4 duration:3b cost_won:4 payment:1 end_reason:1 started_at:7b",
    "g1": "started_at:7b",
    "i1": "index:2 carried:*x",
    "j1": "tariff_kind:1",
    "1j": _TARIFF,
    "m1": "offset:4",
    "1m": "size:4 offset:4 block:*t",
    "C1": "new_mode:2",
    "G1": _TARIFF,
}
_CRC_TABLE = [reduce(lambda crc, _: crc >> 1 ^ 0xA001 * (crc & 1), range(8), byte) for byte in range(256)]


def crc16(data: bytes) -> int:
    """CRC-16/MODBUS."""
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


def size(start: bytes) -> int:
    return HEADER + int.from_bytes(start[HEADER - 2 : HEADER]) + 3


def is_framed(raw: bytes) -> bool:
    return raw[-1] == 0x03


def crc_passes(raw: bytes) -> bool:
    return crc16(raw[1:-3]) == int.from_bytes(raw[-3:-1])


def payload(raw: bytes) -> bytes:
    return raw[HEADER:-3]


def from_charger(command: str, is_reply: bool) -> bool:
    return command[0].islower() != is_reply


def dialect(settings: Ministry) -> Dialect:
    codes = {
        "request_kind": _tables.REQUEST_KINDS,
        "payment": settings.payments,
        "end_reason": _tables.END_REASONS,
        "alarm_state": _tables.ALARM_STATES,
        "result": _tables.RESULTS,
        "charger_type": _tables.CHARGER_TYPES,
    }
    return Dialect(settings.units, codes)


def _layout(command: str, is_reply: bool, bare_result: bool) -> list[tuple[str, str, str]]:
    """`bare_result`: the operator declines, so its reply has a result in place of what was asked for."""
    own = _LAYOUTS.get(command[::-1] if is_reply else command, "")
    if from_charger(command, is_reply):
        own = f"{_PREFIX} {own}"
    elif is_reply and (bare_result or not own):
        own = _RESULT
    return re.findall(r"(\w+):([0-9*]*)([btx]?)", own)


def parse(raw: bytes, config: Config) -> Message:
    settings, instruction = config._ministry, raw[21:23].decode()
    is_reply = instruction[0].isdigit()
    command = instruction[::-1] if is_reply else instruction
    data, at = payload(raw), 0
    problems = [] if command in _tables.INSTRUCTIONS else [f"the instruction {instruction} is not in table 6"]
    texts, fields = {"sent_at": raw[1:8].hex()}, dict[str, Any]()
    for name, width, form in _layout(command, is_reply, len(data) <= 2):
        length = len(data) - at if width == "*" else int(width or settings.card_width or 0)
        if not width and not length:
            problems.append("the card's width is not set; set card_width under [ministry]")
            break
        if at + length > len(data):
            if name != "reason":
                problems.append(f"the data ends before the field {name}")
            break
        part, at = data[at : at + length], at + length
        if form == "x":
            fields[name] = part
        elif form == "t" and not re.fullmatch(rb"[ -~]*\0*", part):
            # What follows would be read from the wrong place, and be taken for energy or money.
            problems.append(f"the field {name} is not text" + "; check card_width" * (name == "card"))
            at -= length
            break
        else:
            texts[name] = _to_text(name, form, part)
    fields = dialect(settings).read_all(texts, problems) | fields | ({"tail": data[at:]} if data[at:] else {})
    passed = crc_passes(raw)
    return Message(
        "ministry",
        raw[11:21].decode(),
        command,
        int.from_bytes(raw[8:10]),
        fields.pop("sent_at", None),
        fields,
        is_reply,
        {"charger_type": name_of(_tables.CHARGER_TYPES, raw[10])},
        tuple(problems if passed else ["the CRC is wrong", *problems]),
        "passed" if passed else "failed",
    )


def _to_text(name: str, form: str, part: bytes) -> str:
    if form:
        return part.hex() if form == "b" else part.rstrip(b"\0").decode()
    step = 4 if name == "prices" else len(part)
    return ",".join(str(int.from_bytes(part[at : at + step])) for at in range(0, len(part), step))


def build(message: Message, config: Config) -> bytes:
    """A field that the message lacks goes as zeros, because a layout has no other way to leave one out."""
    settings, fields, command = config._ministry, message.fields, message.command
    if not re.fullmatch(r"[ -~]{10}", message.charger) or not re.fullmatch(r"[A-Za-z][0-9]", command):
        raise InputError("a Ministry frame needs a charger ID of 10 characters, and an instruction such as a1")
    values, data = dialect(settings), b""
    for name, width, form in _layout(command, message.is_reply, "result" in fields):
        if not width and not settings.card_width:
            raise InputError("the card's width is not set; set card_width under [ministry]")
        length = None if width == "*" else int(width or settings.card_width or 0)
        data += fields[name] if form == "x" else _to_bytes(name, form, values.write(name, fields.get(name)), length)
    data = require_room(data + fields.get("tail", b""))
    kind = code_of(_tables.CHARGER_TYPES, message.header.get("charger_type", "car, DC fast"), "charger type")
    body = _to_bytes("sent_at", "b", values.write("sent_at", message.sent_at), 7) + message.id.to_bytes(2)
    body += bytes([kind]) + (message.charger + (command[::-1] if message.is_reply else command)).encode()
    body += len(data).to_bytes(2) + data
    return b"\x02" + body + crc16(body).to_bytes(2) + b"\x03"


def _to_bytes(name: str, form: str, text: str, length: int | None) -> bytes:
    try:
        if not text:
            return bytes(length or 0)
        if form == "t":
            part = text.encode("ascii").ljust(length or 0, b"\0")
        elif form == "b":
            part = bytes.fromhex(text)
        else:
            part = b"".join(int(count).to_bytes(4 if name == "prices" else length or 0) for count in text.split(","))
        if length in (None, len(part)):
            return part
    except (ValueError, OverflowError):
        pass
    raise InputError(f"the field {name} does not fit {length} bytes, in whole units of the Ministry's settings")
