"""A rollout's results as CSV, xlsx or HTML."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import partial
from pathlib import Path

from meterseal import _files
from meterseal._errors import InputError
from meterseal._report.page import badge, page, protection, table, tag
from meterseal._text import blanked
from meterseal.dlms import Security
from meterseal.fleet._model import MeterResult, Plan, Status

_HEADINGS = tuple(name.replace("_", " ") for name in MeterResult.__dataclass_fields__)
_COLOURS = {"updated": "passed", "already-installed": "passed", "waiting": "skipped", "done": "passed"}
_MOST_ROWS = 2000


def export(path: Path, status: Status, plan: Plan, results: Sequence[MeterResult]) -> None:
    writers: dict[str, Callable[[Sequence[MeterResult]], bytes]] = {
        ".csv": _csv,
        ".xlsx": _xlsx,
        ".html": partial(_html, status, plan),
    }
    if path.suffix.lower() not in writers:
        raise InputError(f"the name {path} must end in .csv, .xlsx or .html")
    if path.exists() and path.suffix.lower() != ".html":  # it may be the meter list
        raise InputError(f"{path} exists, and is kept; choose another name")
    _files.write(path, writers[path.suffix.lower()](results), replace=path.suffix.lower() == ".html")


def _cell(value: object) -> object:
    """Gateways' names come from a file, and messages from a meter. Neither may become a formula."""
    if not isinstance(value, str):
        return value
    text = blanked(value)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) else text


def _csv(results: Sequence[MeterResult]) -> bytes:
    text = io.StringIO()
    rows = (map(_cell, astuple(result)) for result in results)
    # All quoted, or a spreadsheet that splits at semicolons would find the start of a cell inside one.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([_HEADINGS, *rows])
    return text.getvalue().encode("utf-8-sig")


def _xlsx(results: Sequence[MeterResult]) -> bytes:
    import openpyxl  # slow to import

    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("results")
    for row in (_HEADINGS, *map(astuple, results)):
        sheet.append([*map(_cell, row)])
    book.save(data)
    return data.getvalue()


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
