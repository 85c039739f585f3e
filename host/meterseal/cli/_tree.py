"""The tree of commands."""

from typing import Annotated

import typer

from meterseal.cli import (
    _account,
    _apdu,
    _backup,
    _bench,
    _calc,
    _card,
    _charger,
    _conformance,
    _decode,
    _demo,
    _eseal,
    _firmware,
    _flash,
    _fleet,
    _init,
    _keys,
    _meter,
    _remote,
    _serve,
    _tool_cards,
    _update,
    _vend,
)
from meterseal.cli._group import Group

app = Group("An open secure element for electricity meters. Start with `meterseal demo`.", completion=True)
app.command()(_demo.demo)
app.command()(_init.init)
app.command()(_backup.backup)
app.command()(_backup.restore)
app.command()(_apdu.apdu)
app.command()(_decode.decode)
app.command()(_update.update)
app.command()(_conformance.conformance)
app.add_typer(_calc.app, name="calc")
app.add_typer(_keys.app, name="keys")
app.add_typer(_firmware.app, name="firmware")
app.add_typer(_eseal.app, name="eseal")
_card.issue.add_typer(_tool_cards.app)
_card.app.command()(_serve.serve)
_card.app.add_typer(_flash.app)
app.add_typer(_card.app, name="card")
app.add_typer(_account.app, name="account")
app.add_typer(_vend.app, name="vend")
app.add_typer(_meter.app, name="meter")
app.add_typer(_remote.app, name="remote")
app.add_typer(_fleet.app, name="fleet")
app.add_typer(_charger.app, name="charger")
app.add_typer(_bench.app, name="bench")


def _print_version(asked: bool) -> None:
    if asked:
        from meterseal import __version__

        print(f"meterseal {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass
