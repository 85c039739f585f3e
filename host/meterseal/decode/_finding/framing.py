"""Cuts a byte stream into frames, damaged ones included, and accounts for every byte between them.

The leftmost start that has a frame's shape wins. Noise and frames that were cut short can have that shape by chance,
so a frame that no checksum vouches for gives way to a sound one that starts inside it.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from meterseal._errors import InputError
from meterseal.dlms.transport import ChecksumError, HdlcFrame

UNKNOWN = "unknown"
LONGEST_UNKNOWN = 4096
"""A longer run of bytes that are in no frame is given in pieces of this size."""

_LONGEST_START = 32
_SLICE = 1 << 16


class Verdict(Enum):
    SOUND = auto()
    DAMAGED = auto()
    UNCHECKED = auto()
    NO_FRAME = auto()


@dataclass(frozen=True)
class Framer:
    protocol: str
    start: bytes
    """A regular expression for up to 32 first bytes, which include the length."""
    size: Callable[[bytes], int]
    """The size of the whole frame, from the bytes that `start` matched."""
    judge: Callable[[bytes], Verdict]
    openers: bytes = b""
    """The bytes that a frame can start with, if it has a checksum and so can overrule a doubtful frame."""
    shared: int = 0
    """How many of a frame's last bytes may also open the next frame."""


def _judge_dlt645(raw: bytes) -> Verdict:
    if raw[-1] != 0x16:
        return Verdict.NO_FRAME
    return Verdict.SOUND if sum(raw[:-2].lstrip(b"\xfe")) & 0xFF == raw[-2] else Verdict.DAMAGED


def _judge_hdlc(raw: bytes) -> Verdict:
    try:
        HdlcFrame.parse(raw)
    except ChecksumError:
        return Verdict.DAMAGED
    except InputError:
        return Verdict.NO_FRAME
    return Verdict.SOUND


def _judge_wrapper(raw: bytes) -> Verdict:
    """A frame that was cut short swallows the next header between the same two ports."""
    for ports in (raw[2:6], raw[4:6] + raw[2:4]):
        at = raw.find(raw[:2] + ports, 8)
        if at > 0 and re.match(_WRAPPER, raw[at : at + 9], re.DOTALL):
            return Verdict.NO_FRAME
    return Verdict.UNCHECKED


def _judge_charger(raw: bytes) -> Verdict:
    from meterseal.charger.explain import judge  # only those who have such frames pay for the import

    return Verdict[judge(raw).upper().replace(" ", "_")]


_MINISTRY = rb"\x02[\x00\x19-\x21].{9}[ -~]{10}(?:[A-Za-z][0-9]|[0-9][A-Za-z]).."
_KEPCO = rb"\x00\x00\xdb\x09.{20}\x00\x00.."
_GS = rb"\x7e[\x00\x19-\x21].{8}[\x00\x01].[ -~]{10}[\x01-\x06]..."
CHARGER_FRAMERS = (
    Framer("ministry", _MINISTRY, lambda s: len(s) + int.from_bytes(s[-2:]) + 3, _judge_charger),
    Framer("kepco", _KEPCO, lambda s: len(s) + int.from_bytes(s[-2:]), _judge_charger),
    Framer("gs", _GS, lambda s: len(s) + int.from_bytes(s[-2:]) + 33, _judge_charger),
)

XDLMS_TAG = rb"[\x01\x05\x06\x08\x0c-\x0f\x16\x18\x21\x28\x2e\x60-\x63\xc0-\xc5\xc7-\xcd\xcf-\xd5\xd7-\xe0]"
# With no checksum, 0001 alone would match all over: one port must be a client's, and an APDU must follow.
_WRAPPER = rb"\x00\x01(?:\x00[^\x00]..|..\x00[^\x00])(?!\x00\x00).." + XDLMS_TAG

_DLT645 = rb"\xfe\xfe{0,15}\x68.{6}\x68..|\x68.{6}\x68.."
_HDLC = rb"\x7e[\xa0-\xaf].{7}"

FRAMERS = (
    Framer("dlt645", _DLT645, lambda s: len(s) + s[-1] + 2, _judge_dlt645, b"\xfe\x68"),
    Framer("hdlc", _HDLC, lambda s: max(int.from_bytes(s[1:3]) & 0x7FF, 7) + 2, _judge_hdlc, b"\x7e", shared=1),
    Framer("wrapper", _WRAPPER, lambda s: 8 + int.from_bytes(s[6:8]), _judge_wrapper),
    *CHARGER_FRAMERS,
)
_STARTS = [(framer, re.compile(framer.start, re.DOTALL)) for framer in FRAMERS]
_ANY_START = re.compile(b"|".join(framer.start for framer in FRAMERS), re.DOTALL)
_CHECKED_START = re.compile(b"|".join(framer.start for framer in FRAMERS if framer.openers), re.DOTALL)
_OPENER = re.compile(b"[%s]" % re.escape(b"".join(framer.openers for framer in FRAMERS)))


class Piece(NamedTuple):
    protocol: str
    raw: bytes
    offset: int
    """Of its first byte, in the whole stream."""


def starts_like(data: bytes) -> tuple[str, int] | None:
    """The protocol and declared size of the frame that `data` seems to open."""
    for framer, start in _STARTS:
        if found := start.match(data):
            return framer.protocol, framer.size(found[0])
    return None


class _Starved(Exception):
    """The answer depends on bytes that have not come yet."""


class Splitter:
    """The result does not depend on how the stream is cut up. A DL/T 645 frame keeps its FE bytes."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._base = 0
        self._ended = False
        # Places in the buffer: up to where bytes are handed out, starts are ruled out, and sound frames are ruled out.
        self._given = self._searched = self._cleared = 0
        self._wanted = 0
        self._frame_end = 0

    @property
    def given(self) -> int:
        """How many bytes of the stream have been handed out."""
        return self._base + self._given

    def expects(self, data: bytes) -> bool:
        """Whether `data`, if it came next, would carry on a frame that has begun."""
        size = len(self._buffer)
        if self._frame_end > self._base + size or _OPENER.search(self._buffer, max(self._given, size - 9)):
            return True
        tail = self._buffer[max(self._searched, size - _LONGEST_START) :]
        found = _ANY_START.search(tail + data[:_LONGEST_START]) if tail else None
        return bool(found and found.start() < len(tail) < found.end())

    def feed(self, data: bytes) -> list[tuple[str, bytes]]:
        """The frames, and the unknown bytes before them, that `data` completes."""
        return [(piece.protocol, piece.raw) for piece in self.cut(data)]

    def flush(self) -> list[tuple[str, bytes]]:
        """All that is still held. The splitter can then be fed again."""
        return [(piece.protocol, piece.raw) for piece in self.finish()]

    def cut(self, data: bytes) -> list[Piece]:
        """As `feed`, with offsets."""
        pieces: list[Piece] = []
        for at in range(0, len(data), _SLICE):
            self._buffer += data[at : at + _SLICE]
            if len(self._buffer) >= self._wanted:
                self._scan(pieces)
        return pieces

    def finish(self) -> list[Piece]:
        """As `flush`, with offsets."""
        pieces: list[Piece] = []
        self._ended = True
        self._scan(pieces)
        self._ended = False
        self._give_unknown(pieces, len(self._buffer))
        self._searched, self._frame_end = self._given, 0
        self._drop()
        return pieces

    def _scan(self, pieces: list[Piece]) -> None:
        self._wanted = 0
        # A start that has not come whole may lie in the last bytes.
        settled = len(self._buffer) - _LONGEST_START
        while found := _ANY_START.search(self._buffer, self._searched):
            at = found.start()
            try:
                framer, raw, verdict = self._frame_at(at)
                taken = verdict is Verdict.SOUND or self._stands(at, at + len(raw) - framer.shared, verdict)
            except _Starved:
                settled = min(settled, at)
                break
            if taken:
                self._give_unknown(pieces, at)
                pieces.append(Piece(framer.protocol, raw, self._base + at))
                self._given = at + len(raw)
            self._searched = self._given - framer.shared if taken else at + 1
        self._searched = max(self._searched, settled)
        waiting = max(self._searched - self._given, 0)
        self._give_unknown(pieces, self._given + waiting - waiting % LONGEST_UNKNOWN)
        self._drop()

    def _frame_at(self, at: int) -> tuple[Framer, bytes, Verdict]:
        framer, found = next((framer, found) for framer, start in _STARTS if (found := start.match(self._buffer, at)))
        end = at + framer.size(bytes(found[0]))
        if not self._ended:
            self._frame_end = self._base + end
        if not self._has(end):
            return framer, b"", Verdict.NO_FRAME
        raw = bytes(self._buffer[at:end])
        return framer, raw, framer.judge(raw)

    def _has(self, end: int) -> bool:
        if end > len(self._buffer) and not self._ended:
            self._wanted = end
            raise _Starved
        return end <= len(self._buffer)

    def _stands(self, at: int, end: int, verdict: Verdict) -> bool:
        """Whether a frame that is not sound is still the best reading of its bytes."""
        if verdict is Verdict.NO_FRAME:
            return False
        if not self._sound_frame_within(at + 1, end):
            return True
        if verdict is Verdict.DAMAGED:
            return False
        # It may carry that frame as its payload. Then its length leads to the next frame, or to the end.
        self._has(end + _LONGEST_START)
        return end == len(self._buffer) or bool(_ANY_START.match(self._buffer, end))

    def _sound_frame_within(self, start: int, end: int) -> bool:
        """`_cleared` only moves forward, which keeps nested false starts from costing quadratic time."""
        reach = end + _LONGEST_START
        if _OPENER.search(self._buffer, max(start, end - _LONGEST_START), end):
            self._has(reach)
        self._cleared = max(self._cleared, start)
        while (found := _CHECKED_START.search(self._buffer, self._cleared, reach)) and found.start() < end:
            self._cleared = found.start()
            if self._frame_at(self._cleared)[2] is Verdict.SOUND:
                return True
            self._cleared += 1
        return False

    def _give_unknown(self, pieces: list[Piece], end: int) -> None:
        while self._given < end:
            raw = bytes(self._buffer[self._given : min(end, self._given + LONGEST_UNKNOWN)])
            pieces.append(Piece(UNKNOWN, raw, self.given))
            self._given += len(raw)

    def _drop(self) -> None:
        done = min(self._given, self._searched)
        del self._buffer[:done]
        self._base += done
        self._given -= done
        self._searched -= done
        self._cleared = max(self._cleared - done, 0)
        self._wanted = max(self._wanted - done, 0)


def framed_share(data: bytes) -> float:
    """How much of `data` lies in frames, from 0 to 1."""
    splitter = Splitter()
    pieces = splitter.feed(data) + splitter.flush()
    return sum(len(raw) for protocol, raw in pieces if protocol != UNKNOWN) / max(len(data), 1)
