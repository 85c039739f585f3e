"""What the operator replies. A report is accepted because it is stored; a request only if the configuration allows."""

from datetime import datetime
from typing import Any

from meterseal.charger import _frames, _steps, _tables
from meterseal.charger._config import plain_card
from meterseal.charger._message import KOREA, Message
from meterseal.charger._settings import Config
from meterseal.charger._steps import STEP_OF, Step

BLOCK = 4096
DOWNLOADS = {"ministry": "m1", "kepco": "GLOB_FIRM_UPDATE", "gs": "version"}

_REFUSED = {"result": "refused"}
_ACCEPTED = {"result": "accepted"}
_REPORTS = frozenset(
    {"h1", "s1", "EV_CHARGE_STAT", "GLOB_INIT_END", "GLOB_TIME_SYNC", "discharge-progress", "discharge-finish"}
    | set(STEP_OF)
)


def answer(frame: bytes, message: Message, config: Config, now: datetime) -> bytes | None:
    """None for what a charger does not expect an answer to."""
    if message.is_reply or not _frames.from_charger(message):
        return None
    fields, header = _fields(frame, message, config, now.astimezone(KOREA)), dict(message.header)
    if message.protocol == "kepco":
        header = {"version": header["version"], "source": header["destination"], "destination": header["source"]}
        fields = fields | {"server_time": now}
    elif message.protocol == "ministry" and len(fields) > 1:  # its layouts have the data in place of a result
        fields = {name: value for name, value in fields.items() if name != "result"}
    reply = Message(message.protocol, message.charger, message.command, message.id, now, fields, True, header)
    return _frames.build(reply, config)


def _fields(frame: bytes, message: Message, config: Config, now: datetime) -> dict[str, Any]:
    step, tariff, asked = STEP_OF.get(message.command), config._tariff, message.fields
    has_units = {"ministry": config._ministry.units, "kepco": True, "gs": config._gs.units}[message.protocol]
    if step is Step.AUTHORISE:
        card = asked.get("card", "")
        if not card or not (card.isascii() and card.isprintable()) or len(card) > 64:
            return _REFUSED
        price = tariff.prices[now.hour] if tariff and has_units and tariff.valid_from <= now else None
        return _ACCEPTED | {"card": card, "authorised": plain_card(card) in config._cards, "price": price}
    if step is Step.TARIFF:
        if not tariff or not has_units or asked.get("charge_type") == "V2G":
            return _REFUSED
        echo = {name: asked.get(name) for name in ("tariff_kind", "charge_type")}
        return _ACCEPTED | echo | vars(tariff) | {"charger_type": message.header.get("charger_type")}
    if message.command == DOWNLOADS[message.protocol]:
        bundle, offset = config._firmware, asked.get("offset")
        if not bundle or offset is None or offset >= len(bundle):
            return _REFUSED
        return _ACCEPTED | {"size": len(bundle), "offset": offset, "block": bundle[offset : offset + BLOCK]}
    if message.command in _REPORTS or _steps.carries_a_message(frame, message, config):
        return _ACCEPTED
    unknown = message.protocol == "kepco" and message.command not in _tables.KEPCO_COMMANDS.values()
    return _REFUSED | ({"error": "P005"} if unknown else {})
