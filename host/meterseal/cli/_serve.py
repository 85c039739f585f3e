"""meterseal card serve"""

import os
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from meterseal._errors import InputError
from meterseal.cli._common import CardName, Trace, tracer, wait_for_signal

if TYPE_CHECKING:
    from meterseal.card import Card
    from meterseal.card._server import CardServer


def serve(
    card: CardName,
    pcsc: Annotated[bool, typer.Option("--pcsc", help="In the virtual PC/SC reader of vsmartcard-vpcd.")] = False,
    tcp: Annotated[str | None, typer.Option(metavar="[HOST:]PORT", help="On a TCP port; 0 picks a free one.")] = None,
    pty: Annotated[bool, typer.Option("--pty", help="As a byte-level T=0 chip on a pseudo-terminal.")] = False,
    slot: Annotated[int | None, typer.Option(min=0, max=1, help="The virtual reader's slot; by default 0.")] = None,
    protocol: Annotated[Literal["T=0", "T=1"] | None, typer.Option(help="A simulated card's; by default T=0.")] = None,
    create: Annotated[bool, typer.Option("--create", help="Take a missing sim:FILE for a blank card.")] = False,
    trace: Trace = False,
) -> None:
    """Offer a card to other programs until stopped. Prints the card name to connect to."""
    from meterseal import open_card

    if pcsc + (tcp is not None) + pty != 1:
        raise InputError("say where to serve the card, with one of --pcsc, --tcp PORT and --pty")
    if slot is not None and not pcsc:
        raise InputError("--slot goes with --pcsc")
    if pty and os.name != "posix":
        raise InputError("this system has no pseudo-terminals; use --tcp")
    with (
        open_card(card, create=create, trace=tracer(trace), protocol=protocol) as opened,
        _start(opened, tcp, pty, slot or 0) as server,
    ):
        print(server.name)
        wait_for_signal()


def _start(card: "Card", tcp: str | None, pty: bool, slot: int) -> "CardServer":
    from meterseal.card._server import TcpServer, VirtualReader

    if pty:
        from meterseal.card._pty import PtyServer

        return PtyServer(card)
    return VirtualReader(card, slot) if tcp is None else TcpServer(card, tcp)
