"""Explains chargers' frames: codes get their names, quantities their units, and private values a mask."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any, Literal

from meterseal._explaining import Decoded, Notes
from meterseal.charger import Config, _frames, _ministry, _steps, _tables
from meterseal.charger._message import Message, shown

__all__ = ["explain", "judge"]

_USUAL_CARD_WIDTH = 16
_UNITS = {"wh": "Wh", "won": "won", "price": "won/kWh", "prices": "won/kWh", "soc": "%"}


def explain(raw: bytes, config: Config | None = None, *, show_cards: bool = False) -> Decoded:
    """One whole frame. Its data stays out of the hex even with `show_cards`, since it may hold a key too."""
    config = config or Config()
    assumed = config._ministry.card_width is None
    if assumed:
        config = replace(config, _ministry=replace(config._ministry, card_width=_USUAL_CARD_WIDTH))
    message = _frames.parse(raw, config)
    codec, notes = _frames.CODECS[message.protocol], Notes(message.protocol, _title(message))
    notes.secrets, notes.is_reply = [(codec.header, len(raw) - codec.trailer)], message.is_reply
    notes.fields, notes.problems = _describe(message, show_cards), list(message.problems)
    if assumed and message.protocol == "ministry" and "card" in message.fields:
        notes.fields["assumed"] = f"a card field of {_USUAL_CARD_WIDTH} bytes; --chargers sets it, and the units"
    return notes.finish(raw)


def judge(raw: bytes) -> Literal["sound", "damaged", "unchecked", "no frame"]:
    """For bytes that start like a frame and have the length that it declares. Only the Ministry's have a CRC."""
    codec = _frames.codec_of(raw)
    if not codec.is_framed(raw):
        return "no frame"
    return "unchecked" if codec.protocol != "ministry" else "sound" if _ministry.crc_passes(raw) else "damaged"


def _title(message: Message) -> str:
    name = message.command
    if message.protocol == "ministry":
        instruction = name[::-1] if message.is_reply else name
        name = f"{instruction} {_tables.INSTRUCTIONS.get(name, 'unknown')}"
    return f"{name} reply" if message.is_reply else name


def _describe(message: Message, show_cards: bool) -> dict[str, Any]:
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
