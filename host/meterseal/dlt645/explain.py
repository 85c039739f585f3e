"""Explains what needs no key in DL/T 645, for `meterseal.decode` and for monitors of your own."""

from typing import Any

from meterseal._errors import InputError
from meterseal._explaining import TO_THE_END, Fields, Span, hexed, shown, words
from meterseal._layout import bcd_time, decode
from meterseal._text import secret
from meterseal.dlt645 import _formats as formats
from meterseal.dlt645 import security as wire
from meterseal.dlt645._frame import _HEADER, _REMOVE_33, _START, ABNORMAL, REPLY, Frame, Function
from meterseal.dlt645._items import NO_DI, Item, find_item
from meterseal.dlt645.security import Control

__all__ = ["control_fields", "frame_fields", "is_password", "item_fields", "stray_secrets", "value_fields"]

_CHANGE_PASSWORD = 0x18
_CLEARING = (0x19, 0x1A, 0x1B)
_NAMES = {
    0x16: "freeze",
    0x17: "change baud rate",
    _CHANGE_PASSWORD: "change password",
    **dict(zip(_CLEARING, ("clear maximum demand", "clear meter", "clear events"), strict=True)),
    **{function.value: words(function) for function in Function},
}
_KEY_UPDATES = {di for di, operation in wire.OPERATIONS.items() if operation.request is wire.KeyUpdate}
_KEY_BLOCK = 8 + wire.KeyUpdate.span("block")[0]
_PASSWORDS = range(0x04000C01, 0x04000C0B)
_STATUS_WORD_3, _RELAY_OPEN = 0x04000503, 0x10
_DEADLINE = bcd_time(6)
_COMMANDS = {command.value: command.name.lower().replace("_", "-") for command in Control}
_PATTERNS = {
    formats.DATE: "20{:02}-{:02}-{:02}, weekday {}",
    formats.TIME: "{:02}:{:02}:{:02}",
    formats.ZONE: "from {:02}-{:02}, day table {}",
    formats.PERIOD: "from {:02}:{:02}, tariff {}",
    formats.HOLIDAY: "20{:02}-{:02}-{:02}, day table {}",
    formats.SETTLEMENT_DAY: "day {}, {:02}:00",
}


def frame_fields(raw: bytes) -> tuple[Frame, Fields, list[str], list[Span]]:
    """One frame as far as it can be read: itself, its fields, its problems, and where in `raw` its secrets are."""
    start = len(raw) - len(raw.lstrip(b"\xfe"))
    if not _START.match(raw, start):
        raise InputError("this is no DL/T 645 frame: it must start with 68, an address, 68, a control and a length")
    header, rest, problems = raw[start : start + _HEADER], raw[start + _HEADER :], []
    length = header[-1]
    frame = Frame(header[6:0:-1].hex(), header[-2], rest[:length].translate(_REMOVE_33))
    if len(rest) != length + 2:
        problems.append(f"the frame declares {length} bytes of data, but has {max(len(rest) - 2, 0)}")
    else:
        if rest[-2] != (right := frame.encode(0)[-2]):
            problems.append(f"the checksum is {rest[-2]:02X}, but should be {right:02X}")
        if rest[-1] != 0x16:
            problems.append(f"the frame ends in {rest[-1]:02X}, but should end in 16")
    name = _NAMES.get(frame.function, f"control {frame.function:02X}")
    fields: Fields = {"address": frame.address, "control": f"{frame.control:02X}", "function": name}
    if frame.has_more:
        fields["more"] = True
    if frame.is_refusal:
        word, size = (wire.Serr, 2) if frame.function == Function.SECURITY else (wire.Err, 1)
        if len(frame.data) != size:
            problems.append(f"the error word needs {size} bytes, not {len(frame.data)}")
        error = wire.DeviceError(word(int.from_bytes(frame.data[:size], "little")))
        fields.update(error=hexed(frame.data[:size][::-1]), reason=error.reason, meaning=str(error))
    return frame, fields, problems, _secrets(raw, start)


def stray_secrets(raw: bytes) -> list[Span]:
    """Where to hide bytes that are no whole frame: from the first password or key onward."""
    spans = (_secrets(raw, frame.start()) for frame in _START.finditer(raw))
    return next(([(found[0][0], TO_THE_END)] for found in spans if found), [])


def _secrets(raw: bytes, start: int) -> list[Span]:
    """Of the frame that begins at `start`. It goes by position alone, so a damaged frame hides them too."""
    control, at = raw[start + 8], start + _HEADER
    function, size = control & 0x1F, max(raw[at - 1], len(raw) - at - 2)
    di = int.from_bytes(raw[at : at + 4].translate(_REMOVE_33), "little")
    spans = []
    if control & REPLY:
        if function == _CHANGE_PASSWORD and not control & ABNORMAL:
            spans = [(0, size)]
        elif function == Function.READ and is_password(di):
            spans = [(4, size)]
    elif function == Function.WRITE:
        spans = [(5, 8), (12, size)] if is_password(di) else [(5, 8)]
    elif function == Function.CONTROL or function in _CLEARING:
        spans = [(1, 4)]
    elif function == _CHANGE_PASSWORD:
        spans = [(4, size)]
    elif function == Function.SECURITY and di in _KEY_UPDATES:
        spans = [(_KEY_BLOCK, size)]
    return [(at + first, at + end) for first, end in spans]


def is_password(di: int) -> bool:
    """Whether the item's value must not be shown."""
    return di in _PASSWORDS


def item_fields(di: int) -> Fields:
    """The DI and its name."""
    item = find_item(di)
    return {"di": f"{di:08X}", "item": item.name if item else "password" if is_password(di) else "unknown"}


def value_fields(di: int, natural: bytes) -> Fields:
    """An item's value, with its unit."""
    item = find_item(di)
    if item is None:
        return {"value": secret(natural) if is_password(di) else hexed(natural)}
    value = item.parse(natural)
    if di == _STATUS_WORD_3:
        return {"value": f"{value:04X}", "supply": "off" if value & _RELAY_OPEN else "on"}
    return {"value": [_entry(item, entry) for entry in value] if item.most_entries else _entry(item, value)}


def _entry(item: Item, value: Any) -> Any:
    if value is None:
        return "absent" if item.unit else "not set"
    if item.codec is formats.PROGRAMMING_RECORD:
        time, operator, written = value
        items = [f"{di:08X}" for di in written if di != NO_DI]
        return {"time": shown(time), "operator": hexed(operator), "items": items}
    pattern = _PATTERNS.get(item.codec)
    return pattern.format(*value) if pattern else shown(value, item.unit)


def control_fields(plain: bytes) -> Fields:
    """Command, reserved byte and deadline."""
    deadline = decode(_DEADLINE, plain[2:], "deadline")
    return {"command": _COMMANDS.get(plain[0], f"unknown ({plain[0]:02X})"), "valid_until": shown(deadline)}
