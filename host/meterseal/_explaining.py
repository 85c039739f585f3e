"""What is found out about one message, and how values are shown."""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from enum import Enum
from typing import Any, Generic, TypeVar

from meterseal._errors import MetersealError
from meterseal._layout import Layout
from meterseal._text import secret, spaced_hex

Span = tuple[int, int]
Fields = dict[str, Any]
_T = TypeVar("_T")

TO_THE_END = 1 << 32
_LONGEST_SHOWN = 72
_UNITS = {
    **dict.fromkeys(("amount", "balance", "overdraft", "alarm1", "alarm2"), "fen"),
    **dict.fromkeys(("minutes", "authentication_minutes"), "min"),
    "prices": "0.0001 yuan/kWh",
    "size": "bytes",
}


@dataclasses.dataclass(frozen=True)
class Decoded:
    """One message, explained. It holds no secret. Equal frames may share `fields`, so copy before changing them."""

    protocol: str
    """dlt645, hdlc, wrapper, xdlms, apdu, atr, certificate, card-file or unknown."""
    valid: bool
    summary: str
    """A label that is short enough for an arrow in a sequence diagram."""
    fields: dict[str, Any]
    """Ready for JSON. A quantity is text, with its unit."""
    problems: tuple[str, ...] = ()
    hex: str = ""
    is_reply: bool = False
    line: int | None = None
    time: str | None = None
    direction: str | None = None


class Notes:
    """Filled in step by step, so that what was understood before a malformed part is kept. Secrets are marked first."""

    def __init__(self, protocol: str, summary: str = "") -> None:
        self.protocol = protocol
        self.summary = summary or protocol
        self.fields: Fields = {}
        self.problems: list[str] = []
        self.secrets: list[Span] = []
        self.is_reply = False

    def finish(self, raw: bytes) -> Decoded:
        shown = _without(raw, self.secrets) if self.secrets else spaced_hex(raw)
        problems = tuple(self.problems)
        return Decoded(self.protocol, not problems, self.summary, self.fields, problems, shown, self.is_reply)

    @contextmanager
    def guarded(self, raw: bytes, stray_secrets: Callable[[bytes], list[Span]]) -> Iterator[None]:
        """What is wrong with the bytes becomes a problem. Where nothing was understood, any secret may be anywhere."""
        try:
            yield
        except MetersealError as error:
            self.problems.append(str(error))
            if not self.fields:
                self.secrets += stray_secrets(raw)


def _without(raw: bytes, secrets: Iterable[Span]) -> str:
    parts, at = [], 0
    for start, end in sorted(secrets):
        start, end = max(start, at), min(end, len(raw))
        if start < end:
            parts += [spaced_hex(raw[at:start]), secret(raw[start:end])]
            at = end
    return " ".join(filter(None, [*parts, spaced_hex(raw[at:])]))


class Recent(Generic[_T]):
    """State by name. The one that was used longest ago makes room."""

    def __init__(self, most: int, new: Callable[[], _T]) -> None:
        self._most, self._new = most, new
        self._kept: OrderedDict[Hashable, _T] = OrderedDict()

    def __getitem__(self, name: Hashable) -> _T:
        if name in self._kept:
            self._kept.move_to_end(name)
        else:
            self[name] = self._new()
        return self._kept[name]

    def __setitem__(self, name: Hashable, value: _T) -> None:
        self._kept[name] = value
        if len(self._kept) > self._most:
            self._kept.popitem(last=False)


def hexed(data: bytes) -> str:
    """The start of a long value is enough, because a message's hex has all of it."""
    if len(data) > _LONGEST_SHOWN:
        return f"{data[:16].hex().upper()}... ({len(data)} bytes)"
    return data.hex().upper()


def words(member: Enum) -> str:
    return str(member.name).lower().replace("_", " ")


def quantity(number: int, unit: str) -> str:
    """`unit` is that of the last digit, such as "0.01 kWh"."""
    step, _, name = ("0.01 yuan" if unit == "fen" else unit).rpartition(" ")
    if not step:
        return f"{number} {name}"
    places = len(step) - len("0.")
    whole, part = divmod(abs(number), 10**places)
    return f"{'-' * (number < 0)}{whole}.{part:0{places}d} {name}"


def shown(value: Any, unit: str = "") -> Any:
    """A value of one of our layouts, ready for JSON."""
    if isinstance(value, Enum):
        return str(value)
    if isinstance(value, int):
        return quantity(value, unit) if unit else value
    if isinstance(value, bytes):
        return hexed(value)
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, tuple | list):
        return [shown(item, unit) for item in value]
    if isinstance(value, dict):
        return {str(name): shown_as(name, item) for name, item in value.items()}
    return shown(vars(value)) if dataclasses.is_dataclass(value) else value


def shown_as(name: str, value: Any) -> Any:
    """The name of a layout's field implies its unit."""
    if name == "prices":
        return _runs(shown(value, _UNITS[name]))
    return shown(value, _UNITS.get(name, ""))


def _runs(prices: list[str]) -> list[str]:
    """Most of a file's 63 prices only repeat the last one in use."""
    used = len(prices)
    while used > 1 and prices[used - 1] == prices[used - 2]:
        used -= 1
    return prices[:used] + [f"and {len(prices) - used} more of the same"] * (used < len(prices))


def layout_fields(layout: type[Layout], data: bytes) -> Fields:
    fields: Fields = shown(layout.parse(data))
    return fields
