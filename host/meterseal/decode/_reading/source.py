"""Tells text from raw bytes, and gives text in lines of bounded length, however it was saved."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from typing import TYPE_CHECKING, BinaryIO

from meterseal._errors import InputError
from meterseal.decode._finding.framing import framed_share
from meterseal.decode._reading.marks import direction_word

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

BINARY = "binary"
CHUNK = 1 << 16

_LONGEST_WORD = 4096
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CONTROLS = bytes(set(range(32)) - set(b"\a\b\t\n\v\f\r\x1a\x1b"))
_UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile("\x1b\\[[0-9;?]*[A-Za-z]|[\x00\x1a\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-") | {0x3001: ","}
_BACK_TO_A_BREAK = re.compile(r"[^\s,;]*+")
_BACK_TO_A_DIGIT = re.compile(r"[0-9a-fA-F]*+(?:x[0\\])?")


class Source(io.RawIOBase):
    """A stream whose first bytes have been looked at. It never seeks or closes the stream, which may be a pipe."""

    def __init__(self, stream: BinaryIO, encoding: str | None) -> None:
        self._stream = stream
        self.head = b""
        while len(self.head) < CHUNK and (more := stream.read(CHUNK - len(self.head))):
            self.head += more
        self._unread = self.head
        self._ended = len(self.head) < CHUNK  # a terminal would wait for a second Ctrl-D
        self.encoding = _checked(encoding) if encoding else _detect(self.head)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        data, self._unread = self._unread[: len(view)], self._unread[len(view) :]
        if not data and not self._ended:
            data = self._stream.read(len(view))
        view[: len(data)] = data
        return len(data)

    def own_format(self) -> str | None:
        """Which of meterseal's JSON files this is, if any."""
        text = "" if self.encoding == BINARY else self.head.decode(self.encoding, "replace").lstrip("\ufeff \t\r\n")
        found = re.search(r'"format"\s*:\s*"meterseal ([\w ]{1,40})"', text) if text.startswith("{") else None
        return found[1] if found else None

    def lines(self) -> Iterator[tuple[int, str]]:
        """Lines with their numbers. A long line comes in parts that have the same number."""
        errors = "surrogateescape" if self.encoding == "utf-8" else "replace"
        reader = io.TextIOWrapper(io.BufferedReader(self), self.encoding, errors)
        number, rest = 1, ""
        try:
            while part := reader.readline(CHUNK):
                text, rest = rest + part, ""
                if len(part) == CHUNK and part[-1] != "\n":
                    text, rest = _cut(text)
                yield number, _plain(text, number)
                number += part[-1] == "\n"
        except UnicodeError as error:
            raise InputError(f"line {number} is not in {self.encoding}; name another with --encoding") from error
        if rest:
            yield number, _plain(rest, number)


def _checked(encoding: str) -> str:
    try:
        if encoding != BINARY:
            b"00".decode(encoding, "replace")
        return encoding if encoding == BINARY else codecs.lookup(encoding).name
    except (LookupError, ValueError) as error:
        raise InputError(f"--encoding {encoding} is unknown; try utf-8, utf-16, gbk, cp949 or binary") from error


def _detect(head: bytes) -> str:
    """GBK and CP949 count as UTF-8 here. They share ASCII with it, so `_plain` can settle them line by line."""
    for encoding in _WIDE:
        text = head[:4096].decode(encoding, "replace")
        needed = 0.2 if text.startswith("\ufeff") else 0.6
        if sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in text) > needed * len(text) > 0:
            return encoding
    body = head.rstrip(b"\0") if b"\n" in head and head.isascii() else head
    controls = len(body) - len(body.translate(None, _CONTROLS))
    return BINARY if controls and (controls > len(body) / 50 or framed_share(head) > 0.1) else "utf-8"


def _cut(text: str) -> tuple[str, str]:
    """Between two words, or else between two bytes."""
    backwards = text[::-1]
    keep = _length(_BACK_TO_A_BREAK, backwards)
    if keep > _LONGEST_WORD:
        keep = _length(_BACK_TO_A_DIGIT, backwards)
    if keep > _LONGEST_WORD:
        keep = 2 + keep % 2
    return text[: len(text) - keep], text[len(text) - keep :]


def _length(pattern: re.Pattern[str], text: str) -> int:
    found = pattern.match(text)
    return found.end() if found else 0


def _plain(text: str, number: int) -> str:
    if not text.isascii():
        if _UNDECODED.search(text):
            text = _from_code_page(text.encode("utf-8", "surrogateescape"), number)
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    text = text.rstrip("\n")
    return text if text.isprintable() else _INVISIBLE.sub("", text)


def _from_code_page(raw: bytes, number: int) -> str:
    """Only a direction mark depends on the code page, so the one in which the line has a mark is the right one."""
    chinese, korean = raw.decode("gb18030", "replace"), raw.decode("cp949", "replace")
    in_chinese, in_korean = direction_word(chinese), direction_word(korean)
    if in_chinese and in_korean and in_chinese != in_korean:
        raise InputError(f"line {number} is {in_chinese} in GBK, but {in_korean} in CP949; settle it with --encoding")
    if in_chinese or in_korean:
        return chinese if in_chinese else korean
    # In a Western code page, a no-break space would otherwise pair up with the digit after it.
    return raw.decode("cp1252", "replace") if not re.search(rb"[\x80-\xff]{2}", raw) else chinese
