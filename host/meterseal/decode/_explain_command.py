"""A short command APDU, taken apart."""

from typing import NamedTuple, Self

from meterseal._errors import InputError
from meterseal.card._t0 import HEADER
from meterseal.decode._explain_notes import Notes


class Command(NamedTuple):
    cla: int
    ins: int
    p1: int
    p2: int
    data: bytes = b""
    le: int | None = None

    @classmethod
    def parse(cls, raw: bytes, notes: Notes) -> Self:
        """A wrong Lc is noted, and the data taken as it is."""
        if len(raw) < HEADER - 1:
            raise InputError(f"a command has at least 4 bytes, not {len(raw)}")
        cla, ins, p1, p2 = raw[:4]
        if len(raw) <= HEADER:
            return cls(cla, ins, p1, p2, b"", raw[4] or 256 if len(raw) == HEADER else None)
        lc, body = raw[4], raw[HEADER:]
        if len(body) not in (lc, lc + 1):
            notes.problems.append(f"Lc is {lc}, but {len(body)} bytes follow")
            return cls(cla, ins, p1, p2, body[:0xFF])
        return cls(cla, ins, p1, p2, body[:lc], body[lc] or 256 if body[lc:] else None)

    @property
    def header(self) -> bytes:
        """With its Lc, as a MAC covers it."""
        return bytes([self.cla, self.ins, self.p1, self.p2, len(self.data)])

    def sized(self, *sizes: int) -> bytes:
        if len(self.data) not in sizes:
            raise InputError(f"the command needs {' or '.join(map(str, sizes))} bytes of data, not {len(self.data)}")
        return self.data
