"""Wrapper frames: version 0001, source port, destination port and length, of two bytes each, and then the APDU."""

import struct
from dataclasses import dataclass
from typing import Self

from meterseal._errors import InputError

VERSION = b"\x00\x01"
ALL_STATIONS = 0x7F

_HEADER = struct.Struct(">2sHHH")
_MOST = 0xFFFF
LONGEST = _HEADER.size + _MOST


@dataclass(frozen=True)
class WrapperFrame:
    source: int
    destination: int
    apdu: bytes

    def __post_init__(self) -> None:
        if not (0 <= self.source <= _MOST and 0 <= self.destination <= _MOST):
            raise InputError(f"the wrapper's ports go from 0 to {_MOST}, unlike {self.source} or {self.destination}")
        if len(self.apdu) > _MOST:
            raise InputError(f"a wrapper frame holds {_MOST} bytes, not {len(self.apdu)}")

    def encode(self) -> bytes:
        return _HEADER.pack(VERSION, self.source, self.destination, len(self.apdu)) + self.apdu

    @classmethod
    def parse(cls, data: bytes) -> Self:
        if len(data) < _HEADER.size or not data.startswith(VERSION):
            raise InputError("this is no wrapper frame: it must start with 0001, two ports and a length")
        _, source, destination, length = _HEADER.unpack_from(data)
        if len(data) != _HEADER.size + length:
            raise InputError(f"the wrapper frame declares {length} bytes, but has {len(data) - _HEADER.size}")
        return cls(source, destination, data[_HEADER.size :])


@dataclass(frozen=True)
class Oversized:
    """The header of a frame whose APDU is over the limit, and is skipped as it comes."""

    source: int
    destination: int


class WrapperReader:
    """Cuts a stream into frames. There is no checksum, so noise is skipped only if it has no 0001 in it."""

    def __init__(self, max_apdu: int = _MOST) -> None:
        self._max_apdu = max_apdu
        self._buffer = bytearray()
        self._to_skip = 0

    def feed(self, data: bytes) -> list[WrapperFrame]:
        """The frames that these bytes complete."""
        return [event for event in self.events(data) if isinstance(event, WrapperFrame)]

    def events(self, data: bytes) -> list[WrapperFrame | Oversized]:
        """As `feed`, and also the frames that are over the limit, as soon as their headers have come."""
        buffer = self._buffer
        buffer += data
        events: list[WrapperFrame | Oversized] = []
        while True:
            skipped = min(self._to_skip, len(buffer))
            self._to_skip -= skipped
            start = buffer.find(VERSION, skipped)
            del buffer[: start if start >= 0 else max(skipped, len(buffer) - 1)]
            if len(buffer) < _HEADER.size:
                return events
            _, source, destination, length = _HEADER.unpack_from(buffer)
            end = _HEADER.size + length
            if length > self._max_apdu:
                events.append(Oversized(source, destination))
            elif end <= len(buffer):
                events.append(WrapperFrame(source, destination, bytes(buffer[_HEADER.size : end])))
            else:
                return events
            self._to_skip = end
