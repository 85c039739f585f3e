"""Writes tables for spreadsheets, with the one rule that keeps formulas out of every export."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any

from meterseal import _files
from meterseal._errors import InputError
from meterseal._text import blanked

EXACT_DIGITS = 15
"""A spreadsheet rounds a number that has more."""
_MOST_XLSX_ROWS = 1 << 20
# Where the list separator is a semicolon, what follows one starts a cell, even inside another's quotes.
_FORMULA = re.compile(r'(?:^|(?<=;))(?=[ "]*[-=+@|%\uff1d\uff0b\uff0d\uff20])')

Rows = Iterable[Sequence[object]]


def inert(text: str) -> str:
    """Control characters become spaces, and an apostrophe precedes whatever a spreadsheet could run."""
    return _FORMULA.sub("'", text if text.isprintable() else blanked(text))


def require_xlsx() -> None:
    if not find_spec("openpyxl"):
        raise InputError("xlsx files need the extra [xlsx]; use CSV, or install it with: pip install '.[xlsx]'")


def write(path: Path, headings: Sequence[str], rows: Rows, *, sheet: str) -> None:
    """Write a new .csv or .xlsx file. A cell is a str, int, Decimal, bool, datetime or None."""
    if (suffix := path.suffix.lower()) not in (".csv", ".xlsx"):
        raise InputError(f"the name {path} must end in .csv or .xlsx")
    if path.exists():  # it may be the list that the table was made from
        raise InputError(f"{path} exists, and is kept; choose another name")
    table = chain([headings], rows)
    _files.write(path, _csv(table) if suffix == ".csv" else _xlsx(table, sheet), replace=False)


def csv_cell(value: object) -> str | int | Decimal:
    """Numbers stay numbers, so that a negative one gets no apostrophe."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | Decimal):
        return value
    if isinstance(value, datetime):
        return value.isoformat()
    return "" if value is None else inert(str(value))


def _csv(rows: Rows) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(csv_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _xlsx(rows: Rows, title: str) -> bytes:
    require_xlsx()
    import openpyxl  # slow to import
    from openpyxl.cell import WriteOnlyCell

    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet(title)

    def shown_as(value: object, number_format: str) -> Any:
        made = WriteOnlyCell(sheet, value)
        made.number_format = number_format
        return made

    def cell(value: object) -> Any:
        if value is None or (isinstance(value, int) and abs(value) < 10**EXACT_DIGITS):
            return value
        if isinstance(value, datetime):  # a sheet knows no zones, so the offset is only shown
            offset = f' "{value:%z}"' if value.tzinfo else ""
            return shown_as(value.replace(tzinfo=None), f"yyyy-mm-dd hh:mm:ss{offset}")
        if isinstance(value, Decimal) and value.is_finite() and len(value.as_tuple().digits) <= EXACT_DIGITS:
            return shown_as(value, f"0.{'0' * -int(value.as_tuple().exponent)}".rstrip("."))
        made = WriteOnlyCell(sheet, str(value) if isinstance(value, int | Decimal) else inert(str(value)))
        made.data_type = "s"  # or "#N/A" would be an error value
        return made

    try:
        for number, row in enumerate(rows):
            if number == _MOST_XLSX_ROWS:
                raise InputError(f"a sheet holds only {_MOST_XLSX_ROWS:,} rows; export to .csv")
            sheet.append([*map(cell, row)])
    finally:
        book.save(data)  # which also removes openpyxl's temporary file
    return data.getvalue()
