"""meterseal card flash, remove, applets and readers"""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from meterseal.cli._common import CardName, Json, Trace, Yes, confirm, group, plain, report, tracer

app = group("Put the applets on Java Cards.")

Which = Annotated[Literal["eseal", "esam", "both"], typer.Option("--applet", help="Which applet.")]
KeyFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The card manager's key, or its ENC, MAC and DEK keys. Else METERSEAL_GP_KEY."),
]
DefaultKey = Annotated[bool, typer.Option("--default-key", help="The card has the public key 40..4F.")]
KeyVersion = Annotated[int, typer.Option(min=0, max=255, metavar="N", help="The key set; 0 lets the card choose.")]


@app.command()
def flash(
    card: CardName,
    applet: Which = "both",
    key_file: KeyFile = None,
    default_key: DefaultKey = False,
    key_version: KeyVersion = 0,
    yes: Yes = False,
    trace: Trace = False,
    json: Json = False,
) -> None:
    """Load and install blank applets on a Java Card, and run their self-tests."""
    from meterseal import globalplatform, open_card
    from meterseal.globalplatform._keys import choose_keys

    def progress(name: str, sent: int, total: int) -> None:
        if sys.stderr.isatty() and not trace:  # the cursor goes back, so that an error overwrites the line
            print(f"loading {name}: {100 * sent // total}%", end="\n" if sent == total else "\r", file=sys.stderr)

    keys = choose_keys(card, key_file, default_key, key_version)
    with open_card(card, create=True, trace=tracer(trace)) as opened:
        done = globalplatform.flash(opened, keys, applet, confirm=lambda text: confirm(text, yes), progress=progress)
    lines = []
    for each in done:
        lines += [
            f"installed {each.applet} as {plain(each.aid)}{', the default applet' if each.default else ''}",
            f"  load file of {each.size} bytes, SHA-256 {each.sha256.hex()}",
            f"  self-test passed: {', '.join(each.tested)}",
        ]
    report(json, done, *lines)


@app.command()
def remove(
    card: CardName,
    applet: Which = "both",
    key_file: KeyFile = None,
    default_key: DefaultKey = False,
    key_version: KeyVersion = 0,
    yes: Yes = False,
    trace: Trace = False,
    json: Json = False,
) -> None:
    """Delete our applets and their packages from a Java Card."""
    from meterseal import globalplatform, open_card
    from meterseal.globalplatform._keys import choose_keys

    keys = choose_keys(card, key_file, default_key, key_version)
    with open_card(card, trace=tracer(trace)) as opened:
        removed = globalplatform.remove(opened, keys, applet, confirm=lambda text: confirm(text, yes))
    report(json, {"removed": removed}, f"removed {' and '.join(removed)}" if removed else "there was nothing to remove")


@app.command()
def applets(
    card: CardName,
    key_file: KeyFile = None,
    default_key: DefaultKey = False,
    key_version: KeyVersion = 0,
    trace: Trace = False,
    json: Json = False,
) -> None:
    """List the applets and packages on a Java Card."""
    from meterseal import globalplatform, open_card
    from meterseal.globalplatform._applets import APPLETS
    from meterseal.globalplatform._keys import choose_keys

    keys = choose_keys(card, key_file, default_key, key_version)
    with open_card(card, trace=tracer(trace)) as opened:
        entries = globalplatform.list_contents(opened, keys)
    ours = {aid: each.name for each in APPLETS for aid in (each.aid, each.package)}
    lines = [
        f"{entry.kind:8} {plain(entry.aid):20} {ours.get(entry.aid, ''):6} {entry.state}{', default' * entry.default}"
        for entry in entries
    ]
    report(json, [plain(entry) | {"name": ours.get(entry.aid)} for entry in entries], *lines)


@app.command()
def readers(json: Json = False) -> None:
    """List the PC/SC readers, by the names that --card takes."""
    from meterseal.card._pcsc import list_readers

    found = {f"pcsc:{name}": atr for name, atr in list_readers().items()}
    lines = [f"{name}  ({'no card' if atr is None else 'ATR ' + plain(atr)})" for name, atr in found.items()]
    result = [{"card": name, "atr": atr} for name, atr in found.items()]
    report(json, result, *lines or ["there is no card reader; plug one in"])
