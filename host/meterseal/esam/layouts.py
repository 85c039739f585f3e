"""What the files of the ESAM and the cards hold. Table numbers are those of the State Grid text.

Money is in fen, and a price is in ten-thousandths of a yuan per kWh.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import Annotated, ClassVar, Self

from construct import Array, Bytes, BytesInteger

from meterseal._errors import InputError
from meterseal._layout import BYTE, WORD, Layout, adapt, bcd, bcd_time, digits

__all__ = [
    "FLAG_OTHERS",
    "FLAG_TARIFFS1",
    "FLAG_TARIFFS2",
    "FRAME_HEADER",
    "NOBODY",
    "AddedCredit",
    "Counter",
    "EsamParameters",
    "FieldParameters",
    "Framed",
    "Given",
    "Guard",
    "Instruction",
    "KeyCardInformation",
    "KeyInformation",
    "Manifest",
    "MeterNumberRange",
    "NextMeterNumber",
    "Note",
    "PresetParameters",
    "Tariffs",
    "UserParameters",
    "WriteBack",
]

NOBODY = "000000000000"
"""The customer or meter number of a file that has none yet."""
TARIFF_COUNT = 63
FRAME_HEADER = 4
"""How many bytes of a framed file come before its fields."""

FLAG_TARIFFS1, FLAG_TARIFFS2, FLAG_OTHERS = 0x01, 0x02, 0x80
"""The update flags of table 7.6."""


class CardType(IntEnum):
    """Table 7.1, and the ESAM. The value is the profile's number in the applet."""

    ESAM = 0
    USER = 1
    KEY_LOAD = 2
    KEY_RESTORE = 3
    FIELD_PARAMETER = 4
    READ_BACK = 5
    PRESET = 6
    METER_NUMBER = 7
    ADD_CREDIT = 8
    RELAY_TEST = 9

    def __str__(self) -> str:
        return self.name.lower().replace("_", "-")


class UserCardType(IntEnum):
    """3.17.3."""

    OPENING = 1
    PURCHASE = 2
    REPLACEMENT = 3

    def __str__(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Framed(Layout):
    """A layout that is stored inside the frame of 6.2: 68, command, length, data, checksum, 16."""

    _command: ClassVar[int] = 0x01

    @classmethod
    def place(cls, first: str, last: str | None = None) -> tuple[int, int]:
        """Like `span`, within the file."""
        offset, length = cls.span(first, last)
        return FRAME_HEADER + offset, length

    @classmethod
    def file_size(cls) -> int:
        """With the frame."""
        return FRAME_HEADER + cls.span()[1] + 2

    def to_file(self, command: int | None = None) -> bytes:
        """In its frame."""
        data = self.build()
        counted = bytes([command or self._command]) + len(data).to_bytes(2) + data
        return b"\x68" + counted + bytes([sum(counted) & 0xFF, 0x16])

    @classmethod
    def from_file(cls, file: bytes, *, checked: bool = True) -> Self:
        """An ESAM's files are changed field by field and their frames left alone, so those are read unchecked."""
        data = file[FRAME_HEADER:-2]
        frame = (file[:1], file[2:4], file[-2:])
        if checked and frame != (b"\x68", len(data).to_bytes(2), bytes([sum(file[1:-2]) & 0xFF, 0x16])):
            raise InputError("the file's frame or checksum is wrong")
        return cls.parse(data)


@dataclass(frozen=True)
class FieldParameters(Framed):
    """Table 7.17. Each of the next three parameter files goes on where the one before it ends."""

    _command = CardType.FIELD_PARAMETER
    user_type: Annotated[int, BYTE] = 2
    flags: Annotated[int, BYTE] = 0
    field_card_version: Annotated[int, WORD] = 0
    switch_time: Annotated[datetime | None, bcd_time(5)] = None
    reserved: Annotated[int, BYTE] = 0


@dataclass(frozen=True)
class PresetParameters(FieldParameters):
    """Table 7.32."""

    _command = CardType.PRESET
    alarm1: Annotated[int, bcd(4)] = 0
    alarm2: Annotated[int, bcd(4)] = 0
    ct_ratio: Annotated[int, bcd(3)] = 1
    pt_ratio: Annotated[int, bcd(3)] = 1


@dataclass(frozen=True)
class UserParameters(PresetParameters):
    """Table 7.5."""

    _command = CardType.USER
    meter_number: Annotated[str, digits(6)] = NOBODY
    customer: Annotated[str, digits(6)] = NOBODY
    card_type: Annotated[int, bcd(1)] = 0


@dataclass(frozen=True)
class EsamParameters(UserParameters):
    """Table 6-5."""

    authentication_minutes: Annotated[int, bcd(2)] = 5


@dataclass(frozen=True)
class Tariffs(Framed):
    """Table 6-6."""

    prices: Annotated[tuple[int, ...], adapt(Array(TARIFF_COUNT, bcd(4)), tuple, list, "63 of 4 bytes, BCD")] = (
        0,
    ) * TARIFF_COUNT

    @classmethod
    def of(cls, prices: Sequence[int]) -> Self:
        """Tariffs past the last that is given cost the same as it."""
        return cls((*prices, *[prices[-1]] * TARIFF_COUNT)[:TARIFF_COUNT])


@dataclass(frozen=True)
class Wallet(Layout):
    """Tables 6-4 and 7.7. On a user card the amount is that of one purchase."""

    amount: Annotated[int, WORD] = 0
    count: Annotated[int, WORD] = 0


@dataclass(frozen=True)
class Counter(Layout):
    """Table 7.14."""

    uses: Annotated[int, WORD] = 0


@dataclass(frozen=True)
class KeyInformation(Layout):
    """Tables 6-8 and 6-9. `keys` is how many were changed by card, or which one was changed remotely."""

    production: Annotated[int, BYTE] = 0
    remote: Annotated[int, BYTE] = 0
    keys: Annotated[int, BYTE] = 0
    version: Annotated[int, BYTE] = 0

    @classmethod
    def local(cls, version: int) -> Self:
        """What file 5 holds after a key card of this version."""
        return cls(production=int(version > 0), remote=0, keys=6, version=version)


_KEY_INFORMATION = adapt(Bytes(4), KeyInformation.parse, KeyInformation.build, "as KeyInformation")


@dataclass(frozen=True)
class WriteBack(Framed):
    """Tables 6-10 and 7.10: what the meter tells the office through the customer's card."""

    _command = 0x11
    user_type: Annotated[int, BYTE] = 0
    ct_ratio: Annotated[int, bcd(3)] = 0
    pt_ratio: Annotated[int, bcd(3)] = 0
    meter_number: Annotated[str, digits(6)] = NOBODY
    customer: Annotated[str, digits(6)] = NOBODY
    balance: Annotated[int, WORD] = 0
    count: Annotated[int, WORD] = 0
    overdraft: Annotated[int, bcd(4)] = 0
    key_information: Annotated[KeyInformation, _KEY_INFORMATION] = KeyInformation()
    illegal_cards: Annotated[int, bcd(3)] = 0
    time: Annotated[datetime | None, bcd_time(5)] = None


@dataclass(frozen=True)
class Note(Layout):
    """Our own addition to a user card: what the office knew when it last wrote, for one that has lost its books."""

    ledger: Annotated[bytes, Bytes(8)] = bytes(8)
    meter_number: Annotated[str, digits(6)] = NOBODY
    issued_at: Annotated[int, WORD] = 0
    delivered: Annotated[int, WORD] = 0
    sale: Annotated[bytes, Bytes(8)] = bytes(8)
    count: Annotated[int, WORD] = 0
    amount: Annotated[int, WORD] = 0
    preset: Annotated[int, WORD] = 0
    sold_at: Annotated[int, WORD] = 0
    flags: Annotated[int, BYTE] = 0
    reference: Annotated[bytes, Bytes(16)] = bytes(16)
    settings: Annotated[bytes, Bytes(16)] = bytes(16)
    voided: Annotated[bytes, Bytes(8)] = bytes(8)
    voided_at: Annotated[int, WORD] = 0
    voided_reference: Annotated[bytes, Bytes(16)] = bytes(16)


@dataclass(frozen=True)
class Given(Layout):
    """Our own addition to a user card: the highest purchase count whose MAC it has given out."""

    count: Annotated[int, WORD] = 0


@dataclass(frozen=True)
class Manifest(Layout):
    """Our own addition to a user card: digests of all that a meter reads from it. A newer card has a higher `age`."""

    age: Annotated[int, WORD] = 0
    card: Annotated[bytes, Bytes(12)] = bytes(12)
    tariffs: Annotated[bytes, Bytes(12)] = bytes(12)

    @classmethod
    def of(cls, age: int, serial: bytes, parameters: bytes, purchase: bytes, tariffs: bytes = b"") -> Self:
        """From whole files. `tariffs` are those whose flags are set."""
        return cls(age, *(hashlib.sha256(each).digest()[:12] for each in (serial + parameters + purchase, tariffs)))


@dataclass(frozen=True)
class Guard(Layout):
    """The answer to GET DATA 02."""

    is_on: Annotated[int, BYTE] = 0
    highest_version: Annotated[int, BYTE] = 0
    count_closed: Annotated[int, BYTE] = 0
    wrong_tries: Annotated[int, BytesInteger(2)] = 0


@dataclass(frozen=True)
class KeyCardInformation(Framed):
    """Table 7.13."""

    key_information: Annotated[KeyInformation, _KEY_INFORMATION] = KeyInformation()


@dataclass(frozen=True)
class MeterNumberRange(Framed):
    """Table 7.38."""

    _command = CardType.METER_NUMBER
    first: Annotated[str, digits(6)] = NOBODY
    last: Annotated[str, digits(6)] = NOBODY


@dataclass(frozen=True)
class NextMeterNumber(Framed):
    """Table 7.39."""

    _command = 0x17
    reserved: Annotated[bytes, Bytes(26)] = bytes(26)
    meter_number: Annotated[str, digits(6)] = NOBODY


@dataclass(frozen=True)
class AddedCredit(Framed):
    """Table 7.42."""

    _command = CardType.ADD_CREDIT
    amount: Annotated[int, WORD] = 0
    count: Annotated[int, WORD] = 0


@dataclass(frozen=True)
class Instruction(Framed):
    """Tables 7.23 and 7.45: a frame that only says which card this is."""

    nothing: Annotated[bytes, Bytes(0)] = b""
