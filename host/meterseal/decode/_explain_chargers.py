"""EV chargers' frames. `meterseal.charger` is loaded only when one turns up."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from meterseal.decode._explain_notes import Notes, Span
from meterseal.decode._framing import CHARGER_FRAMERS

if TYPE_CHECKING:
    from meterseal.charger import Config

_START = re.compile(b"|".join(framer.start for framer in CHARGER_FRAMERS), re.DOTALL)
_USUAL_CARD_WIDTH = 16


def stray_charger_data(raw: bytes) -> list[Span]:
    """What follows the header of a frame that is not whole may hold a card number."""
    found = _START.search(raw)
    return [(found.end(), len(raw))] if found else []


def explain_charger(notes: Notes, raw: bytes, config: "Config | None", show_cards: bool) -> None:
    from meterseal.charger import Config, _describe, _frames

    notes.secrets.append((0, len(raw)))
    config = config or Config()
    assumed = config._ministry.card_width is None
    if assumed:
        config = replace(config, _ministry=replace(config._ministry, card_width=_USUAL_CARD_WIDTH))
    message = _frames.parse(raw, config)
    codec = _frames.CODECS[message.protocol]
    # The data stays out of the hex even with `show_cards`, since it may hold a key too.
    notes.secrets[:] = [(codec.header, len(raw) - codec.trailer)]
    notes.protocol, notes.summary, notes.is_reply = message.protocol, _describe.title(message), message.is_reply
    notes.fields = _describe.describe(message, show_cards)
    if assumed and message.protocol == "ministry" and "card" in message.fields:
        notes.fields["assumed"] = f"a card field of {_USUAL_CARD_WIDTH} bytes; --chargers sets it, and the units"
    notes.problems += message.problems
