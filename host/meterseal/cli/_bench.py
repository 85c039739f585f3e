"""meterseal bench ..."""

from typing import Annotated

import typer

from meterseal.cli._console import progress_bar, report_fields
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
