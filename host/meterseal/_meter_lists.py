"""Lists of meters, as utilities save them: CSV in any encoding and with any separator, or xlsx."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Generic, TypeVar

from meterseal import _files, _tables, _typed
from meterseal._errors import InputError

LARGEST_FILE = 128 << 20
MOST_METERS = 1_000_000
_LARGEST_UNPACKED = 1 << 30
_HEADER_WITHIN = 30
_CODE_PAGES = ("cp1252", "gb18030", "cp949")
_NUMBER = "meternumber meterno meternr meternum meterid meter meterserial 表号 电表表号 电能表号 电表编号 계기번호"

Row = Sequence[str]
_T = TypeVar("_T")


def read_meter_numbers(path: _files.StrPath, encoding: str | None = None) -> list[str]:
    """The 'meter number' column of a CSV or xlsx file. The first bad or repeated number is refused by its row."""
    return ListReader(lambda number, _: number).read(path, encoding)


class ListReader(Generic[_T]):
    """Every list has a column of meter numbers, and none of them twice."""

    def __init__(
        self,
        convert: Callable[[str, dict[str, str]], _T],
        spellings: Mapping[str, str] | None = None,
        one_of: Sequence[str] = (),
        wanted: str = "",
    ) -> None:
        """`convert` gets a row's meter number, and its cells by the names in `spellings`.

        A header must have `one_of` these columns too, and `wanted` tells the user so.
        """
        self._convert, self._one_of = convert, one_of
        named = {"meter_number": _NUMBER, **(spellings or {})}
        self._columns = {spelling: column for column, each in named.items() for spelling in each.split()}
        self._no_header = f"it has no header row with a 'meter number' column{wanted}"

    def read(self, path: _files.StrPath, encoding: str | None) -> list[_T]:
        data = _files.read(path, "meter list", LARGEST_FILE)
        try:
            if data.startswith(b"\xd0\xcf\x11\xe0"):
                raise InputError("it is an old .xls file, or has a password; save it as .xlsx or CSV")
            return self._from_xlsx(data) if data.startswith(b"PK\x03\x04") else self._from_csv(data, encoding)
        except (InputError, csv.Error) as error:
            raise InputError(f"cannot use the meter list {path}: {error}") from error

    def _from_csv(self, data: bytes, encoding: str | None) -> list[_T]:
        if encoding:
            try:
                return self._from_text(data.decode(encoding))
            except (LookupError, UnicodeError) as error:
                raise InputError(f"it cannot be read as {encoding}") from error
        if "\ufffd" not in (text := _files.as_text(data)):
            return self._from_text(text)
        if len(text) - len(text.encode("ascii", "ignore")) > 4 * text.count("\ufffd"):
            line = text[: text.index("\ufffd")].count("\n") + 1
            raise InputError(f"it seems to be UTF-8 with a damaged byte in line {line}; mend it, or give --encoding")
        # A code page is not marked. If all that give a list agree on the meters, it does not matter which it is.
        readings, errors = {}, []
        for page in _CODE_PAGES:
            try:
                with suppress(UnicodeError):
                    if self._separator(text := data.decode(page)):
                        readings[page] = self._from_text(text)
            except InputError as error:
                errors.append(error)
        if not readings:
            raise errors[0] if errors else InputError(self._no_header)
        first, *others = readings.values()
        if any(other != first for other in others):
            raise InputError(f"its gateways' names could be in {' or '.join(readings)}; say which with --encoding")
        return first

    def _separator(self, text: str) -> str | None:
        """The one under which the widest header appears: a header of one column appears under any."""
        widths = {}
        for each in ",;\t|":
            if header := next(filter(self._header, islice(_rows(text[: 1 << 16], each), _HEADER_WITHIN)), None):
                widths[each] = len(header)
        return max(widths, key=widths.__getitem__, default=None)

    def _from_text(self, text: str) -> list[_T]:
        if not (separator := self._separator(text)):
            raise InputError(self._no_header)
        return self._meters(_rows(text.rstrip("\x1a"), separator))

    def _from_xlsx(self, data: bytes) -> list[_T]:
        _tables.require_xlsx()
        import openpyxl  # slow to import

        def text(value: object) -> str:
            return (
                "" if value is None else str(int(value) if isinstance(value, float) and value.is_integer() else value)
            )

        try:
            if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _LARGEST_UNPACKED:
                raise InputError("it unpacks to more than 1 GiB")
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
                lists = {}
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # some writers state too small a range
                    if any(self._header([*map(text, row)]) for row in islice(sheet.values, _HEADER_WITHIN)):
                        lists[sheet.title] = self._meters([*map(text, row)] for row in sheet.values)
        except InputError:
            raise
        except Exception as error:  # openpyxl lets many kinds escape for a damaged file
            raise InputError("it is no xlsx file, or is damaged") from error
        if len(lists) != 1:
            raise InputError(f"the sheets {', '.join(lists)} all list meters; keep one" if lists else self._no_header)
        return next(iter(lists.values()))

    def _header(self, row: Row) -> dict[str, int] | None:
        names = [
            self._columns.get(re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", cell).casefold())) for cell in row
        ]
        columns = {name: index for index, name in enumerate(names) if name}
        if "meter_number" not in columns or (self._one_of and columns.keys().isdisjoint(self._one_of)):
            return None
        if twice := [name for name in columns if names.count(name) > 1]:
            raise InputError(f"two columns both mean '{twice[0].replace('_', ' ')}'; keep one")
        return columns

    def _meters(self, rows: Iterable[Row]) -> list[_T]:
        columns: dict[str, int] | None = None
        meters: list[_T] = []
        rows_of: dict[str, int] = {}
        for number, row in enumerate(rows, 1):
            if not columns:
                columns, header = self._header(row), row
            elif any(cell.strip() for cell in row) and row != header:
                try:
                    if any(cell.strip() for cell in row[len(header) :]):
                        raise InputError("it has more cells than the header")
                    cells = {name: row[index].strip() for name, index in columns.items() if index < len(row)}
                    meter = self._convert(meter_number := _meter_number(cells.get("meter_number", "")), cells)
                except InputError as error:
                    raise InputError(f"row {number}: {error}") from error
                if (first := rows_of.setdefault(meter_number, number)) != number:
                    raise InputError(f"row {number}: meter {meter_number} is already in row {first}")
                if len(meters) == MOST_METERS:
                    raise InputError(f"it has more than {MOST_METERS:,} meters; split it into several")
                meters.append(meter)
        if not meters:
            raise InputError("it lists no meter")
        return meters


def _rows(text: str, separator: str) -> Iterator[Row]:
    return csv.reader(io.StringIO(text.lstrip("\ufeff"), newline=""), delimiter=separator, skipinitialspace=True)


def _meter_number(cell: str) -> str:
    # A spreadsheet may leave the ' or ="..." that keeps a number text, and a script the .0 of a float.
    return _typed.number(re.sub(r"""^'|^="(.*)"$|\.0$""", r"\1", cell), "meter number")
