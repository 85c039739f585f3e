"""The values of DL/T 645: data items, and control commands."""

from typing import Any

from meterseal._layout import bcd_time, decode
from meterseal.decode._explain_notes import Fields, hexed, secret, shown
from meterseal.dlt645 import _formats as formats
from meterseal.dlt645._items import NO_DI, Item, find
from meterseal.dlt645._security import Control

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


def is_password(di: int) -> bool:
    return di in _PASSWORDS


def item_fields(di: int) -> Fields:
    item = find(di)
    return {"di": f"{di:08X}", "item": item.name if item else "password" if is_password(di) else "unknown"}


def value_fields(di: int, natural: bytes) -> Fields:
    item = find(di)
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
