"""The three codecs behind one door: a frame's first byte tells its protocol. Nothing here does I/O."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from meterseal._errors import InputError
from meterseal.charger import _gs, _kepco, _ministry
from meterseal.charger._message import MOST_DATA, Message, Protocol
from meterseal.charger._settings import Config


@dataclass(frozen=True)
class Codec:
    protocol: Protocol
    start: bytes
    """A regular expression for a frame's first bytes, which include its length."""
    header: int
    trailer: int
    size: Callable[[bytes], int]
    is_framed: Callable[[bytes], bool]
    parse: Callable[[bytes, Config], Message]
    build: Callable[[Message, Config], bytes]
    from_charger: Callable[[str, bool], bool]

    @property
    def longest(self) -> int:
        return self.header + MOST_DATA + self.trailer


_BY_OPENER = {
    opener: Codec(name, m.START, m.HEADER, trailer, m.size, m.is_framed, m.parse, m.build, m.from_charger)
    for opener, name, m, trailer in (
        (0x02, _ministry.PROTOCOL, _ministry, 3),
        (0x00, _kepco.PROTOCOL, _kepco, 1),
        (0x7E, _gs.PROTOCOL, _gs, 33),
    )
}
CODECS = {codec.protocol: codec for codec in _BY_OPENER.values()}
_START = re.compile(b"|".join(codec.start for codec in CODECS.values()), re.DOTALL)
_LONGEST_START = 28
_SLICE = 4096


def codec_of(frame: bytes) -> Codec:
    return _BY_OPENER[frame[0]]


def parse(frame: bytes, config: Config) -> Message:
    """Whatever is wrong inside a whole frame, its CRC or MAC included, is listed in the message's `problems`."""
    if not _START.match(frame):
        raise InputError("it does not start like a frame of the Ministry, KEPCO or GS Caltex")
    codec = codec_of(frame)
    if codec.size(frame) > codec.longest:
        raise InputError(f"the frame declares more than the limit of {MOST_DATA:,} bytes of data")
    if codec.size(frame) != len(frame) or not codec.is_framed(frame):
        raise InputError("the frame does not end where its length says")
    return codec.parse(frame, config)


def build(message: Message, config: Config) -> bytes:
    try:
        return CODECS[message.protocol].build(message, config)
    except OverflowError as error:
        raise InputError(f"the ID {message.id} does not fit the frame") from error


def from_charger(message: Message) -> bool:
    return CODECS[message.protocol].from_charger(message.command, message.is_reply)


def payload(frame: bytes) -> bytes:
    codec = codec_of(frame)
    return frame[codec.header : -codec.trailer]


class FrameReader:
    """Finds frames of all three protocols in a stream, and skips everything else.

    A damaged length must not hold up the message that is resent after it. So every possible start is followed at once,
    and the first to end as a frame wins, however the stream is cut up. At most one frame's worth of bytes is held.
    """

    def __init__(self) -> None:
        self._buffer = b""
        self.skipped = 0
        """How many bytes were in no frame: noise, and damaged or oversized frames."""

    @property
    def held(self) -> int:
        """How many bytes may yet become a frame."""
        return len(self._buffer)

    def feed(self, data: bytes) -> list[bytes]:
        """The frames that these bytes complete."""
        return [frame for at in range(0, len(data), _SLICE) for frame in self._scan(data[at : at + _SLICE])]

    def _scan(self, data: bytes) -> list[bytes]:
        seen, buffer = len(self._buffer), self._buffer + data
        spans, carried, at = [], set(), 0
        while found := _START.search(buffer, at):
            start, at = found.start(), found.start() + 1
            codec = _BY_OPENER[buffer[start]]
            size = codec.size(found[0])
            if size <= codec.longest and (start, size) not in carried:
                spans.append((start + size, start))
                if codec.protocol == "ministry" and found[0][21:23] == b"i1":
                    carried.add((start + _ministry.CARRIED_AT, size - _ministry.CARRIED_AT - codec.trailer))
        frames, used = [], 0
        for end, start in sorted(spans):
            if start >= used and seen < end <= len(buffer) and _is_sound(frame := buffer[start:end]):
                frames.append(frame)
                self.skipped += start - used
                used = end
        waiting = [start for end, start in spans if start >= used and end > len(buffer)]
        keep = min([*waiting, max(used, len(buffer) - _LONGEST_START + 1)])
        self.skipped += keep - used
        self._buffer = buffer[keep:]
        return frames


def _is_sound(frame: bytes) -> bool:
    codec = codec_of(frame)
    return codec.is_framed(frame) and (codec.protocol != "ministry" or _ministry.crc_passes(frame))
