"""The terms in which a profile is declared: files with their access rules, and grants."""

from dataclasses import dataclass
from enum import IntEnum

from meterseal._layout import Layout
from meterseal.esam._layouts import Framed
from meterseal.keys import Role

MAC_LENGTH = 4
FIRST_PART = 240


def role_number(role: Role) -> int:
    return list(Role).index(role)


class Kind(IntEnum):
    BINARY = 1
    BANKED = 2
    WALLET = 3
    COUNTER = 4
    KEY_BLOCKS = 5
    KEYS = 6


class Write(IntEnum):
    NEVER = 0
    FREE = 1
    MAC = 2
    MAC_AUTHENTICATED = 3
    ENCRYPTED = 4
    ENCRYPTED_WITH_LENGTH = 5
    KEY_INFORMATION = 6


@dataclass(frozen=True)
class File:
    id: int
    name: str
    holds: type[Layout] | int
    """Its layout, or just its size."""
    write: Write = Write.NEVER
    key: Role = Role.MASTER
    kind: Kind = Kind.BINARY

    @property
    def size(self) -> int:
        if isinstance(self.holds, int):
            return self.holds
        return self.holds._file_size() if issubclass(self.holds, Framed) else self.holds._span()[1]

    def descriptor(self) -> bytes:
        readable = self.kind is not Kind.KEYS
        return bytes([self.id, self.kind, *self.size.to_bytes(2), readable, self.write, role_number(self.key)])

    def parts(self) -> list[tuple[int, int]]:
        """The offset and length of each piece in which the whole file moves."""
        return [(start, min(FIRST_PART, self.size - start)) for start in range(0, self.size, FIRST_PART)]

    def write_header(self, offset: int, length: int) -> bytes:
        """The header of an UPDATE BINARY with a MAC."""
        return bytes([0x04, 0xD6, 0x80 | self.id, offset, length + MAC_LENGTH])


class For(IntEnum):
    """Whom a chip makes a MAC for; see the applet's class Grants."""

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

    def entry(self) -> bytes:
        return bytes([self.receiver, self.file.id, self.offset, *self.header, role_number(self.key), *self.when])

    def holds(self, first_file: bytes) -> bool:
        offset, mask, value = self.when
        return first_file[offset] & mask == value
