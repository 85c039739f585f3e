"""A rollout's results as CSV, xlsx or HTML."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path

from meterseal import _files, _tables
from meterseal._errors import InputError
from meterseal._report.page import badge, page, protection, table, tag
from meterseal.dlms import Security
from meterseal.fleet._model import MeterResult, Plan, Status

_HEADINGS = tuple(name.replace("_", " ") for name in MeterResult.__dataclass_fields__)
_COLOURS = {"updated": "passed", "already-installed": "passed", "waiting": "skipped", "done": "passed"}
_MOST_ROWS = 2000


def export(path: Path, status: Status, plan: Plan, results: Sequence[MeterResult]) -> None:
    if path.suffix.lower() == ".html":
        _files.write(path, _html(status, plan, results))
    elif path.suffix.lower() in (".csv", ".xlsx"):
        _tables.write(path, _HEADINGS, map(astuple, results), sheet="results")
    else:
        raise InputError(f"the name {path} must end in .csv, .xlsx or .html")


def _html(status: Status, plan: Plan, results: Sequence[MeterResult]) -> bytes:
    def mark(word: str, text: str | None = None) -> object:
        return badge(_COLOURS.get(word, "skipped" if word in ("running", "paused") else "failed"), text or word)

    counts = Counter((result.wave, result.outcome) for result in results)
    waves = [
        (wave or "canary", *(counts[wave, each] for each in status.counts)) for wave in sorted({w for w, _ in counts})
    ]
    failures_first = sorted(results, key=lambda result: result.outcome in _COLOURS)
    rows = [
        (r.meter_number, r.gateway, r.wave, mark(r.outcome), r.attempts, r.message) for r in failures_first[:_MOST_ROWS]
    ]
    rest = f"{len(results) - _MOST_ROWS:,} more meters are in the CSV export." if results[_MOST_ROWS:] else ""
    return page(
        f"Rollout {status.name}: release {status.release}",
        {"Meters": f"{len(results):,}", "Gateways": f"{len({result.gateway for result in results}):,}"}
        | {"DLMS protection": protection(Security(mode=plan.mode))},
        [tag("span", mark(status.state), *(mark(each, f"{n:,} {each}") for each, n in status.counts.items() if n))],
        tag("p", status.why_halted, classes="failed"),
        table(("Wave", *(each.capitalize() for each in status.counts)), waves),
        table(("Meter", "Gateway", "Wave", "Outcome", "Attempts", "Message"), rows),
        tag("p", rest, classes="note"),
    )
