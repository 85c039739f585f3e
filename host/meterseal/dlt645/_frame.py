"""Frames: 68, address 6, 68, control, length, data with 33 added, checksum, 16."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

from meterseal._errors import InputError

WILDCARD = "AAAAAAAAAAAA"
BROADCAST = "999999999999"
MOST_DATA = 255

# The upper bits of the control byte.
REPLY = 0x80
ABNORMAL = 0x40
MORE = 0x20

_HEADER = 10
_LONGEST = _HEADER + MOST_DATA + 2
_SLICE = 4096
_START = re.compile(rb"\x68(?=.{6}\x68..)", re.DOTALL)
_ADD_33 = bytes((byte + 0x33) & 0xFF for byte in range(256))
_REMOVE_33 = bytes((byte - 0x33) & 0xFF for byte in range(256))


class Function(IntEnum):
    """The lower five bits of the control byte."""

    SECURITY = 0x03
    SET_TIME = 0x08
    READ = 0x11
    READ_MORE = 0x12
    READ_ADDRESS = 0x13
    WRITE = 0x14
    WRITE_ADDRESS = 0x15
    CONTROL = 0x1C


@dataclass(frozen=True)
class Frame:
    """`address` reads as on the nameplate. `data` is in wire order, with the 33 removed."""

    address: str
    control: int
    data: bytes = b""

    def __post_init__(self) -> None:
        if not re.fullmatch("[0-9A-Fa-f]{12}", self.address):
            raise InputError(f"the address {self.address!r} must have 12 digits")
        if not 0 <= self.control <= 0xFF:
            raise InputError(f"the control code {self.control} is not a byte")
        if len(self.data) > MOST_DATA:
            raise InputError(f"a frame holds {MOST_DATA} bytes of data, not {len(self.data)}")
        object.__setattr__(self, "address", self.address.upper())

    @property
    def function(self) -> int:
        """The lower five bits of the control byte."""
        return self.control & 0x1F

    @property
    def is_reply(self) -> bool:
        return bool(self.control & REPLY)

    @property
    def is_refusal(self) -> bool:
        return bool(self.control & ABNORMAL)

    @property
    def has_more(self) -> bool:
        return bool(self.control & MORE)

    @property
    def di(self) -> int:
        """The data identifier that the data starts with."""
        return di_from_wire(self.data)

    def encode(self, preamble: int = 4) -> bytes:
        """The bytes to send, after `preamble` FE bytes that wake the receiver."""
        header = bytes([0x68, *bytes.fromhex(self.address)[::-1], 0x68, self.control, len(self.data)])
        body = header + self.data.translate(_ADD_33)
        return b"\xfe" * preamble + body + bytes([sum(body) & 0xFF, 0x16])


class FrameReader:
    """Finds frames in a stream, and skips everything else.

    68 and 16 also occur in noise and inside frames, so every possible start is followed at once, and the first to end
    in a right checksum wins. A false start therefore delays nothing, and it does not matter how the stream is cut up.
    """

    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that these bytes complete."""
        return [frame for at in range(0, len(data), _SLICE) for frame in self._scan(data[at : at + _SLICE])]

    def _scan(self, data: bytes) -> list[Frame]:
        seen, buffer = len(self._buffer), self._buffer + data
        starts = (match.start() for match in _START.finditer(buffer))
        frames, used = [], 0
        for end, start in sorted((start + _HEADER + buffer[start + _HEADER - 1] + 2, start) for start in starts):
            if start >= used and seen < end <= len(buffer) and buffer[end - 1] == 0x16:
                body = buffer[start : end - 2]
                if sum(body) & 0xFF == buffer[end - 2]:
                    frames.append(Frame(body[6:0:-1].hex(), body[8], body[_HEADER:].translate(_REMOVE_33)))
                    used = end
        self._buffer = buffer[used:][1 - _LONGEST :]
        return frames


def selects(pattern: str, address: str) -> bool:
    """Whether a frame for `pattern` is meant for `address`. AA may stand for any number of the upper bytes."""
    return address.endswith(re.sub("^(AA)+", "", pattern))


def require_own_address(address: str) -> str:
    if not re.fullmatch("[0-9]{12}", address) or address == BROADCAST:
        raise InputError(f"a meter cannot have the address {address!r}; give 12 digits that are not all 9")
    return address


def reverse_fields(data: bytes, sizes: Iterable[int], what: str) -> bytes:
    """From natural order to wire order, or back: each field is reversed, and the fields keep their places."""
    fields, at = [], 0
    for size in sizes:
        fields.append(data[at : at + size][::-1])
        at += size
    if at != len(data):
        raise InputError(f"{what} needs {at} bytes, not {len(data)}")
    return b"".join(fields)


def di_to_wire(di: int) -> bytes:
    if not 0 <= di <= 0xFFFFFFFF:
        raise InputError(f"the data identifier {di:X} does not have four bytes")
    return di.to_bytes(4, "little")


def di_from_wire(data: bytes) -> int:
    """The data identifier that a frame's data starts with."""
    if len(data) < 4:
        raise InputError("the frame is too short for a data identifier")
    return int.from_bytes(data[:4], "little")
