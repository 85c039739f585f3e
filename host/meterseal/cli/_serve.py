"""meterseal card serve"""

from typing import Annotated, Literal

import typer

from meterseal._errors import InputError
from meterseal.cli._console import wait_for_signal
from meterseal.cli._options import CardOptions


def serve(
    card: CardOptions,
    pcsc: Annotated[bool, typer.Option("--pcsc", help="In the virtual PC/SC reader of vsmartcard-vpcd.")] = False,
    tcp: Annotated[str | None, typer.Option(metavar="[HOST:]PORT", help="On a TCP port; 0 picks a free one.")] = None,
    pty: Annotated[bool, typer.Option("--pty", help="As a byte-level T=0 chip on a pseudo-terminal.")] = False,
    slot: Annotated[int | None, typer.Option(min=0, max=1, help="The virtual reader's slot; by default 0.")] = None,
    protocol: Annotated[Literal["T=0", "T=1"] | None, typer.Option(help="A simulated card's; by default T=0.")] = None,
    create: Annotated[bool, typer.Option("--create", help="Take a missing sim:FILE for a blank card.")] = False,
) -> None:
    """Offer a card to other programs until stopped. Prints the card name to connect to."""
    from meterseal.card import serve_card

    if pcsc + (tcp is not None) + pty != 1:
        raise InputError("say where to serve the card, with one of --pcsc, --tcp PORT and --pty")
    if slot is not None and not pcsc:
        raise InputError("--slot goes with --pcsc")
    where = "pty" if pty else f"pcsc:{slot or 0}" if pcsc else f"tcp:{tcp}"
    with card.open(create=create, protocol=protocol) as opened, serve_card(where, opened) as server:
        print(server.name)
        wait_for_signal()
