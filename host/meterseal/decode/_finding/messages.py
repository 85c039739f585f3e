"""Puts rows together into messages. Each direction of each port is a stream of its own.

A row that neither starts nor carries on a frame may be a bare message, and is held until the next row shows whether it
goes on. All other bytes go through a splitter. Messages come out in the order in which they began.
"""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from meterseal.decode._finding import bare
from meterseal.decode._finding.framing import FRAMERS, UNKNOWN, Piece, Splitter, starts_like
from meterseal.decode._row import TX, Row

_LONGEST_BARE = 0x10000 + 8
_MOST_STREAMS = 64
_MOST_WAITING = 2000
_MOST_WAITING_BYTES = 1 << 20
_WRAPPED = 16
_FRAMED = {framer.protocol for framer in FRAMERS}


class Message(NamedTuple):
    order: tuple[int, int]
    protocol: str
    raw: bytes
    row: Row
    """The one in which it begins."""
    rivals: tuple[str, ...] = ()
    """Other protocols that fit as well."""


@dataclass
class _Stream:
    splitter: Splitter = field(default_factory=Splitter)
    fed: int = 0
    marks: deque[tuple[int, int, Row]] = field(default_factory=deque)
    """For each row with bytes in the splitter: the offset of its end, its serial number, and the row."""


class Assembler:
    def __init__(self, protocol: str | None) -> None:
        self._protocol = protocol
        self._streams: dict[tuple[str, str | None], _Stream] = {}
        self._held: list[tuple[int, Row]] = []
        self._bytes = bytearray()
        self._waiting: list[tuple[tuple[int, int], int, Message]] = []
        self._waiting_bytes = 0
        self._count = 0
        self._asked: dict[str, Row] = {}
        """By port, the command or reset that has had no answer yet."""

    def read(self, rows: Iterable[Row]) -> Iterator[Message]:
        for serial, row in enumerate(rows):
            self._take(serial, row)
            yield from self._release()
        self._close_held()
        for stream in self._streams.values():
            self._flush(stream)
        yield from self._release()

    def _take(self, serial: int, row: Row) -> None:
        if self._held and not self._carries_on(row):
            self._close_held()
        if row.kind == "reset":
            self._ask(row)
        elif row.kind:
            self._queue(Message((serial, 0), row.kind, row.data, row))
        elif not self._held and self._is_framed(row):
            self._feed(serial, row)
        else:
            self._held.append((serial, row))
            self._bytes += row.data
            if len(self._bytes) > _LONGEST_BARE:
                self._close_held()

    def _is_framed(self, row: Row) -> bool:
        if self._protocol:
            return self._protocol in _FRAMED and self._begins_or_continues(row)
        asked = self._asked.get(row.label)
        if asked and asked.direction != row.direction and bare.ends_in_status(row.data):
            return False
        return self._begins_or_continues(row) or (row.joined and self._stream(row).fed > 0 and not asked)

    def _begins_or_continues(self, row: Row) -> bool:
        start = starts_like(row.data)
        if start and self._protocol in (None, start[0]):
            return True
        return self._stream(row).splitter.expects(row.data)

    def _carries_on(self, row: Row) -> bool:
        first, last = self._held[0][1], self._held[-1][1]
        if row.kind or (row.label, row.direction) != (first.label, first.direction):
            return False
        if row.joined and not (bare.is_command(bytes(self._bytes)) and bare.ends_in_status(row.data[:3])):
            return True
        if starts_like(row.data) or row.time != first.time:
            return False
        if bare.is_unfinished(bytes(self._bytes)):
            return len(last.data) >= _WRAPPED or not bare.readings(row.data)
        # Text that was wrapped at a fixed width: full lines, and then a rest that means nothing alone.
        return len(row.data) <= len(last.data) == len(first.data) >= _WRAPPED and not bare.readings(row.data)

    def _close_held(self) -> None:
        if not self._held:
            return
        held, data = self._held, bytes(self._bytes)
        self._held, self._bytes = [], bytearray()
        serial, first = held[0]
        protocols = [self._protocol] if self._protocol else self._readings(data, first)
        if not protocols or len(data) > _LONGEST_BARE:
            for serial, row in held:
                self._feed(serial, row)
            return
        self._flush(self._stream(first))
        protocol = protocols[0]
        if protocol == "apdu" and self._protocol and self._is_reply(data, first):
            protocol = "apdu-reply"
        self._asked.pop(first.label, None)
        if protocol == "apdu":
            self._ask(first)
        self._queue(Message((serial, 0), protocol, data, first, tuple(protocols[1:])))

    def _is_reply(self, data: bytes, row: Row) -> bool:
        asked = self._asked.get(row.label)
        if not asked or not bare.ends_in_status(data):
            return False
        return asked.direction != row.direction or not bare.is_command(data)

    def _readings(self, data: bytes, row: Row) -> list[str]:
        asked = self._asked.get(row.label)
        if asked and asked.kind == "reset" and asked.direction != row.direction:
            return ["atr"]
        alone = bare.readings(data)
        if self._is_reply(data, row):
            return ["apdu-reply"]
        if row.direction == TX and (row.shown or (not alone and bare.has_command_header(data))):
            return ["apdu"]
        if row.direction == TX and len(alone) > 1:
            return [protocol for protocol in alone if protocol != "apdu-reply"]
        return alone

    def _ask(self, row: Row) -> None:
        if len(self._asked) >= _MOST_STREAMS:
            del self._asked[next(iter(self._asked))]
        self._asked[row.label] = row

    def _stream(self, row: Row) -> _Stream:
        key = (row.label, row.direction)
        if key not in self._streams:
            if len(self._streams) >= _MOST_STREAMS:
                self._flush(self._streams.pop(next(iter(self._streams))))
            self._streams[key] = _Stream()
        return self._streams[key]

    def _feed(self, serial: int, row: Row) -> None:
        stream = self._stream(row)
        stream.fed += len(row.data)
        stream.marks.append((stream.fed, serial, row))
        self._place(stream, stream.splitter.cut(row.data))

    def _flush(self, stream: _Stream) -> None:
        if stream.marks:
            self._place(stream, stream.splitter.finish())

    def _place(self, stream: _Stream, pieces: list[Piece]) -> None:
        marks = stream.marks
        for piece in pieces:
            while marks[0][0] <= piece.offset:
                marks.popleft()
            _, serial, row = marks[0]
            if piece.protocol != UNKNOWN:
                self._asked.pop(row.label, None)
            self._queue(Message((serial, piece.offset), piece.protocol, piece.raw, row))
        while marks and marks[0][0] <= stream.splitter.given:
            marks.popleft()

    def _queue(self, message: Message) -> None:
        self._count += 1
        self._waiting_bytes += len(message.raw)
        heapq.heappush(self._waiting, (message.order, self._count, message))

    def _release(self) -> Iterator[Message]:
        while self._waiting:
            serial = self._waiting[0][0][0]
            earlier = [stream for stream in self._streams.values() if stream.marks and stream.marks[0][1] < serial]
            if earlier:
                if len(self._waiting) < _MOST_WAITING and self._waiting_bytes < _MOST_WAITING_BYTES:
                    return
                self._flush(min(earlier, key=lambda stream: stream.marks[0][1]))  # it has fallen silent in mid-frame
                continue
            message = heapq.heappop(self._waiting)[2]
            self._waiting_bytes -= len(message.raw)
            yield message
