"""Short command APDUs (ISO/IEC 7816-4) and the ATR (7816-3), built and taken apart."""

from collections.abc import Sequence
from functools import reduce
from operator import xor
from typing import NamedTuple, Self

from meterseal._errors import InputError

HEADER = 5
Apdu = bytes | Sequence[int]


def as_bytes(command: Apdu) -> bytes:
    if isinstance(command, bytes):
        return command
    try:
        return bytes(iter(command))  # bytes(5) would be five zeros
    except (TypeError, ValueError) as error:
        raise InputError("an APDU is bytes, or a list of integers from 0 to 255; for hex use bytes.fromhex") from error


def apdu(header: bytes, data: bytes = b"", le: int | None = None) -> bytes:
    """A short APDU. `le` is None when no data is expected, and 256 for as much as there is."""
    if len(data) > 0xFF or not 0 < (1 if le is None else le) <= 256:
        raise InputError("a command carries at most 255 bytes, and asks for 1 to 256")
    return header + (bytes([len(data)]) + data if data else b"") + (b"" if le is None else bytes([le & 0xFF]))


class Command(NamedTuple):
    cla: int
    ins: int
    p1: int
    p2: int
    data: bytes = b""
    le: int | None = None

    @classmethod
    def parse(cls, raw: bytes, problems: list[str] | None = None) -> Self:
        """A wrong Lc is added to the problems, and the data taken as it is."""
        if len(raw) < HEADER - 1:
            raise InputError(f"a command has at least 4 bytes, not {len(raw)}")
        cla, ins, p1, p2 = raw[:4]
        if len(raw) <= HEADER:
            return cls(cla, ins, p1, p2, b"", raw[4] or 256 if len(raw) == HEADER else None)
        lc, body = raw[4], raw[HEADER:]
        if len(body) not in (lc, lc + 1):
            if problems is not None:
                problems.append(f"Lc is {lc}, but {len(body)} bytes follow")
            return cls(cla, ins, p1, p2, body[:0xFF])
        return cls(cla, ins, p1, p2, body[:lc], body[lc] or 256 if body[lc:] else None)

    @property
    def header(self) -> bytes:
        """With its Lc, as a MAC covers it."""
        return bytes([self.cla, self.ins, self.p1, self.p2, len(self.data)])

    def encode(self) -> bytes:
        return apdu(self.header[:4], self.data, self.le)

    def sized(self, *sizes: int) -> bytes:
        if len(self.data) not in sizes:
            raise InputError(f"the command needs {' or '.join(map(str, sizes))} bytes of data, not {len(self.data)}")
        return self.data


def check_byte(data: bytes) -> int:
    return reduce(xor, data, 0)


class Atr(NamedTuple):
    length: int
    """Of the whole ATR. While only its start is known, this is a lower bound beyond that start."""
    interface: dict[str, int]
    """Such as TA1 and TC2."""
    has_check_byte: bool

    @property
    def protocol(self) -> int:
        """The T of the protocol that the card speaks without a PPS."""
        return self.interface.get("TA2", self.interface.get("TD1", 0)) & 0x0F


def parse_atr(atr: bytes) -> Atr:
    """Clause 8.2. Takes the start of an ATR too."""
    interface: dict[str, int] = {}
    at, level, checked = 2, 1, False
    present, historical = divmod(atr[1], 16) if len(atr) > 1 else (0, 0)
    while present:
        names = [f"T{letter}{level}" for bit, letter in enumerate("ABCD") if present >> bit & 1]
        interface.update(zip(names, atr[at:], strict=False))
        present, protocol = divmod(interface.get(f"TD{level}", 0), 16)
        at, level, checked = at + len(names), level + 1, checked or protocol != 0
    return Atr(at + historical + checked, interface, checked)
