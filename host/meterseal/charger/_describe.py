"""A message for people to read: codes get their names, quantities their units, and private values a mask."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from meterseal.charger import _frames, _steps, _tables
from meterseal.charger._message import Message, shown

_UNITS = {"wh": "Wh", "won": "won", "price": "won/kWh", "prices": "won/kWh", "soc": "%"}


def title(message: Message) -> str:
    name = message.command
    if message.protocol == "ministry":
        instruction = name[::-1] if message.is_reply else name
        name = f"{instruction} {_tables.INSTRUCTIONS.get(name, 'unknown')}"
    return f"{name} reply" if message.is_reply else name


def describe(message: Message, show_cards: bool) -> dict[str, Any]:
    """Ready for JSON."""
    described = {
        "charger": message.charger,
        "from": "charger" if _frames.from_charger(message) else "operator",
        "id": f"{message.id:016X}" if message.protocol == "kepco" else message.id,
        "sent_at": _value("sent_at", message.sent_at),
        **message.header,
        **({"mac": message.check} if message.protocol == "gs" else {}),
    }
    for name, value in shown(message.fields, show_cards).items():
        if name == "mode" or name == "new_mode":
            value = _steps.mode_names(value) or "none"
        elif name == "status":
            value = [meaning for bit, meaning in _tables.STATUS_BITS.items() if not value >> bit & 1] or "all well"
        elif name in ("alarm", "error"):
            names = _tables.KEPCO_ERRORS if message.protocol == "kepco" else _tables.ALARMS
            value = f"{value} {names.get(value, '(not in the tables)')}"
        described[name] = _value(name, value)
    return described


def _value(name: str, value: Any) -> Any:
    if isinstance(value, tuple):
        return [_value(name, part) for part in value]
    if isinstance(value, Decimal):
        return f"{value} {_UNITS[name.rpartition('_')[2]]}"
    if name == "duration":
        return f"{value} s"
    return value.isoformat(" ") if isinstance(value, datetime) else value
