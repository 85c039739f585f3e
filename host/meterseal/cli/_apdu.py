"""meterseal apdu"""

from typing import Annotated

import typer

from meterseal.cli._console import report
from meterseal.cli._options import CardOptions, Json


def apdu(
    commands: Annotated[list[str], typer.Argument(metavar="HEX...", help="One APDU to an argument.")],
    card: CardOptions,
    raw: Annotated[bool, typer.Option("--raw", help="Leave 61xx and 6Cxx as they come.")] = False,
    json: Json = False,
) -> None:
    """Reset a card, send it commands, and explain the replies. Exits with 1 if any is refused."""
    from meterseal import InputError, _typed
    from meterseal._commands import show_command
    from meterseal.card import Reply, StatusWord, exchange

    apdus = [_typed.hex_bytes(command, f"APDU number {number}") for number, command in enumerate(commands, 1)]
    if any(not 4 <= len(command) <= 261 for command in apdus):
        raise InputError("an APDU has 4 to 261 bytes; put quotes around one that has spaces in it")
    results, lines, refused = [], [], False
    with card.open() as opened:
        opened.reset()
        for command, following in zip(apdus, [*apdus[1:], b""], strict=True):
            if raw or following[1:2] == b"\xc0":  # the caller sends the GET RESPONSE
                answer = opened.transmit(command)
                reply = Reply(answer[:-2], StatusWord.from_bytes(answer[-2:]))
            else:
                reply = exchange(opened, command)
            sw1 = reply.status >> 8
            meaning = "done" if sw1 == 0x90 else reply.status.meaning
            refused |= sw1 not in (0x90, 0x61)
            results.append({"data": reply.data, "status": f"{reply.status:04X}", "meaning": meaning})
            data = f"{reply.data.hex().upper()} " if reply.data else ""
            lines += [f"> {show_command(command)}", f"< {data}{reply.status:04X} ({meaning})"]
    report(json, results, *lines)
    raise typer.Exit(int(refused))
