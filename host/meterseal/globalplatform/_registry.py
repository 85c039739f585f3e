"""What a card says that it holds: the replies to GET STATUS."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from meterseal._errors import CardError

Kind = Literal["manager", "applet", "package"]
DEFAULT_SELECTED = 0x04

_CARD_STATES = {0x01: "ready", 0x07: "initialised", 0x0F: "secured", 0x7F: "locked", 0xFF: "terminated"}
_MALFORMED = "the card's list of its contents is malformed; try GlobalPlatformPro"


@dataclass(frozen=True)
class Entry:
    """An application or a package on a card. `default` says that the card selects it at reset."""

    kind: Kind
    aid: bytes
    state: str
    default: bool


def parse_tagged(kind: Kind, data: bytes) -> list[Entry]:
    templates = [dict(_objects(value)) for tag, value in _objects(data) if tag == 0xE3]
    if not all(fields.get(0x4F) and fields.get(0x9F70) for fields in templates):
        raise CardError(_MALFORMED)
    return [_entry(kind, each[0x4F], each[0x9F70][0], (each.get(0xC5) or b"\0")[0]) for each in templates]


def parse_untagged(kind: Kind, data: bytes) -> list[Entry]:
    """The form of cards before GlobalPlatform 2.2."""
    entries = []
    while data:
        aid, data = _take(data[1:], data[0])
        (life_cycle, privileges), data = _take(data, 2)
        entries.append(_entry(kind, aid, life_cycle, privileges))
    return entries


def _entry(kind: Kind, aid: bytes, life_cycle: int, privileges: int) -> Entry:
    if kind == "package":
        return Entry(kind, aid, "loaded", False)
    if kind == "manager":
        state = _CARD_STATES.get(life_cycle, "unknown")
    else:
        state = "locked" if life_cycle & 0x80 else "selectable" if life_cycle & 0x04 else "installed"
    return Entry(kind, aid, state, bool(privileges & DEFAULT_SELECTED))


def _objects(data: bytes) -> Iterator[tuple[int, bytes]]:
    """BER-TLV, with tags of one or two bytes."""
    while data:
        tag, data = _take(data, 2 if data[0] & 0x1F == 0x1F else 1)
        length, data = _take(data, 1)
        if length[0] > 0x80:
            length, data = _take(data, length[0] & 0x7F)
        value, data = _take(data, int.from_bytes(length))
        yield int.from_bytes(tag), value


def _take(data: bytes, count: int) -> tuple[bytes, bytes]:
    if len(data) < count:
        raise CardError(_MALFORMED)
    return data[:count], data[count:]
