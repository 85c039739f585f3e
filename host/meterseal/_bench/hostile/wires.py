"""What a shim knows of a line: its framing, and nothing of what any message means."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from meterseal.dlt645 import Frame, FrameReader

Side = Literal["request", "reply"]
SIDES: tuple[Side, ...] = ("request", "reply")
RESET = b""
"""The request that a card answers with its ATR."""

_CHUNK, _SINGLY, _HEAD, _TAIL = 4, 8, 48, 8
_SELECT = 0xA4
_BROADCAST = b"\x99" * 6


class Message(NamedTuple):
    request: bytes
    reply: bytes
    """Empty for silence."""

    def on(self, side: Side) -> bytes:
        return self.request if side == "request" else self.reply


class Field(NamedTuple):
    start: int
    end: int

    def of(self, message: bytes) -> bytes:
        return message[self.start : self.end]

    def put(self, message: bytes, value: bytes) -> bytes:
        return message[: self.start] + value + message[self.end :]


class Wire(ABC):
    lowest: int
    """Which byte of a number is its lowest."""

    @abstractmethod
    def kind(self, request: bytes) -> str:
        """The same for requests that ask the same, in any run."""

    @abstractmethod
    def header(self, message: bytes, side: Side) -> list[Field]: ...

    @abstractmethod
    def body(self, message: bytes, side: Side) -> Field: ...

    def chunks(self, message: bytes, side: Side) -> list[Field]:
        """The body in fours, and its first bytes singly too. Of a long one, only both ends."""
        start, end = self.body(message, side)
        fours = (at for at in range(start, end, _CHUNK) if at < start + _HEAD or at + _CHUNK > end - _TAIL)
        found = [Field(at, min(at + _CHUNK, end)) for at in fours]
        return list(dict.fromkeys(found + [Field(at, at + 1) for at in range(start, min(start + _SINGLY, end))]))

    def mended(self, before: bytes, after: bytes, side: Side) -> bytes:
        """A changed message, with its checksums right again."""
        return after

    def is_greeting(self, request: bytes) -> bool:
        """Whether a second peer needs this too, to be able to take over later."""
        return False


class CardWire(Wire):
    """Whole APDUs. The shim does T=0 by itself on the card's side."""

    lowest = -1

    def kind(self, request: bytes) -> str:
        return request[:4].hex().upper() or "reset"

    def header(self, message: bytes, side: Side) -> list[Field]:
        if side == "reply":
            return [Field(len(message) - 2, len(message))] if message else []
        return [Field(at, at + 1) for at in range(len(message) if len(message) <= 5 else 4)]

    def body(self, message: bytes, side: Side) -> Field:
        if side == "reply":
            return Field(0, max(len(message) - 2, 0))
        return Field(5, 5 + message[4]) if len(message) > 5 else Field(0, 0)

    def mended(self, before: bytes, after: bytes, side: Side) -> bytes:
        """A file in its frame: 68, command, length 2, data, checksum, 16."""
        start, end = self.body(before, side)
        checksum = start + 4 + int.from_bytes(before[start + 2 : start + 4])
        if checksum + 2 <= end and (before[start], before[checksum + 1]) == (0x68, 0x16):
            return Field(checksum, checksum + 1).put(after, bytes([sum(after[start + 1 : checksum]) & 0xFF]))
        return after

    def is_greeting(self, request: bytes) -> bool:
        return request == RESET or request[1] == _SELECT


class BusWire(Wire):
    """A frame as address 6, control and data. Its length and checksum are made anew when it is sent."""

    lowest = 0

    def kind(self, request: bytes) -> str:
        """The control code and the upper three bytes of the DI. A broadcast has no DI."""
        return (request[6:7] + request[10:7:-1] * (request[:6] != _BROADCAST)).hex().upper()

    def header(self, message: bytes, side: Side) -> list[Field]:
        return [Field(0, 6), Field(6, 7)] if message else []

    def body(self, message: bytes, side: Side) -> Field:
        return Field(7, len(message)) if message else Field(0, 0)


def unframed(data: bytes) -> bytes:
    frames = FrameReader().feed(data)
    return bytes.fromhex(frames[0].address) + bytes([frames[0].control]) + frames[0].data if frames else b""


def framed(message: bytes) -> bytes:
    return Frame(message[:6].hex(), message[6], message[7:]).encode() if message else b""
