"""What the meter remembers outside its chips, and the file in which it does."""

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, Self

from meterseal import _files

METER_FILE = _files.Format("meter file", version=2)
FILE_NAME = "meter.json"

Kind = Literal["local", "remote"]
"""A meter's kind of fee control."""


@dataclass
class Service:
    """What belongs to the present customer. A preset card wipes it. Times are ISO text."""

    opened: bool = False
    bound_card: str = ""
    retired_cards: list[str] = field(default_factory=list)
    illegal_cards: int = 0
    unfinished: dict[str, str] = field(default_factory=dict)
    """For each kind of flow, the one that has begun to change the ESAM and has not ended, so that it can resume."""
    skipped_settings: int = 0
    """The purchase whose settings were left on the card for want of the programming switch."""
    frozen_prices: list[Any] = field(default_factory=list)
    """Both sets of tariffs and their switch time as they were before such a flow. They are billed until one ends."""
    card_age: int = 0
    """Of the bound card, from its manifest."""
    arriving: dict[str, Any] = field(default_factory=dict)
    """On a guarded meter, from just before a card's recharge until its outcome is known: count, card and settings."""
    unwritten: dict[str, str] = field(default_factory=dict)
    """Settings that are in force though the ESAM lacks them: by file, its bytes in hex, with dots for all others."""

    energy: dict[str, int] = field(default_factory=dict)
    """Wh as measured, by tariff."""
    step_period: str = ""
    step_energy: int = 0
    charged: int = 0
    """All that was ever consumed, in hundred-thousandths of a fen, so that nothing is lost to rounding."""
    debited: int = 0
    """How many fen of that have been taken from the ESAM."""
    debit_under_way: list[int] = field(default_factory=list)
    """The amount and the balance before it, from just before a debit until its answer."""
    last_debit: str = ""
    last_query: str = ""

    exhausted: bool = False
    alarm2_answered: bool = False
    relay_test: bool = False

    def bind(self, serial: str, age: int = 0) -> None:
        if self.bound_card not in ("", serial):
            self.retired_cards.append(self.bound_card)
        self.bound_card, self.card_age, self.opened = serial, age, True


@dataclass
class Seal:
    """What a meter with an eSeal remembers of its firmware."""

    eseal: str
    """The card's name, like `State.esam`."""
    pinned_key: str
    policy: dict[str, Any]
    slots: list[dict[str, Any] | None]
    """For a slot that may boot: its firmware's identifier and release, and where in it the image starts.

    "unconfirmed" is there from its activation until the eSeal has proved that it is confirmed.
    """
    physical: int
    """The HDLC address."""
    active: int = 0
    activating: bool = False
    activations: int = 0
    progress: dict[str, Any] = field(default_factory=dict)
    security_log: list[list[str]] = field(default_factory=list)
    """What DLMS refused, oldest first: time, event, detail."""
    signs_receipts: bool = False
    """Whether the eSeal signs a receipt for CONFIRM. Its first one sets this, at sealing, and nothing clears it."""

    @property
    def spare(self) -> int:
        return 1 - self.active


@dataclass
class State:
    kind: Kind = "local"
    esam: str = ""
    """The ESAM's card name. A sim:FILE is named from the meter's folder; version 1 did so only for one inside it."""
    place: str = ""
    """Where the folder was when its chips were last found. Version 1 lacks it."""
    esam_serial: str = ""
    address: str = ""
    clock_offset: float = 0
    last_broadcast: str = ""
    items: dict[str, str] = field(default_factory=dict)
    """The parameters of the second and third class that have been written: DI and value, in hex."""
    programming_count: int = 0
    programming_events: list[list[str]] = field(default_factory=list)
    """The last ten, newest first: time, operator, DI."""
    bad_macs: int = 0
    suspended_on: str = ""
    guarded: bool = False
    """As the ESAM said when the meter was built."""
    wrong_macs_on: str = ""
    wrong_macs: dict[str, int] = field(default_factory=dict)
    broadcast_drift: float = 0
    """The seconds by which broadcasts have moved the clock since it was last set with authority."""
    remote_trip: bool = False
    remote_alarm: bool = False
    keep_power: bool = False
    service: Service = field(default_factory=Service)
    seal: Seal | None = None

    @classmethod
    def load(cls, folder: Path) -> Self:
        return METER_FILE.load(folder / FILE_NAME, cls._decode)

    @classmethod
    def parse(cls, data: bytes) -> Self:
        return METER_FILE.parse(data, "in memory", cls._decode)

    @classmethod
    def _decode(cls, document: dict[str, Any]) -> Self:
        known = {each.name: document[each.name] for each in fields(cls) if each.name in document}
        known["service"] = Service(**document["service"])
        known["seal"] = document.get("seal") and Seal(**document["seal"])
        return cls(**known)

    def dump(self) -> bytes:
        return METER_FILE.dump(asdict(self))
