"""What an operator has to tell us, because no frame does."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

from meterseal.charger import _names


@dataclass(frozen=True)
class Ministry:
    units: Mapping[str, Decimal] = field(default_factory=dict)
    card_width: int | None = None
    payments: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Kepco:
    separator: str = "|"
    encoding: str = "cp949"
    requests: Mapping[str, tuple[str, ...]] = field(default_factory=lambda: _names.KEPCO_REQUESTS)
    replies: Mapping[str, tuple[str, ...]] = field(default_factory=lambda: _names.KEPCO_REPLIES)
    reply_port: int | None = None


@dataclass(frozen=True)
class Gs:
    units: Mapping[str, Decimal] = field(default_factory=dict)
    payments: Mapping[int, str] = field(default_factory=dict)
    encoding: str = "utf-8"
    elements: Mapping[str, str] = field(default_factory=lambda: _names.GS_ELEMENTS)
    mac_key: bytes | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Tariff:
    version: str
    valid_from: datetime
    prices: tuple[Decimal, ...]
    """Won per kWh, for each hour of the day."""


@dataclass(frozen=True)
class Charger:
    vendor: str | None = None
    model: str | None = None
    reply_port: int | None = None


@dataclass(frozen=True)
class Config:
    """Get one from `read_config`. `Config()` knows no unit, card or tariff."""

    _ministry: Ministry = field(default_factory=Ministry)
    _kepco: Kepco = field(default_factory=Kepco)
    _gs: Gs = field(default_factory=Gs)
    _cards: frozenset[str] = field(default=frozenset(), repr=False)
    _tariff: Tariff | None = None
    _chargers: Mapping[str, Charger] = field(default_factory=dict)
    _firmware: bytes | None = field(default=None, repr=False)

    def _reply_port(self, charger: str) -> int | None:
        """Where a KEPCO charger of the stateless style listens. None for one that keeps its connection."""
        own = self._chargers.get(charger, Charger()).reply_port
        return (self._kepco.reply_port if own is None else own) or None
