"""meterseal bench ..."""

from typing import Any

from meterseal.cli import _fields
from meterseal.cli._common import Json, group, report

app = group("Measure meterseal on this machine.")


def _report(as_json: bool, figures: dict[str, Any]) -> None:
    report(as_json, figures, *_fields.lines(figures))


@app.command()
def apdu(json: Json = False) -> None:
    """Time a recharge's commands on sim: against bare calls into unmodified jCardSim."""
    from meterseal._bench.apdu import measure

    _report(json, measure())


@app.command()
def update(json: Json = False) -> None:
    """Time a firmware update against its line, and our DLMS client against gurux-dlms."""
    from meterseal._bench.update import measure

    _report(json, measure())
