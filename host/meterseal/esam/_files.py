"""The terms in which a profile is declared: files with their access rules, and grants."""

from dataclasses import asdict, dataclass
from enum import IntEnum
from typing import Any

from meterseal._commands import EsamCommand
from meterseal._errors import InputError
from meterseal._layout import Layout
from meterseal.esam.layouts import Framed
from meterseal.keys import Role

MAC_LENGTH = 4
FIRST_PART = 240


class Kind(IntEnum):
    """How a file is stored. The two parts of a banked one take effect together."""

    BINARY = 1
    BANKED = 2
    WALLET = 3
    COUNTER = 4
    KEY_BLOCKS = 5
    KEYS = 6
    GIVEN = 7


class Write(IntEnum):
    """What a write to a file needs."""

    NEVER = 0
    FREE = 1
    MAC = 2
    MAC_AUTHENTICATED = 3
    ENCRYPTED = 4
    ENCRYPTED_WITH_LENGTH = 5
    KEY_INFORMATION = 6


@dataclass(frozen=True)
class File:
    """A file of the ESAM or of a card, and who may write it."""

    id: int
    name: str
    holds: type[Layout] | int
    """Its layout, or just its size."""
    write: Write = Write.NEVER
    key: Role = Role.MASTER
    kind: Kind = Kind.BINARY

    @property
    def size(self) -> int:
        """In bytes."""
        if isinstance(self.holds, int):
            return self.holds
        return self.holds.file_size() if issubclass(self.holds, Framed) else self.holds.span()[1]

    def parse(self, data: bytes) -> Any:
        """The whole file as its layout, or as it is if it has none. The frame is not checked."""
        if isinstance(self.holds, int):
            return data
        return self.holds.from_file(data, checked=False) if issubclass(self.holds, Framed) else self.holds.parse(data)

    def explain(self, data: bytes) -> dict[str, Any]:
        """The whole file's fields by name; or, since anyone can write some files, its `data` and a `problem`."""
        if isinstance(self.holds, int):
            return {"data": data.rstrip(b"\0")}
        try:
            fields = asdict(self.parse(data))
        except InputError as error:
            return {"data": data, "problem": str(error)}
        return {name: field for name, field in fields.items() if name not in ("reserved", "nothing")}

    def descriptor(self) -> bytes:
        """What creates it, when a chip is issued."""
        readable = self.kind is not Kind.KEYS
        return bytes([self.id, self.kind, *self.size.to_bytes(2), readable, self.write, self.key.number])

    def parts(self) -> list[tuple[int, int]]:
        """The offset and length of each piece in which the whole file moves."""
        return [(start, min(FIRST_PART, self.size - start)) for start in range(0, self.size, FIRST_PART)]

    def write_header(self, offset: int, length: int) -> bytes:
        """The header of an UPDATE BINARY with a MAC."""
        return EsamCommand.UPDATE_BINARY_MAC.header(0x80 | self.id, offset, length + MAC_LENGTH)


class For(IntEnum):
    """Whom a chip makes a MAC for. For `ANY_METER` the command names the meter by its factor."""

    OWN_METER = 1
    ANY_METER = 2
    CARD = 3
    MASTER = 4


Condition = tuple[int, int, int]
"""An offset into file 1, a mask, and the value that the masked byte must have."""

ALWAYS: Condition = (0, 0, 0)


@dataclass(frozen=True)
class Grant:
    """One thing that a chip will MAC. To a meter, a card's grant is also the recipe for copying that thing."""

    receiver: For
    file: File
    offset: int
    header: bytes
    key: Role
    when: Condition = ALWAYS
    bound: bool = False
    """Whether the MAC covers the card's purchase count too."""

    def _entry(self) -> bytes:
        return bytes(
            [self.receiver, self.file.id, self.offset, *self.header, self.key.number | self.bound << 7, *self.when]
        )

    def holds(self, first_file: bytes) -> bool:
        """Whether the card will give this MAC now, judged by the flags in its file 1."""
        offset, mask, value = self.when
        return first_file[offset] & mask == value
