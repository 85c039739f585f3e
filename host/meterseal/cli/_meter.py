"""meterseal meter ..."""

from pathlib import Path
from typing import Annotated

import typer

from meterseal._typed import yuan
from meterseal.cli import _fields
from meterseal.cli._common import TEST_KEYS, CardName, Json, Trace, group, plain, report, tracer

app = group("Run the reference meter, which lives in a folder.")

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The meter's folder.")]


@app.command()
def create(
    folder: Folder, esam: Annotated[str, typer.Option(metavar="CARD", help="An issued ESAM.")], json: Json = False
) -> None:
    """Build a meter around an ESAM."""
    from meterseal.meter import Meter

    with Meter.create(folder, esam) as meter:
        display = meter.display()
    report(json, display, f"made meter {display.meter_number} in {folder}" + f" ({TEST_KEYS})" * display.test_keys)


@app.command()
def insert(
    folder: Folder,
    card: CardName,
    switch: Annotated[bool, typer.Option("--switch", help="Hold the programming switch.")] = False,
    trace: Trace = False,
    json: Json = False,
) -> None:
    """Insert a card."""
    from meterseal import open_card
    from meterseal.meter import Meter

    with (
        Meter.open(folder, trace=tracer(trace, "ESAM ")) as meter,
        open_card(card, trace=tracer(trace, "card ")) as opened,
    ):
        meter.press_switch(switch)
        done, display = meter.insert(opened), meter.display()
    line = f"{done.message}; the balance is {yuan(display.balance)}" + f" ({TEST_KEYS})" * display.test_keys
    report(json, plain(done) | plain(display), line)


@app.command()
def show(folder: Folder, json: Json = False) -> None:
    """Read the display."""
    from meterseal.meter import Meter

    with Meter.open(folder) as meter:
        display = plain(meter.display())
    report(json, display, *_fields.lines(display))
