"""meterseal bench ..."""

from typing import Annotated

import typer

from meterseal.cli._console import field_lines, progress_bar, report, report_fields
from meterseal.cli._group import Group
from meterseal.cli._options import Json, SuiteName

app = Group("Measure meterseal on this machine.")


@app.command()
def apdu(json: Json = False) -> None:
    """Time a recharge's commands on sim: against bare calls into unmodified jCardSim."""
    from meterseal._bench.apdu import measure

    report_fields(json, measure())


@app.command()
def update(json: Json = False) -> None:
    """Time a firmware update against its line, and our DLMS client against gurux-dlms."""
    from meterseal._bench.update import measure

    report_fields(json, measure())


@app.command()
def tear(suite: SuiteName = "aes", json: Json = False) -> None:
    """Cut the power at every write of every flow, and pull the card at every command. Exits with 1 on a violation."""
    from meterseal._bench.tear import measure
    from meterseal.keys import Suite

    with progress_bar("cuts") as advance:
        figures = measure(Suite(suite), on_progress=advance)
    report_fields(json, figures)
    raise typer.Exit(int(figures["violations"] > 0))


@app.command()
def hostile(
    suite: SuiteName = "aes",
    lab: Annotated[
        bool, typer.Option("--lab", help="Use lab chips, which lack the defences and so must fail.")
    ] = False,
    every: Annotated[bool, typer.Option("--all", help="Run every attack, not a fixed sample of each kind.")] = False,
    json: Json = False,
) -> None:
    """Tamper with the messages of every flow, and check that nobody gains by it. Exits with 1 on a violation."""
    from meterseal._bench.hostile import open_bench
    from meterseal._bench.hostile.plan import Plan
    from meterseal.keys import Suite

    with open_bench(Suite(suite), lab=lab) as bench, progress_bar("trials") as advance:
        figures = bench.measure(choose=Plan.every if every else Plan.usual, on_progress=advance)
    totals = {name: value for name, value in figures.items() if name != "violated"}
    report(json, figures, *figures["violated"], *field_lines(totals))
    raise typer.Exit(int(figures["violations"] > 0))


@app.command()
def card(json: Json = False) -> None:
    """Count what each flow costs, and estimate its time on a physical card."""
    from meterseal._bench.card import measure

    report_fields(json, measure())


@app.command()
def decode(
    megabytes: Annotated[float, typer.Option(min=0.01, metavar="N", help="The size of the larger input.")] = 100,
    json: Json = False,
) -> None:
    """Time `meterseal decode` and find its peak memory, on a log, one long line and raw bytes, each at two sizes."""
    from meterseal._bench.decode import measure

    with progress_bar("runs") as advance:
        figures = measure(megabytes, on_progress=advance)
    report_fields(json, figures)


@app.command()
def fleet(json: Json = False) -> None:
    """Roll a 198 KB image out to 100 and then 1,000 reference meters."""
    from meterseal._bench.fleet import measure

    report_fields(json, measure())
