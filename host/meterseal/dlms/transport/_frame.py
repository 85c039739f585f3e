"""HDLC frames of type 3: 7E, format and length 2, destination, source, control, HCS, information, FCS, 7E.

Nothing is escaped, so 7E also occurs inside frames, and only the length says where one ends.
"""

import re
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import Self

from meterseal._errors import InputError

FLAG = b"\x7e"
FINAL = 0x10
"""The bit of the control byte that gives the turn to the other side: poll from a client, final from a server."""
LONGEST = 0x7FF + 2

_FORMAT = 0xA000
_SEGMENTED = 0x0800
_LONGEST_HEADER = 14
_START = re.compile(rb"\x7e[\xa0-\xaf]")
# The lowest bit marks the last byte of an address.
_MORE = b"[%s]" % re.escape(bytes(range(0, 256, 2)))
_LAST = b"[%s]" % re.escape(bytes(range(1, 256, 2)))
_ADDRESS = b"((?:%s{3}|%s)?%s)" % (_MORE, _MORE, _LAST)
_HEADER = re.compile(_START.pattern + b"." + _ADDRESS + _ADDRESS + b"(.)(..)", re.DOTALL)
_MIRROR = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def checksum(data: bytes) -> bytes:
    """CRC-16/X-25 in wire order. It is the mirror image of the CRC that binascii has, which runs in C."""
    return (crc_hqx(data.translate(_MIRROR), 0xFFFF) ^ 0xFFFF).to_bytes(2).translate(_MIRROR)


class FrameKind(IntEnum):
    """The control byte, with its counters and its poll/final bit at zero."""

    INFORMATION = 0x00
    RR = 0x01
    RNR = 0x05
    UI = 0x03
    DM = 0x0F
    DISC = 0x43
    UA = 0x63
    SNRM = 0x83
    FRMR = 0x87
    UNKNOWN = 0xFF


def _kind(control: int) -> FrameKind:
    bare = 0 if not control & 1 else control & (0xEF if control & 2 else 0x0F)
    return next((kind for kind in FrameKind if kind == bare), FrameKind.UNKNOWN)


_KINDS = tuple(map(_kind, range(256)))


@dataclass(frozen=True)
class HdlcAddress:
    """A client or logical device (`upper`) and a physical device (`lower`). `size` defaults to the least that fits."""

    upper: int
    lower: int | None = None
    size: int = 0

    def __post_init__(self) -> None:
        parts = (self.upper,) if self.lower is None else (self.upper, self.lower)
        if not self.size:
            object.__setattr__(self, "size", 1 if self.lower is None else 2 if max(parts) <= 0x7F else 4)
        if self.size not in ((1,) if self.lower is None else (2, 4)) or min(parts) < 0 or max(parts) > self.everyone:
            raise InputError(f"{self} is no HDLC address of size {self.size}; parts go to 127, or 16383 in size 4")

    def __str__(self) -> str:
        return str(self.upper) if self.lower is None else f"{self.upper}/{self.lower}"

    @property
    def everyone(self) -> int:
        """The value that stands for all stations, in either part of an address of this size."""
        return 0x3FFF if self.size == 4 else 0x7F

    def selects(self, station: "HdlcAddress") -> bool:
        """Whether a frame for this address is meant for `station`."""
        return self.upper in (station.upper, self.everyone) and self.lower in (station.lower, self.everyone, None)

    def encode(self) -> bytes:
        if self.lower is None:
            return bytes([self.upper << 1 | 1])
        if self.size == 2:
            return bytes([self.upper << 1, self.lower << 1 | 1])
        return bytes([self.upper >> 7 << 1, self.upper << 1 & 0xFF, self.lower >> 7 << 1, self.lower << 1 & 0xFF | 1])


@lru_cache(maxsize=256)
def _address(data: bytes) -> HdlcAddress:
    if len(data) == 4:
        return HdlcAddress(data[0] << 6 | data[1] >> 1, data[2] << 6 | data[3] >> 1, 4)
    return HdlcAddress(data[0] >> 1, data[1] >> 1 if len(data) == 2 else None)


@dataclass(frozen=True)
class HdlcFrame:
    """`information` includes the three LLC bytes that stand before an APDU's first segment."""

    destination: HdlcAddress
    source: HdlcAddress
    control: int
    information: bytes = b""
    segmented: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.control <= 0xFF:
            raise InputError(f"the control field {self.control} is not a byte")
        if self._length + 2 > LONGEST:
            raise InputError(f"{len(self.information)} bytes of information do not fit one HDLC frame")

    @property
    def _length(self) -> int:
        return 5 + self.destination.size + self.source.size + (len(self.information) + 2 if self.information else 0)

    @property
    def kind(self) -> FrameKind:
        return _KINDS[self.control]

    @property
    def ns(self) -> int | None:
        """The number of this frame, if it is an I frame."""
        return None if self.control & 1 else self.control >> 1 & 7

    @property
    def nr(self) -> int | None:
        """The number of the I frame that the sender expects next, unless this frame is unnumbered."""
        return None if self.control & 3 == 3 else self.control >> 5

    @property
    def final(self) -> bool:
        return bool(self.control & FINAL)

    def encode(self) -> bytes:
        form = _FORMAT | _SEGMENTED * self.segmented | self._length
        body = form.to_bytes(2) + self.destination.encode() + self.source.encode() + bytes([self.control])
        if self.information:
            body += checksum(body) + self.information
        return b"".join((FLAG, body, checksum(body), FLAG))

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """One whole frame with both flags. Raises ChecksumError if only a checksum is wrong, else InputError."""
        header = _HEADER.match(data)
        if not header:
            raise InputError("this is no HDLC frame: it must start with 7E, Ax, a length and two addresses")
        if len(data) != _size(header):
            raise InputError(f"the HDLC frame declares {_size(header)} bytes with its flags, but has {len(data)}")
        if data[-1:] != FLAG or len(data) - header.end() in (0, 2, 3):
            raise InputError("the HDLC frame does not end in an FCS and 7E")
        segmented = bool(data[1] << 8 & _SEGMENTED)
        frame = cls(
            _address(bytes(header[1])), _address(bytes(header[2])), header[3][0], data[header.end() : -3], segmented
        )
        if frame.information and header[4] != (right := _header_checksum(header)):
            raise ChecksumError("HCS", header[4], right, frame)
        if data[-3:-1] != (right := checksum(data[1:-3])):
            raise ChecksumError("FCS", data[-3:-1], right, frame)
        return frame


class ChecksumError(InputError):
    """`field` is "HCS" or "FCS", the values are in wire order, and `frame` is what the bytes say otherwise."""

    def __init__(self, field: str, found: bytes, expected: bytes, frame: HdlcFrame) -> None:
        super().__init__(field, found, expected, frame)
        self.field = field
        self.found = found
        self.expected = expected
        self.frame = frame

    def __str__(self) -> str:
        return f"the {self.field} is {self.found.hex().upper()}, but should be {self.expected.hex().upper()}"


def _size(header: re.Match[bytes]) -> int:
    return (int.from_bytes(header[0][1:3]) & 0x7FF) + 2


def _header_checksum(header: re.Match[bytes]) -> bytes:
    return checksum(header[0][1:-2])


class HdlcReader:
    """Finds frames in a stream, and skips everything else. It keeps less than one frame.

    A length is believed only once the header's checksum is right, so noise does not hold up the frames behind it.
    """

    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[HdlcFrame]:
        """The frames that these bytes complete."""
        buffer, frames, at = self._buffer + data, [], 0
        while found := _START.search(buffer, at):
            at = found.start()
            header = _HEADER.match(buffer, at)
            if not header and len(buffer) - at < _LONGEST_HEADER:
                break
            if not header or header[4] != _header_checksum(header) or _size(header) <= len(header[0]):
                at += 1
                continue
            end = at + _size(header)
            if end > len(buffer):
                break
            try:
                frames.append(HdlcFrame.parse(buffer[at:end]))
            except ChecksumError:
                pass  # skipped whole, so that its information is not searched for frames
            except InputError:
                at += 1
                continue
            at = end - 1  # the closing flag may also open the next frame
        else:
            at = max(len(buffer) - 1, 0)
        self._buffer = buffer[at:]
        return frames

    def reset(self) -> None:
        """Give up on a frame that was cut short."""
        self._buffer = b""
