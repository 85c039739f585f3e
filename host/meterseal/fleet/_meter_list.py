"""The meter list, as utilities save it: CSV in any encoding and with any separator, or xlsx."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from meterseal import _files, _typed
from meterseal._errors import InputError
from meterseal._line_names import parse_name
from meterseal.fleet._model import Target

LARGEST_FILE = 128 << 20
MOST_METERS = 1_000_000
_LARGEST_UNPACKED = 1 << 30
_HEADER_WITHIN = 30
_CODE_PAGES = ("cp1252", "gb18030", "cp949")
_SPELLINGS = {
    "meter_number": "meternumber meterno meternr meternum meterid meter meterserial "
    "表号 电表表号 电能表号 电表编号 계기번호",
    "line": "line endpoint connection 通道 회선",
    "host": "host hostname ip ipaddress ip地址 主机 ip주소",
    "port": "port tcpport 端口 端口号 포트",
    "gateway": "gateway gatewayid concentrator dcu dcuid 网关 集中器 게이트웨이 집중기",
    "address": "hdlcaddress physicaladdress physical 物理地址 물리주소",
}
_COLUMNS = {spelling: column for column, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_NO_HEADER = "it has no header row with a 'meter number' column, and a 'line' column or 'host' and 'port'"

Row = Sequence[str]


def read_meter_list(path: _files.StrPath, encoding: str | None = None) -> list[Target]:
    """Read every meter, or none: the first bad row is refused by its number."""
    data = _files.read(path, "meter list", LARGEST_FILE)
    try:
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("it is an old .xls file, or has a password; save it as .xlsx or CSV")
        return _from_xlsx(data) if data.startswith(b"PK\x03\x04") else _from_csv(data, encoding)
    except (InputError, csv.Error) as error:
        raise InputError(f"cannot use the meter list {path}: {error}") from error


def _from_csv(data: bytes, encoding: str | None) -> list[Target]:
    if encoding:
        try:
            return _from_text(data.decode(encoding))
        except (LookupError, UnicodeError) as error:
            raise InputError(f"it cannot be read as {encoding}") from error
    if "\ufffd" not in (text := _files.as_text(data)):
        return _from_text(text)
    if len(text) - len(text.encode("ascii", "ignore")) > 4 * text.count("\ufffd"):
        line = text[: text.index("\ufffd")].count("\n") + 1
        raise InputError(f"it seems to be UTF-8 with a damaged byte in line {line}; mend it, or give --encoding")
    # A code page is not marked. If all that give a list agree on the meters, it does not matter which it is.
    readings, errors = {}, []
    for page in _CODE_PAGES:
        try:
            with suppress(UnicodeError):
                if _separator(text := data.decode(page)):
                    readings[page] = _from_text(text)
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0] if errors else InputError(_NO_HEADER)
    first, *others = readings.values()
    if any(other != first for other in others):
        raise InputError(f"its gateways' names could be in {' or '.join(readings)}; say which with --encoding")
    return first


def _rows(text: str, separator: str) -> Iterator[Row]:
    return csv.reader(io.StringIO(text.lstrip("\ufeff"), newline=""), delimiter=separator, skipinitialspace=True)


def _separator(text: str) -> str | None:
    """The one under which a header appears."""
    fits = (each for each in ",;\t|" if any(map(_header, islice(_rows(text[: 1 << 16], each), _HEADER_WITHIN))))
    return next(fits, None)


def _from_text(text: str) -> list[Target]:
    if not (separator := _separator(text)):
        raise InputError(_NO_HEADER)
    return _targets(_rows(text.rstrip("\x1a"), separator))


def _from_xlsx(data: bytes) -> list[Target]:
    import openpyxl  # slow to import

    def text(value: object) -> str:
        return "" if value is None else str(int(value) if isinstance(value, float) and value.is_integer() else value)

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _LARGEST_UNPACKED:
            raise InputError("it unpacks to more than 1 GiB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            lists = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state too small a range
                if any(_header([*map(text, row)]) for row in islice(sheet.values, _HEADER_WITHIN)):
                    lists[sheet.title] = _targets([*map(text, row)] for row in sheet.values)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets many kinds escape for a damaged file
        raise InputError("it is no xlsx file, or is damaged") from error
    if len(lists) != 1:
        raise InputError(f"the sheets {', '.join(lists)} all list meters; keep one" if lists else _NO_HEADER)
    return next(iter(lists.values()))


def _header(row: Row) -> dict[str, int] | None:
    names = [_COLUMNS.get(re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", cell).casefold())) for cell in row]
    columns = {name: index for index, name in enumerate(names) if name}
    if "meter_number" not in columns or not columns.keys() & {"line", "host"}:
        return None
    if twice := [name for name in columns if names.count(name) > 1]:
        raise InputError(f"two columns both mean '{twice[0].replace('_', ' ')}'; keep one")
    return columns


def _targets(rows: Iterable[Row]) -> list[Target]:
    columns: dict[str, int] | None = None
    targets: list[Target] = []
    rows_of: dict[str, int] = {}
    for number, row in enumerate(rows, 1):
        if not columns:
            columns, header = _header(row), row
        elif any(cell.strip() for cell in row) and row != header:
            try:
                if any(cell.strip() for cell in row[len(header) :]):
                    raise InputError("it has more cells than the header")
                target = _target({name: row[index].strip() for name, index in columns.items() if index < len(row)})
            except InputError as error:
                raise InputError(f"row {number}: {error}") from error
            if (first := rows_of.setdefault(target.meter_number, number)) != number:
                raise InputError(f"row {number}: meter {target.meter_number} is already in row {first}")
            if len(targets) == MOST_METERS:
                raise InputError(f"it has more than {MOST_METERS:,} meters; split it into several rollouts")
            targets.append(target)
    if not targets:
        raise InputError("it lists no meter")
    return targets


def _whole(text: str, what: str, largest: int) -> int:
    with suppress(InputError):
        if 0 < (value := _typed.decimal(re.sub(r"\.0{1,2}$", "", text), 0, what)) <= largest:
            return value
    raise InputError(f"the {what} {text!r} is no whole number from 1 to {largest:,}")


def _target(cells: dict[str, str]) -> Target:
    # A spreadsheet may leave the ' or ="..." that keeps a number text, and a script the .0 of a float.
    written = re.sub(r"""^'|^="(.*)"$|\.0$""", r"\1", cells.get("meter_number", ""))
    number = _typed.number(written, "meter number")
    line, host = cells.get("line", ""), cells.get("host", "")
    if not line and not host:
        raise InputError("it has no line or host")
    if not line:
        port = _whole(cells["port"], "port", 0xFFFF) if cells.get("port") else 4059
        has_port = host.count(":") == 1 and not cells.get("port")
        line = host if has_port else f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    kind, _, rest = line.partition(":")
    line = f"{kind.lower()}:{rest}" if kind.lower() in ("tcp", "serial") else f"tcp:{line}"
    parse_name(line, "9600,8N1")
    gateway = cells.get("gateway") or line
    if not (line + gateway).isprintable() or len(line) > 300 or len(gateway) > 300:
        raise InputError("its line or gateway has control characters, or more than 300 characters")
    address = _whole(cells["address"], "HDLC address", 0x3FFF) if cells.get("address") else 0x7F
    return Target(number, line, gateway, address)
