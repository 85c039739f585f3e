"""meterseal meter ..."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import typer

from meterseal._errors import InputError
from meterseal._typed import decimal, yuan
from meterseal.cli._console import TEST_KEYS, plain, report, report_fields, tracer, wait_for_signal
from meterseal.cli._group import Group
from meterseal.cli._home import key_service, open_head_end, require
from meterseal.cli._options import CardName, Firmware, Home, Json, Trace, require_changeable

app = Group("Run the reference meter, which lives in a folder.")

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
def attach(
    folder: Folder,
    esam: Annotated[str | None, typer.Option(metavar="CARD", help="Its ESAM, or a copy of that card file.")] = None,
    eseal: Annotated[str | None, typer.Option(metavar="CARD", help="Its eSeal, if that is another card.")] = None,
    json: Json = False,
) -> None:
    """Say where a meter's chips are, after they or its folder were moved or copied."""
    from meterseal.meter import Meter

    if esam is None and eseal is None:
        raise InputError("name the chip, with --esam or --eseal")
    with Meter.open(folder, esam=esam, eseal=eseal) as meter:
        display = meter.display()
    report(json, display, f"meter {display.meter_number} now uses {' and '.join(filter(None, (esam, eseal)))}")


@app.command()
def insert(folder: Folder, card: CardName, switch: Switch = False, trace: Trace = False, json: Json = False) -> None:
    """Insert a card."""
    from meterseal import open_card
    from meterseal.meter import Meter

    require_changeable(card)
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
    report_fields(json, display)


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
def seal(
    folder: Folder,
    firmware: Firmware,
    card: CardName,
    weakest_mode: Annotated[
        Literal["plain", "ciphered", "signed"], typer.Option(help="That DLMS accepts.")
    ] = "ciphered",
    short_challenge: Annotated[bool, typer.Option("--short-challenge", help="Take Gurux's 16 bytes in HLS 7.")] = False,
    home: Home = None,
) -> None:
    """Give a meter a personalised eSeal, its first firmware and its DLMS keys."""
    from meterseal.dlms import Policy
    from meterseal.meter import Meter

    data, approval = firmware.read()
    require(home, "seal", approval)
    with open_head_end(key_service(home), home) as head_end, Meter.open(folder) as meter:
        credentials = head_end.meter_credentials(meter.display().meter_number)
        meter.seal(card, data, approval, credentials, Policy(mode=weakest_mode, short_challenge=short_challenge))
        print(f"the meter is sealed, and runs release {meter.display().firmware_release}")


@app.command()
def log(folder: Folder, json: Json = False) -> None:
    """Show what the meter's DLMS server has refused."""
    from meterseal.meter import Meter

    with Meter.open(folder) as meter:
        entries = [{"time": time, "event": event, "detail": detail} for time, event, detail in meter.security_log()]
    report(json, entries, *(["{time}  {event}: {detail}".format(**entry) for entry in entries] or ["nothing"]))


@app.command()
def serve(
    folder: Folder,
    dlt645: Annotated[str, typer.Option(metavar="LINE", help="tcp:PORT, tcp:HOST:PORT or serial:PORT.")] = "tcp:8645",
    dlms: Annotated[str | None, typer.Option(metavar="LINE", help="For a sealed meter; by default tcp:4059.")] = None,
    switch: Switch = False,
) -> None:
    """Answer DL/T 645 and DLMS until stopped. No other command can use the meter meanwhile."""
    from meterseal import link
    from meterseal.meter import Meter

    with Meter.open(folder) as meter, ExitStack() as servers:
        meter.press_switch(switch)
        name = servers.enter_context(link.serve(dlt645, meter.dlt645_session)).name
        lines = [f"DL/T 645 on {name}" + f" ({TEST_KEYS})" * meter.display().test_keys]
        if dlms or meter.is_sealed:
            meter.dlms_session()  # refuses now if the meter is not sealed
            server = link.serve(dlms or "tcp:4059", meter.dlms_session, serial_default="9600,8N1")
            lines.append(f"DLMS on {servers.enter_context(server).name}")
        print("\n".join(lines))
        wait_for_signal()
