"""Finds the bytes in one line of text.

Times and counts are taken out first. Of the runs of hex that remain, one that could be chance, such as the 30 in
`RX timeout 30`, is data only where nothing else could stand.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from meterseal.decode._finding import bare
from meterseal.decode._finding.framing import framed_share, starts_like
from meterseal.decode._reading import marks
from meterseal.decode._row import Row

_END = r"(?![0-9a-z_])"
_TOKEN = rf"(?:\\x[0-9a-f]{{2}}|0x[0-9a-f]u?{_END}|(?:0x)?(?:[0-9a-f]{{2}})++[hu]?{_END}|\[\d{{1,4}} secret bytes\])"
_RUN = re.compile(rf"(?:(?<![0-9a-z_])|(?=\\x)){_TOKEN}(?:[\s,:;'\"-]*+{_TOKEN})*+", re.IGNORECASE | re.ASCII)
_DIGITS = re.compile(r"\[(\d+) secret bytes\]|(?:0x|\\x)?([0-9a-f]+)", re.IGNORECASE)
_COMMENT = re.compile(r"/\*.{0,200}?\*/|(?<!:)//.*|^\s*#(?!\d|define).*|(?<=[0-9a-fA-F,])\s+#\s.*")
_NUMBERING = re.compile(r"\s*(\d{1,10})(?:[:.)]\s+|[,;\t](?=\"?[0-9a-f]{2} [0-9a-f]{2} ))(?=\S)", re.IGNORECASE)
_PLAIN_BACKWARDS = re.compile(r" *+(?:[0-9A-Fa-f]{2} )++")
_INDEX = re.compile(r"\W*\d{1,10}\W+")
_COUNTER = re.compile(r"((?:\d{4,}\s+){1,2})(?=[0-9a-f]{2}(?:[\s,]|$)|[0-9a-f]{18})", re.IGNORECASE)
_BROKEN = re.compile(
    r"[\s,:-]*+((?:0x)?[0-9a-f]++|(?:0x)?(?:\d[a-z]|[a-z]\d)|[0-9a-f]{6}[0-9a-z]++)(?![0-9a-z_.])", re.IGNORECASE
)
_ALL_BUT_HEX = re.compile(r"(?:^|[\s:>])((?=[0-9a-f]{6}|0x)[0-9a-z]{9,}+)\s*$", re.IGNORECASE)
_ONE_DIGIT = re.compile(r"(?<![^\s,])(?=[0-9a-f](?![^\s,]))", re.IGNORECASE)
_WORD = re.compile(r"[^\W_]")
_STATUS_WORD = re.compile(r"\W*(?:SW[12]?\W*)?", re.IGNORECASE)
_RESET = re.compile(r"(.{0,80}>)\s*reset\s*", re.IGNORECASE)


@dataclass(slots=True)
class Parsed:
    rows: list[Row] = field(default_factory=list)
    has_text: bool = False
    """Whether words after the bytes were left aside."""
    broken: str | None = None


def parse(text: str, *, carried_on: bool = False) -> Parsed:
    """`carried_on` says that the text starts in the middle of a line."""
    parsed = _parse(text, carried_on)
    if parsed.broken and len(parsed.broken) == 1:
        # printf("%x") drops leading zeros. That reading is believed only if it gives whole frames.
        padded = _parse(_ONE_DIGIT.sub("0", text), carried_on)
        data = b"".join(row.data for row in padded.rows)
        if not padded.broken and framed_share(data) == 1:
            return padded
    return parsed


def _parse(text: str, carried_on: bool) -> Parsed:
    parsed = Parsed()
    if "/" in text or "#" in text:
        text, comments = _COMMENT.subn(" ", text)
        parsed.has_text = bool(comments)
    # Most of a line is plain bytes at its end. Looking for times and counts there would take most of the time.
    plain = _PLAIN_BACKWARDS.match(text[::-1])
    cut = min(len(text) - plain.end() + len(" 00 00"), len(text)) if plain else len(text)
    parts = marks.TIME.split(text[:cut])
    parts[::2] = [part if "secret bytes]" in part else marks.COUNT.sub(" ", part) for part in parts[::2]]
    parts[-1] += text[cut:]
    if len(parts) > 1 and not carried_on and _INDEX.fullmatch(parts[0]):
        parts[0] = ""
    time, before = None, ""
    for index, part in enumerate(parts):
        if index % 2:
            time = f"{time} {part}" if time else part
        elif part:
            count = len(parsed.rows)
            before = _read(parsed, part, before, time, carried_on and not index)
            time = None if len(parsed.rows) > count else time
    if not parsed.rows:
        _without_data(parsed, before, time)
    elif _WORD.search(before) or time:
        last = parsed.rows[-1]
        last.time = last.time or time
        if not last.direction and marks.is_only_a_mark(before):
            last.direction = marks.direction_word(before)
        else:
            parsed.has_text |= bool(_WORD.search(before))
    return parsed


def _read(parsed: Parsed, text: str, before: str, time: str | None, carried_on: bool) -> str:
    """Takes the rows out of the text between two times, and returns the words that are left over at its end."""
    at, row = 0, None
    for run in _RUN.finditer(text):
        gap, written = text[at : run.start()], run[0]
        before, at = (before + gap)[-200:], run.end()
        broken = _BROKEN.match(text, at)
        if row and (_STATUS_WORD.fullmatch(before) or _BROKEN.fullmatch(before.rstrip(" ,:-"))):
            row.data += _bytes(written)
        else:
            direction, label = _direction(before)
            stamp = None
            if not carried_on:
                stamp, written = _without_counter(written)
            data = _bytes(written)
            last = not _WORD.search(text, at)
            if not _is_data(data, written, before, direction, last, bool(broken)):
                before += run[0]
                continue
            parsed.has_text |= bool(row and not direction)
            row = Row(data, None, time or stamp, direction, label, shown=written if "[" in written else "")
            parsed.rows.append(row)
        before = ""
        if broken:
            parsed.broken = parsed.broken or broken[1]
    return (before + text[at:])[-400:]


_direction = lru_cache(maxsize=256)(marks.direction)


def _without_counter(written: str) -> tuple[str | None, str]:
    """A line number, a length or a tick count may stand before the bytes with nothing to set it off but its width."""
    if found := _NUMBERING.match(written):
        return None, written[found.end() :]
    if found := _COUNTER.match(written):
        whole = _bytes(written)
        rest = written[found.end() :]
        narrow = len(rest.split(maxsplit=1)[0]) <= 3
        if not starts_like(whole) and not bare.is_command(whole) and (narrow or starts_like(_bytes(rest))):
            return found[1].strip(), rest
    return None, written


def _is_data(data: bytes, written: str, before: str, direction: str | None, last: bool, broken: bool) -> bool:
    if starts_like(data):
        return True
    wordless = not _WORD.search(before)
    if last and (wordless or before.rstrip()[-1:] in ("{", ">", "<") or marks.is_only_a_mark(before)):
        return True
    set_off = before.rstrip(" \"'")[-1:] in (":", "=", "]", ",", "\t")
    if last and set_off and (direction or bare.is_command(data)):
        return True
    if len(data) >= 4 and 3 * len(data) - 1 <= len(written):
        return True
    if wordless or (direction and marks.is_only_a_mark(before)):
        return broken or len(data) > 10 or bare.is_command(data) or (bool(direction) and bare.ends_in_status(data))
    return last and len(data) > 2 and bare.ends_in_status(data) and set_off and not written.isdigit()


def _without_data(parsed: Parsed, text: str, time: str | None) -> None:
    if reset := _RESET.fullmatch(text):
        parsed.rows.append(Row(b"", None, time, *marks.direction(reset[1]), kind="reset"))
    elif (odd := _ALL_BUT_HEX.search(text)) and marks.is_only_a_mark(text[: odd.start(1)]):
        parsed.broken = odd[1]
    elif marks.is_only_a_mark(text):
        direction, label = marks.direction(text)
        if direction or time:
            parsed.rows.append(Row(b"", None, time, direction, label))


def _bytes(written: str) -> bytes:
    try:
        return bytes.fromhex(written)
    except ValueError:
        found = _DIGITS.findall(written)
        return b"".join(bytes(int(hidden)) if hidden else bytes.fromhex(digits.zfill(2)) for hidden, digits in found)
