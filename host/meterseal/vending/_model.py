"""What the office's books hold."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from meterseal._errors import InputError
from meterseal.esam import MeterKeys, Settings

LINE, UNKNOWN = "line", "unknown"
"""Beside cards' serials, what may have carried a sale. After a loss of the books, anything may have."""
BY_LINE, BY_OTHERS, BLIND = 1, 2, 4
"""The bits of a note's `flags`."""
_LONGEST_REFERENCE = 64


@dataclass(frozen=True)
class Purchase:
    """One sale."""

    meter_number: str
    count: int
    amount: int
    """What the meter is credited, in fen."""
    sold_at: datetime
    settings: Settings
    preset: int = field(default=0, compare=False)
    """What the customer paid on top of that, for the credit that the meter was preset with."""
    reference: str | None = field(default=None, compare=False)
    repeated: bool = field(default=False, compare=False)
    """Whether an earlier call had sold it, under the same reference."""

    @property
    def paid(self) -> int:
        return self.amount + self.preset


@dataclass(frozen=True)
class Account:
    """A customer and his meter."""

    customer: str
    keys: MeterKeys
    purchase_count: int
    """That of the last purchase sold."""
    delivered: int
    """The count that the meter is thought to have. A hint for what to send next, and never money."""
    preset: int
    """The fen that a preset card put into the meter, which the first sale pays for (3.17.7)."""
    preset_count: int
    """The purchase count with which the meter left the factory."""
    hoarding_limit: int = 0
    """In fen, as the office set it or was told. 0 is none."""
    proofs: bool = False
    """Whether only what the meter proves counts as done."""


Proof = Literal["card", "unsent", "none", "recovered"]


@dataclass(frozen=True)
class Void:
    """A sale that was taken back."""

    purchase: Purchase
    voided_at: datetime
    proof: Proof
    """That the meter cannot get it: the card's; that it never left the office; none; or lost with the books."""
    repeated: bool = False


@dataclass(frozen=True)
class Sale:
    id: bytes
    customer: str
    purchase: Purchase
    state: Literal["live", "missed", "void", "closed"] = "live"
    """A missed one is paid for, but another has its count."""
    carriers: frozenset[str] = frozenset()
    """Each is noted before it is given the sale."""
    in_doubt: bool = False
    """It is from before a loss of the books, so it may have been voided since."""
    is_found: bool = False
    reference_digest: bytes | None = None
    void: Void | None = None
    is_blind: bool = False
    """It was made after such a loss, before the meter was heard, so its count may have been taken."""

    @property
    def count(self) -> int:
        return self.purchase.count


@dataclass(frozen=True)
class CardRecord:
    serial: bytes
    meter: str
    state: Literal["issuing", "new", "seen", "replaced"]
    has_journal: bool
    issued_at: int


def digest_of(reference: str | None) -> bytes | None:
    """A card has room only for this."""
    if reference is None:
        return None
    if (
        not (isinstance(reference, str) and reference.strip() and reference.isprintable())
        or reference[_LONGEST_REFERENCE:]
    ):
        raise InputError(f"a reference has 1 to {_LONGEST_REFERENCE} printable characters")
    return hashlib.sha256(reference.strip().encode()).digest()[:16]


def lost_void(digest: bytes) -> str:
    return f"a sale was made and voided, whose reference has the digest {digest.hex()}"


def vouched_gap(count: int) -> str:
    return f"the till's records were checked up to purchase {count}"


def seconds(time: datetime) -> int:
    return min(max(int(time.timestamp()), 0), 0xFFFFFFFF)
