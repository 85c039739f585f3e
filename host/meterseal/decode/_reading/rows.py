"""Turns lines of text into rows of bytes, minding what spans lines: dumps, PEM blocks, arrays and headings."""

import base64
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from meterseal.decode._reading import logline, marks
from meterseal.decode._reading.dumps import Dump, parse_row
from meterseal.decode._row import Row

_PEM = re.compile(r"-----(BEGIN|END) ([A-Z0-9 ]{1,40})-----")
_LONGEST_PEM = 1 << 17
_COLON_BYTES = re.compile(r"\s*[0-9a-f]{2}(?::[0-9a-f]{2})*+:?\s*", re.IGNORECASE)
_DUMP_IN_A_LOG = re.compile(r"(?<=[\s\]])(?:0x[0-9a-f]{4,8}:?|0[0-9a-f]{2,6}0:?)\s+[0-9a-f]{2,4}\s", re.IGNORECASE)
_LISTED = 5


@dataclass
class Lines:
    """A count of lines, and the numbers of the first few."""

    count: int = 0
    first: list[int] = field(default_factory=list)
    _last: int = 0

    def add(self, number: int) -> None:
        if number != self._last:
            self._last = number
            self.count += 1
            self.first += [number] * (self.count <= _LISTED)

    def __str__(self) -> str:
        listed = ", ".join(map(str, self.first)) + ", ..." * (self.count > _LISTED)
        return f"{self.count:,} lines ({listed})" if self.count > 1 else f"1 line ({listed})"


@dataclass
class Skipped:
    """The text that was not read as data."""

    without_data: Lines = field(default_factory=Lines)
    beside_data: Lines = field(default_factory=Lines)

    def notes(self) -> list[str]:
        kinds = (("no data in", self.without_data), ("text beside the data in", self.beside_data))
        return [f"{what} {lines}" for what, lines in kinds if lines.count]


class RowReader:
    def __init__(self, skipped: Skipped) -> None:
        self._skipped = skipped
        self._rows: list[Row] = []
        self._context = Row()
        self._number = 0
        self._open = False
        self._colons = False
        self._dump: Dump | None = None
        self._pem: tuple[int, str, str] | None = None

    def read(self, lines: Iterable[tuple[int, str]]) -> Iterator[Row]:
        for number, text in lines:
            carried_on, self._number = number == self._number, number
            if not text or text.isspace():
                continue
            if self._pem or "-----BEGIN " in text:
                self._read_pem(text)
            elif carried_on or not self._read_dump(text):
                self._read_line(text, carried_on)
            yield from self._rows
            self._rows.clear()
        self._close_dump()
        if self._pem:
            self._fault(self._pem[0], "the PEM block has no END line")
        yield from self._rows

    def _fault(self, number: int, problem: str) -> None:
        self._rows.append(Row(line=number, kind="fault", shown=problem))

    def _add(self, row: Row, number: int) -> None:
        """A row with no marks of its own belongs to the last marks."""
        context, row.line = self._context, number
        if row.direction or row.time:
            if not row.direction and not row.label:
                row.direction, row.label = context.direction, context.label
            self._context, self._open = row, not row.data and not row.kind
            row.joined = False
        else:
            row.joined = self._open or bool(context.direction and context.data)
            row.time, row.direction, row.label = context.time, context.direction, row.label or context.label
        if row.data or row.kind:
            if not context.data and row is not self._context and not context.joined and context.line:
                row.joined, context.joined = False, True  # the first row under a heading starts a message
            self._rows.append(row)

    def _read_line(self, text: str, carried_on: bool) -> None:
        colons = bool(_COLON_BYTES.fullmatch(text))
        if colons and self._colons:
            text = text.replace(":", " ")  # the end of a wrapped frame, which could pass for a time
        self._colons = colons or (text.count(":") > 5 and bool(_COLON_BYTES.fullmatch(text.split()[-1])))
        parsed = logline.parse(text, carried_on=carried_on)
        self._open |= carried_on
        for row in parsed.rows:
            self._add(row, self._number)
        has_data = any(row.data for row in parsed.rows)
        if parsed.broken:
            word = parsed.broken if len(parsed.broken) <= 8 else f"{parsed.broken[:8]}..."
            self._fault(self._number, f"{word!r} is not hex with two digits to a byte")
        elif not has_data and not any(row.direction for row in parsed.rows):
            self._skipped.without_data.add(self._number)
        elif parsed.has_text:
            self._skipped.beside_data.add(self._number)
        if has_data or not parsed.rows:
            under_heading = has_data and self._context.joined
            self._open = under_heading or (has_data and text.rstrip()[-1] in ",\\:" and "}" not in text)

    def _read_dump(self, text: str) -> bool:
        if self._dump and self._carry_dump_on(text):
            return True
        row, before = parse_row(text), ""
        if not row and (found := _DUMP_IN_A_LOG.search(text, 0, 120)):
            before, text = text[: found.start()], text[found.start() :]
            # Bytes before it would make this a line of data that happens to hold a group like an offset.
            if re.search(r"(?<![\w:.-])[0-9A-Fa-f]{2,}\s+$", before):
                before = ""
            elif self._dump and self._carry_dump_on(text):
                return True
            else:
                row = parse_row(text)
        self._close_dump()
        if row:
            time = marks.TIME.search(before)
            self._add(Row(b"", None, time and time[0], *marks.direction(before)), self._number)
            self._dump, self._open = Dump(row, self._number, self._fault), False
        return bool(row)

    def _carry_dump_on(self, text: str) -> bool:
        settled = self._dump.take(text, self._number) if self._dump else None
        self._add_dumped(settled or [])
        return settled is not None

    def _close_dump(self) -> None:
        if self._dump:
            self._add_dumped(self._dump.close())
            self._dump, self._open = None, False

    def _add_dumped(self, settled: list[tuple[int, bytes]]) -> None:
        for number, data in settled:
            self._add(Row(data), number)
            self._open = True

    def _read_pem(self, text: str) -> None:
        self._close_dump()
        at = 0
        for edge in _PEM.finditer(text):
            if self._pem and edge[1] == "END":
                self._end_pem(self._pem[0], self._pem[1], self._pem[2] + text[at : edge.start()])
            elif self._pem:
                self._fault(self._pem[0], "the PEM block has no END line")
            self._pem, at = (self._number, edge[2], "") if edge[1] == "BEGIN" else None, edge.end()
        if not self._pem:
            if not at:
                self._skipped.without_data.add(self._number)
            return
        start, name, body = self._pem
        self._pem = (start, name, body + text[at:].strip())
        if len(body) > _LONGEST_PEM:
            self._pem = None
            self._fault(start, "the PEM block has no END line")

    def _end_pem(self, start: int, name: str, body: str) -> None:
        if name != "CERTIFICATE":
            self._fault(start, f"the PEM block holds a {name.lower()}, which is not shown; only certificates are")
            return
        try:
            der = base64.b64decode(re.sub(r"\\[nr]|[\s>\"]", "", body), validate=True)
        except ValueError:
            der = b""
        if der:
            self._rows.append(Row(der, start, kind="certificate"))
        else:
            self._fault(start, "the certificate's PEM block is damaged")
