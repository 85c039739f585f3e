"""meterseal demo"""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from meterseal.cli._console import report
from meterseal.cli._options import Json, ReportFile, Trace
from meterseal.cli._reports import check_target, recording
from meterseal.cli._results import live, summary


def demo(
    story: Annotated[
        Literal["update", "recharge", "fleet", "chargers"] | None, typer.Argument(help="By default, the first two.")
    ] = None,
    trace: Trace = False,
    report_file: ReportFile = None,
    json: Json = False,
) -> None:
    """Seal a firmware image and recharge a meter, on simulated cards. Leaves no file behind."""
    from rich.console import Console
    from rich.text import Text

    from meterseal._demo import STORIES, Stage

    if story == "fleet":
        raise typer.Exit(_fleet(report_file, json))
    stories = STORIES
    if story == "chargers":
        from meterseal._demo import chargers

        stories = {story: ("One charge in three EV charger protocols, over TCP", chargers.play)}
    console = Console(highlight=False, soft_wrap=True, quiet=json)
    steps = []
    with recording(report_file, "meterseal demo", lambda: stage.keys):
        stage = Stage(
            (lambda line: print(f"        {line}", file=sys.stderr if json else sys.stdout)) if trace else None
        )
        for name, (title, play) in stories.items():
            if story in (None, name):
                console.print(Text(title, style="bold"))
                for step in play(stage):
                    mark = ("  ok    ", "green") if step.ok else ("  WRONG ", "bold red")
                    result = (step.detail, "yellow" if step.outcome == "refused" else "dim")
                    console.print(Text.assemble(mark, f"{step.title}: ", result))
                    steps.append({"story": name, **vars(step), "ok": step.ok})
    wrong = sum(not step["ok"] for step in steps)
    verdict = f"{wrong} of {len(steps)} steps went wrong." if wrong else f"All {len(steps)} steps ended as they should."
    report(json, {"ok": not wrong, "steps": steps}, verdict)
    raise typer.Exit(int(wrong > 0))


def _fleet(report_file: Path | None, as_json: bool) -> int:
    """Returns the exit status."""
    from meterseal._demo.fleet import DEAD, METERS, play

    check_target(report_file)
    if not as_json:
        print(f"Rolling a 198 KB image out to {METERS} meters, of which {len(DEAD)} are dead", flush=True)
    ok, ended, results = play(live, report_file)
    failures = (f"  meter {r.meter_number}, after {r.attempts} attempts: {r.message}" for r in results if r.reason)
    verdict = "Every meter ended as it should." if ok else "Some meters went wrong."
    report(as_json, {"ok": ok, "status": ended, "meters": results}, summary(ended), *failures, verdict)
    return int(not ok)
