"""A message of any of the three protocols, and what of it may be shown."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from typing import Any, Literal

from meterseal._errors import InputError

Protocol = Literal["ministry", "kepco", "gs"]
PROTOCOLS: tuple[Protocol, ...] = ("ministry", "kepco", "gs")
KOREA = timezone(timedelta(hours=9))
"""No frame names a time zone. Korea has one, and no summer time."""
MOST_DATA = 8192

_PERSONAL = frozenset({"card", "payment_card", "vehicle_number", "customer_number", "customer_name"})
_OPAQUE = frozenset({"tail", "block", "carried", "parameters"})


@dataclass(frozen=True)
class Message:
    protocol: Protocol
    charger: str
    command: str
    """The Ministry's instruction (`a1`, for its reply too), KEPCO's command ID, or a name for GS Caltex's code."""
    id: int
    """The sequence number or message ID, which a reply repeats."""
    sent_at: datetime | None
    fields: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """Energy in Wh, money in won, prices in won per kWh, SOC in percent. Card numbers are whole here."""
    is_reply: bool = False
    header: Mapping[str, Any] = field(default_factory=dict)
    """What only this protocol's header has."""
    problems: tuple[str, ...] = ()
    check: Literal["passed", "failed", "unchecked", "none"] = "none"
    """Of the CRC or MAC. KEPCO's frames have neither."""


def require_room(data: bytes) -> bytes:
    if len(data) > MOST_DATA:
        raise InputError(f"a frame holds {MOST_DATA:,} bytes of data, not {len(data):,}")
    return data


def mask(card: str) -> str:
    """Leaves the last four characters of a long number, and nothing of a short one."""
    return card[-4:].rjust(len(card), "*") if len(card) >= 12 else "*" * len(card)


def shown(fields: Mapping[str, Any], show_cards: bool) -> dict[str, Any]:
    return {name: _shown(name, value, show_cards) for name, value in fields.items()}


def _shown(name: str, value: Any, show_cards: bool) -> Any:
    if name in _OPAQUE:  # what we cannot interpret may hold a key
        return f"{len(value)} {'bytes' if isinstance(value, bytes) else 'characters'}"
    if show_cards or not isinstance(value, str):
        return value
    # With a wrong order of fields, a card number can turn up in any of them.
    return mask(value) if name in _PERSONAL else re.sub("[0-9]{16,}", lambda found: mask(found[0]), value)
