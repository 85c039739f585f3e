"""Sessions and steps as CSV or JSON Lines."""

import csv
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, Literal, TextIO

from meterseal._errors import InputError
from meterseal._tables import EXACT_DIGITS, csv_cell
from meterseal.charger import _ocpp, _sessions, _steps
from meterseal.charger._sessions import Session
from meterseal.charger._settings import Config
from meterseal.charger._steps import Event
from meterseal.charger._store import Store

Row = Mapping[str, Any]
SESSION_COLUMNS = _sessions.COLUMNS
STEP_COLUMNS = ("protocol", "charger", "step", "sent_at", *_steps.DATA_NAMES, "missing", "problems")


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


def _cell(value: Any) -> object:
    if isinstance(value, tuple):
        value = " | ".join(map(str, value))
    if not isinstance(value, str):
        return csv_cell(value)
    if value.isdecimal():  # a spreadsheet would drop leading zeros, and round a card number
        return "'" * (value[0] == "0" or len(value) > EXACT_DIGITS) + value
    return csv_cell(value.replace(";", ","))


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
