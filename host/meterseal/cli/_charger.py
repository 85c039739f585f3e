"""meterseal charger ..."""

import sys
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from meterseal._errors import InputError
from meterseal.cli._console import note, report, tracer, wait_for_signal
from meterseal.cli._group import Group
from meterseal.cli._options import Json, Trace

app = Group("Collect EV chargers' messages in three Korean protocols, and export one charging record.")

ConfigFile = Annotated[Path, typer.Option("--config", metavar="FILE", help="See `meterseal charger example`.")]
StoreFile = Annotated[Path, typer.Option("--store", metavar="FILE", help="The SQLite file with the messages.")]
CONFIG, STORE, PORT = Path("chargers.toml"), Path("chargers.sqlite"), 7700


def _address(name: str, listening: bool) -> tuple[str, int]:
    from meterseal._line_names import SERIAL_DEFAULT, TcpName, parse_name

    try:
        parsed = parse_name(name if name.startswith("tcp:") else f"tcp:{name}", SERIAL_DEFAULT, listening=True)
    except InputError:
        parsed = None
    if not isinstance(parsed, TcpName) or not (listening or parsed.port):
        raise InputError(f"{name!r} is no address; write tcp:PORT or tcp:HOST:PORT (IPv6 in brackets)")
    return parsed


@app.command()
def example() -> None:
    """Print a configuration to start from."""
    from meterseal.charger import EXAMPLE_CONFIG

    print(EXAMPLE_CONFIG, end="")


@app.command()
def collect(
    listen: Annotated[str, typer.Option(metavar="LINE", help="tcp:PORT or tcp:HOST:PORT.")] = f"tcp:{PORT}",
    config: ConfigFile = CONFIG,
    store: StoreFile = STORE,
) -> None:
    """Serve chargers of all three protocols on one port until stopped. Stores each message before it replies."""
    import logging

    from meterseal._line_names import TcpName
    from meterseal.charger import Collector, Store, read_config

    settings, (host, port) = read_config(config), _address(listen, listening=True)
    logging.basicConfig(format="%(asctime)s %(message)s")
    with Store(store, create=True) as opened, Collector(opened, settings, port, host) as collector:
        print(f"collecting on {TcpName(*collector.address)}")
        wait_for_signal()


@app.command("import")
def import_(
    captures: Annotated[list[Path], typer.Argument(metavar="CAPTURE...", help="Raw bytes, hex, logs or dumps.")],
    config: ConfigFile = CONFIG,
    store: StoreFile = STORE,
    json: Json = False,
) -> None:
    """Store the messages of recorded traffic. What is stored already counts once. Exits with 1 if any is left out."""
    from meterseal.charger import Store, import_capture, read_config
    from meterseal.decode import read_bytes

    settings, results, lines, whole = read_config(config), {}, [], True
    with Store(store, create=True) as opened:
        for path in captures:
            faults: list[int | None] = []
            result = import_capture(opened, read_bytes(path, faults.append), settings)
            if not result.messages + result.lone_replies + result.wrong_macs:
                raise InputError(f"{path} has no whole frame of a charger; `meterseal decode` shows what it holds")
            lost = {
                "replies to no message before them": result.lone_replies,
                "frames with a wrong MAC": result.wrong_macs,
                "bytes in no sound frame": result.skipped_bytes,
                f"lines that cannot be read (first line {next(iter(faults), 0)})": len(faults),
            }
            results[str(path)] = vars(result) | {"unreadable_lines": len(faults)}
            lines.append(f"{path}: {result.messages:,} messages ({result.new:,} new) and {result.replies:,} replies")
            lines += [f"  left out, {what}: {count:,}" for what, count in lost.items() if count]
            lines += [f"  {result.unreadable:,} have problems, such as: {result.first_problem}"] * bool(
                result.unreadable
            )
            whole &= not any(lost.values())
    report(json, results, *lines)
    raise typer.Exit(0 if whole else 1)


@app.command()
def export(
    format: Annotated[Literal["csv", "jsonl", "ocpp"], typer.Option(help="ocpp: OCPP 1.6 calls.")] = "csv",
    steps: Annotated[bool, typer.Option("--steps", help="Each step, and not each session.")] = False,
    show_cards: Annotated[bool, typer.Option("--show-cards", help="Do not mask card numbers.")] = False,
    config: ConfigFile = CONFIG,
    store: StoreFile = STORE,
) -> None:
    """Write the charging sessions to standard output."""
    from meterseal.charger import Store, export, read_config

    settings = read_config(config)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")  # the file must not depend on the console's code page
    with Store(store) as opened:
        export(opened, settings, sys.stdout, format, steps=steps, show_cards=show_cards, on_note=note)


@app.command()
def simulate(
    protocol: Annotated[Literal["ministry", "kepco", "gs"], typer.Argument()],
    to: Annotated[str, typer.Option(metavar="LINE", help="The collector.")] = f"tcp:127.0.0.1:{PORT}",
    charger: Annotated[str | None, typer.Option(metavar="ID", help="By default, a new one.")] = None,
    member: Annotated[str | None, typer.Option(metavar="DIGITS", help="The card; by default the example's.")] = None,
    wh: Annotated[int, typer.Option(metavar="N", min=100, max=1_000_000, help="The energy to charge.")] = 21_300,
    start: Annotated[datetime | None, typer.Option(metavar="TIME", help="In Korea; by default an hour ago.")] = None,
    eseal: Annotated[str | None, typer.Option(metavar="CARD", help="Download firmware, for this eSeal.")] = None,
    capture: Annotated[Path | None, typer.Option(metavar="FILE", help="Record the frames in a new file.")] = None,
    config: ConfigFile = CONFIG,
    trace: Trace = False,
    json: Json = False,
) -> None:
    """Play a charger: one charge, or with --eseal one firmware download."""
    import secrets

    from meterseal import _files
    from meterseal.charger import Charge, SimulatedCharger, read_config

    settings, name = read_config(config), charger or f"11{secrets.randbelow(10**8):08d}"
    if start and not 2001 <= start.year <= 2098:
        raise InputError("--start must lie in the years 2001 to 2098")
    if capture and capture.exists():
        raise InputError(f"{capture} exists, and is kept; change --capture")
    frames: list[bytes] = []
    with ExitStack() as stack:
        if capture:
            stack.callback(lambda: _files.write(capture, b"".join(frames), private=True) if frames else None)
        address = _address(to, listening=False)
        simulated = stack.enter_context(SimulatedCharger.connect(protocol, name, settings, address, frames=frames))
        if eseal:
            from meterseal import open_card
            from meterseal.eseal import ESeal, split_bundle

            card = stack.enter_context(open_card(eseal, trace=tracer(trace)))
            image, certificate = split_bundle(simulated.download())
            done = "installed" if ESeal(card).update(image, certificate) else "already has"
            release = certificate.release
            report(json, {"charger": name, "release": release}, f"the charger's eSeal {done} release {release}")
        else:
            usual = Charge()
            energy, cost = simulated.charge(Charge(member or usual.card, start or usual.start, wh))
            result = {"charger": name, "energy_wh": int(energy), "cost_won": int(cost)}
            report(json, result, f"charger {name} charged {energy:,} Wh for {cost:,} won")
