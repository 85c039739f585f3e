"""From a card's name to the card."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal

from meterseal._errors import InputError
from meterseal.card._card import Card
from meterseal.card._trace import TracedCard

Trace = Callable[[str], None]


def open_card(
    name: str, *, create: bool = False, trace: Trace | None = None, protocol: Literal["T=0", "T=1"] | None = None
) -> Card:
    """Open `sim:` (a blank card in memory), `sim:FILE`, `pcsc:[READER]`, `tcp:HOST:PORT` or `serial:PORT[,RATE]`.

    With `create`, a missing `sim:FILE` is a blank card, and its first change makes the file.
    `trace` gets one line of text for each reset, command and reply, with keys left out.
    `protocol` is the one that a simulated card speaks, by default T=0. Any other card must speak it already.
    """
    card = _open(name, create, t0=protocol != "T=1")
    if protocol not in (None, card.protocol):
        card.close()
        raise InputError(f"{name} speaks {card.protocol}, not {protocol}")
    return TracedCard(card, trace) if trace else card


def _open(name: str, create: bool, t0: bool) -> Card:
    kind, colon, rest = name.partition(":")
    # Imported late: each of these starts something heavy, or needs an extra.
    if colon and kind == "sim":
        from meterseal.card._sim import FileCard, SimulatedCard

        return FileCard(Path(rest).expanduser(), create, t0=t0) if rest else SimulatedCard(t0=t0)
    if colon and kind == "pcsc":
        from meterseal.card._pcsc import PcscCard

        return PcscCard(rest)
    if colon and kind == "tcp":
        from meterseal.card._tcp import TcpCard

        return TcpCard(name)
    if colon and kind == "serial":
        from meterseal.card._serial import SerialCard

        return SerialCard(rest)
    raise InputError(f"{name!r} is no card name; use sim:, sim:FILE, pcsc:, pcsc:READER, tcp:HOST:PORT or serial:PORT")
