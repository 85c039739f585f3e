"""From a card's name to the card."""

from collections.abc import Callable
from pathlib import Path

from meterseal._errors import InputError
from meterseal.card._card import Card
from meterseal.card._trace import TracedCard

Trace = Callable[[str], None]


def open_card(name: str, *, create: bool = False, trace: Trace | None = None) -> Card:
    """Open `sim:` (a blank card in memory), `sim:FILE`, `pcsc:` or `pcsc:READER`.

    With `create`, a missing `sim:FILE` is a blank card, and its first change makes the file.
    `trace` gets one line of text for each reset, command and reply, with keys left out.
    """
    card = _open(name, create)
    return TracedCard(card, trace) if trace else card


def _open(name: str, create: bool) -> Card:
    kind, colon, rest = name.partition(":")
    # Imported late: each of these starts something heavy, or needs an extra.
    if colon and kind == "sim":
        from meterseal.card._sim import FileCard, SimulatedCard

        return FileCard(Path(rest).expanduser(), create) if rest else SimulatedCard()
    if colon and kind == "pcsc":
        from meterseal.card._pcsc import PcscCard

        return PcscCard(rest)
    raise InputError(f"{name!r} is no card name; use sim:, sim:FILE, pcsc: or pcsc:READER")
