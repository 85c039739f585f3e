"""From a card's name to the card, and from a card to a name under which others reach it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from meterseal._errors import InputError
from meterseal._files import StrPath
from meterseal._serving import Server
from meterseal.card._card import Card
from meterseal.card._trace import TracedCard


def open_card(
    name: StrPath,
    *,
    create: bool = False,
    trace: Callable[[str], None] | None = None,
    protocol: Literal["T=0", "T=1"] | None = None,
) -> Card:
    """Open `sim:` (a blank card in memory), `sim:FILE`, `pcsc:[READER]`, `tcp:HOST:PORT` or `serial:PORT[,RATE]`.

    A `Path` stands for `sim:FILE`.
    With `create`, a missing `sim:FILE` is a blank card, and its first change makes the file.
    `trace` gets one line of text for each reset, command and reply, with keys left out.
    `protocol` is the one that a simulated card speaks, by default T=0. Any other card must speak it already.
    """
    name = name if isinstance(name, str) else f"sim:{os.fspath(name)}"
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


def list_readers() -> dict[str, bytes | None]:
    """The PC/SC readers by their card names, each with its card's ATR if it has one."""
    from meterseal.card import _pcsc

    return {f"pcsc:{name}": atr for name, atr in _pcsc.list_readers().items()}


def serve_card(where: str, card: Card) -> Server:
    """Offer a card on `tcp:[HOST:]PORT`, on `pty`, or in the virtual reader's slot `pcsc:0` or `pcsc:1`.

    The server's `name` is for `open_card`. Closing the server leaves the card open.
    """
    from meterseal.card._server import TcpServer, VirtualReader

    if where.startswith("tcp:"):
        return TcpServer(card, where.removeprefix("tcp:"))
    if where in ("pcsc:0", "pcsc:1"):
        return VirtualReader(card, int(where[-1]))
    if where != "pty":
        raise InputError(f"a card is served on tcp:PORT, tcp:HOST:PORT, pty, pcsc:0 or pcsc:1, not on {where!r}")
    if os.name != "posix":
        raise InputError("this system has no pseudo-terminals; use --tcp")
    from meterseal.card._pty import PtyServer

    return PtyServer(card)
