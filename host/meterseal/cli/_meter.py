"""meterseal meter ..."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from meterseal._typed import decimal, yuan
from meterseal.cli import _fields
from meterseal.cli._common import TEST_KEYS, CardName, Json, Trace, group, plain, report, tracer, wait_for_signal

app = group("Run the reference meter, which lives in a folder.")

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The meter's folder.")]
Switch = Annotated[bool, typer.Option("--switch", help="Hold the programming switch.")]


@app.command()
def create(
    folder: Folder,
    esam: Annotated[str, typer.Option(metavar="CARD", help="An issued ESAM.")],
    kind: Annotated[Literal["local", "remote"], typer.Option(help="Its kind of fee control.")] = "local",
    json: Json = False,
) -> None:
    """Build a meter around an ESAM."""
    from meterseal.meter import Meter

    with Meter.create(folder, esam, kind=kind) as meter:
        display = meter.display()
    report(json, display, f"made meter {display.meter_number} in {folder}" + f" ({TEST_KEYS})" * display.test_keys)


@app.command()
def insert(
    folder: Folder,
    card: CardName,
    switch: Switch = False,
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


@app.command()
def consume(
    folder: Folder, kwh: Annotated[str, typer.Option(metavar="KWH", help="To the Wh.")], json: Json = False
) -> None:
    """Draw energy, at the present price."""
    from meterseal.meter import Meter

    wanted = decimal(kwh, 3, "energy")
    with Meter.open(folder) as meter:
        delivered, display = meter.consume(wanted), meter.display()
    line = f"delivered {delivered / 1000:,.3f} kWh; the balance is {yuan(display.balance)}"
    report(json, {"delivered_wh": delivered} | plain(display), line + "; the supply is off" * (not display.supply))


@app.command()
def serve(
    folder: Folder,
    dlt645: Annotated[str, typer.Option(metavar="LINE", help="tcp:PORT, tcp:HOST:PORT or serial:PORT.")] = "tcp:8645",
    switch: Switch = False,
) -> None:
    """Answer DL/T 645 until stopped. No other command can use the meter meanwhile."""
    from meterseal import _link
    from meterseal.meter import Meter

    with Meter.open(folder) as meter, _link.serve(dlt645, meter.dlt645_session) as server:
        meter.press_switch(switch)
        print(f"DL/T 645 on {server.name}" + f" ({TEST_KEYS})" * meter.display().test_keys)
        wait_for_signal()
