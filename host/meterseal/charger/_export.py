"""Sessions and steps as CSV or JSON Lines."""

import csv
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any, Literal, TextIO

from meterseal._errors import InputError
from meterseal._text import blanked
from meterseal.charger import _ocpp, _sessions, _steps
from meterseal.charger._sessions import Session
from meterseal.charger._settings import Config
from meterseal.charger._steps import Event
from meterseal.charger._store import Store

Row = Mapping[str, Any]
SESSION_COLUMNS = _sessions.COLUMNS
STEP_COLUMNS = ("protocol", "charger", "step", "sent_at", *_steps.DATA_NAMES, "missing", "problems")

_EXACT_DIGITS = 15


def session_row(session: Session) -> Row:
    return {name: getattr(session, name) for name in SESSION_COLUMNS}


def step_row(event: Event) -> Row:
    row = vars(event) | dict(event.data) | {"step": int(event.step)}
    return {name: row[name] for name in STEP_COLUMNS if name in row}


def _json_value(value: Any) -> Any:
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    return value.isoformat()


def write_json_lines(rows: Iterable[Row], out: TextIO) -> None:
    for row in rows:
        out.write(json.dumps(row, default=_json_value) + "\n")


def write_csv(rows: Iterable[Row], columns: Sequence[str], out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)


def _cell(value: Any) -> str:
    """An apostrophe keeps text as text: a spreadsheet runs formulas, drops leading zeros and rounds long numbers."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | Decimal):
        return str(value)
    if isinstance(value, datetime):
        return value.isoformat()
    text = " | ".join(map(str, value)) if isinstance(value, tuple) else value
    # Where a spreadsheet splits at semicolons, what follows one would start a cell.
    text = blanked(text).replace(";", ",")
    if text.isdecimal():
        return "'" * (text[0] == "0" or len(text) > _EXACT_DIGITS) + text
    return text if not text or text[0].isalnum() or text[0] == "*" else f"'{text}"


def export(
    store: Store,
    config: Config,
    out: TextIO,
    format: Literal["csv", "jsonl", "ocpp"] = "csv",
    *,
    steps: bool = False,
    show_cards: bool = False,
    on_note: Callable[[str], None] = lambda _: None,
) -> None:
    """Write the sessions, or with `steps` each step. `on_note` is told what OCPP cannot express."""
    if steps and format == "ocpp":
        raise InputError("--steps goes with csv and jsonl")
    rows: Iterable[Row]
    if format == "ocpp":
        rows = (row for record in store._records(config, show_cards) for row in _ocpp.calls(*record, config, on_note))
    elif steps:
        rows = map(step_row, store.events(config, show_cards=show_cards))
    else:
        rows = map(session_row, store.sessions(config, show_cards=show_cards))
    if format == "csv":
        write_csv(rows, STEP_COLUMNS if steps else SESSION_COLUMNS, out)
    else:
        write_json_lines(rows, out)
