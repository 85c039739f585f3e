"""meterseal apdu"""

from typing import Annotated

import typer

from meterseal.cli._common import CardName, Json, Trace, report, tracer


def apdu(
    commands: Annotated[list[str], typer.Argument(metavar="HEX...", help="One APDU to an argument.")],
    card: CardName,
    raw: Annotated[bool, typer.Option("--raw", help="Leave 61xx and 6Cxx as they come.")] = False,
    trace: Trace = False,
    json: Json = False,
) -> None:
    """Reset a card, send it commands, and explain the replies. Exits with 1 if any is refused."""
    from meterseal import InputError, _typed, open_card
    from meterseal.card import Reply, exchange
    from meterseal.card._trace import show_command
    from meterseal.esam._chip import MEANINGS as ESAM
    from meterseal.eseal._status import MEANINGS as ESEAL

    apdus = [_typed.hex_bytes(command, f"APDU number {number}") for number, command in enumerate(commands, 1)]
    if any(not 4 <= len(command) <= 261 for command in apdus):
        raise InputError("an APDU has 4 to 261 bytes; put quotes around one that has spaces in it")
    results, lines, refused = [], [], False
    with open_card(card, trace=tracer(trace)) as opened:
        opened.reset()
        for command, following in zip(apdus, [*apdus[1:], b""], strict=True):
            if raw or following[1:2] == b"\xc0":  # the caller sends the GET RESPONSE
                answer = opened.transmit(command)
                reply = Reply(answer[:-2], int.from_bytes(answer[-2:]))
            else:
                reply = exchange(opened, command)
            sw1, sw2 = divmod(reply.status, 256)
            counted = {0x90: "done", 0x61: f"{sw2 or 256} bytes are waiting", 0x6C: f"Le must be {sw2:02X}"}
            meaning = counted.get(sw1) or {**ESAM, **ESEAL}.get(reply.status, ("", "unknown status word"))[1]
            refused |= sw1 not in (0x90, 0x61)
            results.append({"data": reply.data, "status": f"{reply.status:04X}", "meaning": meaning})
            data = f"{reply.data.hex().upper()} " if reply.data else ""
            lines += [f"> {show_command(command)}", f"< {data}{reply.status:04X} ({meaning})"]
    report(json, results, *lines)
    raise typer.Exit(int(refused))
