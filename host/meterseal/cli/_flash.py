"""meterseal card flash, remove, applets and readers"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from meterseal._errors import InputError
from meterseal.cli._console import confirm, plain, report
from meterseal.cli._group import Group
from meterseal.cli._options import CardOptions, Json, Yes

if TYPE_CHECKING:
    from meterseal.globalplatform import CardKeys

_VARIABLE = "METERSEAL_GP_KEY"

app = Group("Put the applets on Java Cards.")

Which = Annotated[Literal["eseal", "esam", "both"], typer.Option("--applet", help="Which applet.")]


KeyFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The card manager's key, or its ENC, MAC and DEK keys. Else METERSEAL_GP_KEY."),
]
DefaultKey = Annotated[bool, typer.Option("--default-key", help="The card has the public key 40..4F.")]
KeyVersion = Annotated[int, typer.Option(min=0, max=255, metavar="N", help="The key set; 0 lets the card choose.")]


@dataclass
class ManagerOptions:
    target: CardOptions
    key_file: KeyFile = None
    default_key: DefaultKey = False
    key_version: KeyVersion = 0

    def keys(self) -> "CardKeys":
        return choose_keys(self.target.card, self.key_file, self.default_key, self.key_version)


def choose_keys(card_name: str, key_file: Path | None, default_key: bool, version: int = 0) -> "CardKeys":
    """A few wrong keys lock a card for good, so only a simulated card gets the default key unasked."""
    from meterseal import _files
    from meterseal.globalplatform import CardKeys

    if key_file and default_key:
        raise InputError("give --key-file or --default-key, not both")
    if key_file:
        return CardKeys.parse(
            _files.as_text(_files.read(key_file, "key file", 1024)), f"the key file {key_file}", version
        )
    if not default_key and _VARIABLE in os.environ:
        return CardKeys.parse(os.environ[_VARIABLE], _VARIABLE, version)
    if default_key or card_name.startswith("sim:"):
        return CardKeys.default(version)
    raise InputError(
        f"the card manager's key is needed: set {_VARIABLE}, or give --key-file, "
        "or --default-key if the card's seller says that it has the public key 40..4F"
    )


@app.command()
def flash(manager: ManagerOptions, applet: Which = "both", yes: Yes = False, json: Json = False) -> None:
    """Load and install blank applets on a Java Card, and run their self-tests."""
    from meterseal import globalplatform

    def progress(name: str, sent: int, total: int) -> None:
        if (
            sys.stderr.isatty() and not manager.target.trace
        ):  # the cursor goes back, so that an error overwrites the line
            print(f"loading {name}: {100 * sent // total}%", end="\n" if sent == total else "\r", file=sys.stderr)

    keys = manager.keys()
    with manager.target.open(create=True) as opened:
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
def remove(manager: ManagerOptions, applet: Which = "both", yes: Yes = False, json: Json = False) -> None:
    """Delete our applets and their packages from a Java Card."""
    from meterseal import globalplatform

    keys = manager.keys()
    with manager.target.open() as opened:
        removed = globalplatform.remove(opened, keys, applet, confirm=lambda text: confirm(text, yes))
    report(json, {"removed": removed}, f"removed {' and '.join(removed)}" if removed else "there was nothing to remove")


@app.command()
def applets(manager: ManagerOptions, json: Json = False) -> None:
    """List the applets and packages on a Java Card."""
    from meterseal import globalplatform
    from meterseal._commands import ESAM_AID, ESEAL_AID

    keys = manager.keys()
    with manager.target.open() as opened:
        entries = globalplatform.list_contents(opened, keys)
    ours = {each: name for name, aid in (("esam", ESAM_AID), ("eseal", ESEAL_AID)) for each in (aid, aid[:-1])}
    lines = [
        f"{entry.kind:8} {plain(entry.aid):20} {ours.get(entry.aid, ''):6} {entry.state}{', default' * entry.default}"
        for entry in entries
    ]
    report(json, [plain(entry) | {"name": ours.get(entry.aid)} for entry in entries], *lines)


@app.command()
def readers(json: Json = False) -> None:
    """List the PC/SC readers, by the names that --card takes."""
    from meterseal.card import list_readers

    found = list_readers()
    lines = [f"{name}  ({'no card' if atr is None else 'ATR ' + plain(atr)})" for name, atr in found.items()]
    result = [{"card": name, "atr": atr} for name, atr in found.items()]
    report(json, result, *lines or ["there is no card reader; plug one in"])
