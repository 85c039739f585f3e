"""The output of hexdump, xxd, od and their kin: an offset, groups of digits, and perhaps the same as text."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

MOST_REPEATED = 1 << 18
"""What one `*` may stand for. Without a limit, three lines could ask for terabytes."""

_ROW = re.compile(r"\s*(?:0x)?([0-9a-f]{4,16})(?:h?(:)\s*|\s+)(\S.{0,400})", re.IGNORECASE)
_OFFSET = re.compile(r"\s*([0-9a-f]{4,16})\s*", re.IGNORECASE)
_GROUPS = re.compile(r"[0-9a-f]++(?:[\s-]++[0-9a-f]++)*+\s*", re.IGNORECASE)
_GAP = re.compile(r"\s{2,}|\s(?=[|>;])")
_AS_TEXT = bytes(byte if 32 <= byte < 127 else ord(".") for byte in range(256))
# Groups of these widths are not hex: od's and hexdump's octal bytes, decimal words and octal words.
_RADIX_AND_SIZE = {3: (8, 1), 5: (10, 2), 6: (8, 2)}


@dataclass(frozen=True)
class DumpRow:
    offset: str
    data: bytes
    swapped: bool
    """Whether its groups are little-endian words."""
    octal: bool
    """Whether its looks suggest od, whose offsets are octal."""


def parse_row(text: str, within: DumpRow | None = None) -> DumpRow | None:
    """`within` is the row before, if a dump is under way. Then this row need not prove to be one."""
    found = _ROW.fullmatch(text)
    if not found:
        return None
    offset, colon, rest = found.groups()
    # Only xxd and its kin write a colon, and only they keep the bytes of a group in order.
    swapped = within.swapped if within else not colon
    gaps = [gap for gap in _GAP.finditer(rest) if _GROUPS.fullmatch(rest, 0, gap.start())]
    for gap in gaps:
        beside = rest[gap.end() :].strip()
        for order in (swapped, not swapped):
            data = _read(rest[: gap.start()].replace("-", " ").split(), order, not colon)
            shown = data.translate(_AS_TEXT).decode()
            if data and beside in (shown.strip(), f"|{shown}|", f">{shown}<", f"; {shown}".strip()):
                return DumpRow(offset, data, order, beside == f">{shown}<")
    whole = _GROUPS.fullmatch(rest)
    if not whole and not gaps:
        return None
    groups = (rest if whole else rest[: gaps[-1].start()]).replace("-", " ").split()
    width = len(groups[0])
    first = not int(offset, 16) and len(offset) != width and (width == 2 or len(offset) >= 6)
    certain = (len(offset) == 7 and offset[0] == "0") or rest.endswith("|") or (colon and not int(offset, 16) % 8)
    if not (first or certain or (within and (colon or len(offset) != width or width == 6))):
        return None
    data = _read(groups, swapped, not colon)
    return DumpRow(offset, data, swapped, len(offset) == 7 and width != 4) if data else None


def _read(groups: list[str], swapped: bool, any_radix: bool) -> bytes:
    width = len(groups[0])
    if any(len(group) != width for group in groups[:-1]) or len(groups[-1]) > width:
        return b""
    try:
        if any_radix and width in _RADIX_AND_SIZE:
            radix, size = _RADIX_AND_SIZE[width]
            return b"".join(int(group, radix).to_bytes(size, "little") for group in groups)
        return b"".join(bytes.fromhex(group)[:: -1 if swapped and width <= 16 else 1] for group in groups)
    except (ValueError, OverflowError):
        return b""


class Dump:
    """Keeps one row back: only the next offset says whether it ends in padding, or how often `*` repeats it."""

    def __init__(self, row: DumpRow, line: int, doubt: Callable[[int, str], None]) -> None:
        self._row, self._line, self._doubt = row, line, doubt
        self._radixes = [8, 16, 10] if row.octal else [16, 8, 10]
        self._starred = False

    def take(self, text: str, line: int) -> list[tuple[int, bytes]] | None:
        """The bytes that this line settles, with their line's number. None if it is no part of this dump."""
        if text.strip() == "*" and self._row.data:
            self._starred = True
            return []
        last = _OFFSET.fullmatch(text)
        row = DumpRow(last[1], b"", False, False) if last else parse_row(text, self._row)
        if not row or not self._row.data or len(row.offset) - len(self._row.offset) not in (0, 1):
            return None
        sizes = dict(self._sizes(row))
        if not sizes:
            return None
        self._radixes = list(sizes)
        size, held = sizes[self._radixes[0]], self._row.data
        if len(self._row.offset) == 7 and not self._row.octal and sizes.get(8, size) != size and self._starred:
            self._doubt(line, "the offset after * was read as hex, but may be octal; dump again with -v")
        if size > MOST_REPEATED:
            self._doubt(line, f"* stands for {size:,} bytes, of which {MOST_REPEATED:,} were read; dump again with -v")
            size = MOST_REPEATED
        settled = [(self._line, (held * (size // len(held) + 1))[:size])]
        self._row, self._line, self._starred = row, line, False
        return settled

    def _sizes(self, row: DumpRow) -> Iterator[tuple[int, int]]:
        held = len(self._row.data)
        for radix in self._radixes:
            try:
                size = int(row.offset, radix) - int(self._row.offset, radix)
            except ValueError:
                continue
            padded = not row.data and max(held - 4, 0) < size < held
            if (size > held and not size % held) if self._starred else (size == held or padded):
                yield radix, size

    def close(self) -> list[tuple[int, bytes]]:
        if self._starred:
            self._doubt(self._line + 1, "no offset says how many rows * stands for; dump again with -v")
        return [(self._line, self._row.data)] if self._row.data else []
