"""meterseal fleet ..."""

import gc
import signal
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meterseal._errors import InputError
from meterseal.cli._console import confirm, progress_bar, report, wait_for_signal
from meterseal.cli._group import Group
from meterseal.cli._home import open_authority, open_fleet, require
from meterseal.cli._options import BitRate, Firmware, Home, Json, MeterType, Mode, StopAndWait, Transport, Yes
from meterseal.cli._results import live, summary

if TYPE_CHECKING:
    from meterseal.fleet import Fleet, Status

app = Group("Roll firmware out to many meters. METERSEAL_DATABASE names a PostgreSQL database; the default is SQLite.")

Name = Annotated[str, typer.Argument(metavar="NAME", help="The rollout's name.")]


def _report(as_json: bool, fleet: "Fleet", name: str) -> None:
    status = fleet.status(name)
    report(as_json, status, summary(status))


def _statuses(fleet: "Fleet", names: list[str]) -> list["Status"]:
    found = []
    for name in names:
        with suppress(InputError):  # it has been deleted since
            found.append(fleet.status(name))
    return found


@app.command()
def start(
    name: Name,
    firmware: Firmware,
    meters: Annotated[Path, typer.Option(metavar="FILE", help="The meter list: CSV or xlsx.")],
    canary: Annotated[int, typer.Option(metavar="N", help="The meters at the top of the list that go first.")] = 5,
    failure_rate: Annotated[float, typer.Option(metavar="SHARE", help="Halt past this share of a wave.")] = 0.1,
    concurrency: Annotated[int, typer.Option(metavar="N", help="Meters at once, over all workers.")] = 32,
    per_gateway: Annotated[int, typer.Option(metavar="N", help="Meters at once behind one gateway.")] = 4,
    per_worker: Annotated[int, typer.Option(metavar="N", help="Meters at once in one worker.")] = 128,
    attempts: Annotated[int, typer.Option(metavar="N", help="For a meter that cannot be reached.")] = 4,
    backoff: Annotated[float, typer.Option(metavar="SECONDS", help="Before the second attempt; then doubled.")] = 30,
    mode: Mode = "signed",
    transport: Transport = "hdlc",
    stop_and_wait: StopAndWait = False,
    bit_rate: BitRate = 9600,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="For each reply.")] = 3,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Of a CSV file, such as gbk or cp949.")] = None,
    home: Home = None,
    json: Json = False,
) -> None:
    """Record a rollout, for `fleet work` to carry out."""
    from meterseal.fleet import Plan, read_meter_list

    plan = Plan(
        canary=canary,
        failure_rate=failure_rate,
        concurrency=concurrency,
        per_gateway=per_gateway,
        per_worker=per_worker,
        attempts=attempts,
        backoff=backoff,
        mode=mode,
        transport=transport,
        stop_and_wait=stop_and_wait,
        bit_rate=bit_rate,
        timeout=timeout,
    )
    contents = read_meter_list(meters, encoding), *firmware.read()
    require(home, "update", contents[2])
    with open_fleet(home) as fleet:
        fleet.start(name, *contents, plan)
        _report(json, fleet, name)


@app.command()
def work(
    name: Annotated[str | None, typer.Option(help="The worker's name; by default the machine's.")] = None,
    take_over: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A worker that is gone for good.")] = None,
    forever: Annotated[bool, typer.Option("--forever", help="Wait for more when no rollout is running.")] = False,
    home: Home = None,
    json: Json = False,
) -> None:
    """Be a worker until no rollout is running. Exits with 1 if one halted."""
    authority = open_authority(home)
    with open_fleet(home) as fleet, ExitStack() as bars:
        names, refresh = set(fleet.running()), bars.enter_context(live(fleet))

        def tick() -> None:
            nonlocal refresh
            names.update(fleet.running())
            try:
                refresh()
            except InputError:  # a rollout that had a bar has been deleted
                bars.close()
                refresh = bars.enter_context(live(fleet))

        signal.signal(signal.SIGTERM, signal.default_int_handler)
        fleet.work(authority, name, take_over=take_over or (), forever=forever, on_tick=tick)
        ended = _statuses(fleet, sorted(names))
    report(json, ended, *([*map(summary, ended)] or ["no rollout is running"]))
    raise typer.Exit(int(any(status.state == "halted" for status in ended)))


@app.command()
def status(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None, home: Home = None, json: Json = False
) -> None:
    """Show one rollout, or all."""
    with open_fleet(home) as fleet:
        if name:
            _report(json, fleet, name)
        else:
            found = _statuses(fleet, fleet.names())
            report(json, found, *([*map(summary, found)] or ["there is no rollout"]))


@app.command()
def workers(home: Home = None, json: Json = False) -> None:
    """List the workers that hold work, alive or not."""
    with open_fleet(home) as fleet:
        names = fleet.workers()
    report(json, names, *(names or ["no worker holds work"]))


@app.command()
def pause(name: Name, home: Home = None, json: Json = False) -> None:
    """Let the updates that are under way finish, and begin no other."""
    with open_fleet(home) as fleet:
        fleet.pause(name)
        _report(json, fleet, name)


@app.command()
def resume(name: Name, home: Home = None, json: Json = False) -> None:
    """Go on after a pause or a halt."""
    with open_fleet(home) as fleet:
        fleet.resume(name)
        _report(json, fleet, name)


@app.command()
def retry(
    name: Name,
    refused: Annotated[bool, typer.Option("--refused", help="Also the meters that refused.")] = False,
    home: Home = None,
    json: Json = False,
) -> None:
    """Resume, and try the unreachable meters again."""
    with open_fleet(home) as fleet:
        fleet.retry(name, refused=refused)
        _report(json, fleet, name)


@app.command()
def cancel(name: Name, home: Home = None, json: Json = False) -> None:
    """End a rollout for good, and keep its results. Updates that are under way finish."""
    with open_fleet(home) as fleet:
        fleet.cancel(name)
        _report(json, fleet, name)


@app.command()
def delete(name: Name, yes: Yes = False, home: Home = None, json: Json = False) -> None:
    """Cancel a rollout, and remove it with its image and results. Its name is then free."""
    with open_fleet(home) as fleet:
        confirm(f"{summary(fleet.status(name))}. This deletes it, with its image and every meter's result.", yes)
        fleet.delete(name)
    report(json, {"deleted": name}, f"deleted {name}")


@app.command()
def export(
    name: Name, out: Annotated[Path, typer.Option(metavar="FILE", help=".csv, .xlsx or .html.")], home: Home = None
) -> None:
    """Write each meter's result."""
    with open_fleet(home) as fleet:
        count = fleet.export(name, out)
    print(f"wrote {count:,} meters to {out}")


@app.command()
def bed(
    meters: Annotated[int, typer.Option(metavar="N")],
    meter_type: MeterType,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write their list, as CSV.")],
    loss: Annotated[float, typer.Option(metavar="SHARE", help="Of frames lost, duplicated or damaged.")] = 0,
    dead: Annotated[int, typer.Option(metavar="N", min=0, help="How many, at the end, never answer.")] = 0,
    home: Home = None,
) -> None:
    """Serve reference meters on loopback until stopped. They run release 0, and are kept in memory only."""
    from meterseal import _files
    from meterseal.fleet import Bed

    if out.exists():
        raise InputError(f"{out} exists, and is kept; change --out")
    authority, last = open_authority(home), range(meters - dead + 1, meters + 1)
    with progress_bar("meters") as advance:
        built = Bed(
            authority,
            meter_type,
            meters,
            loss=loss,
            dead=last if dead <= meters else range(meters + 1),
            on_progress=advance,
        )
    gc.freeze()  # or every full collection would walk through all the meters
    with built:
        _files.write(out, built.meter_list(), replace=False)
        print(f"serving {meters:,} meters, listed in {out}")
        wait_for_signal()
