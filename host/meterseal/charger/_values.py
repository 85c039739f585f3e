"""Field values, to and from text. A field has one name and one type in all three protocols."""

import base64
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any

from meterseal._errors import InputError
from meterseal.charger._message import KOREA

HIDDEN = "(hidden)"
UNITS = ("energy_unit_wh", "money_unit_won", "price_unit_won", "soc_unit_percent")

_UNIT_OF = {
    **dict.fromkeys(("energy_wh", "requested_wh", "interval_wh", "day_wh"), "energy_unit_wh"),
    **dict.fromkeys(("cost_won", "requested_won", "interval_won", "approved_won", "cancelled_won"), "money_unit_won"),
    **dict.fromkeys(("price", "prices"), "price_unit_won"),
    "soc": "soc_unit_percent",
}
_TIMES = frozenset(
    {"sent_at", "updated_at", "started_at", "ended_at", "raised_at", "cleared_at", "paid_at", "valid_from"}
    | {"server_time", "control_from", "control_until"}
)
_INTEGERS = frozenset({"mode", "new_mode", "status", "outlet", "size", "offset", "index"})
_TIME = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)[ T]?(\d\d):?(\d\d):?(\d\d)", re.ASCII)
_DURATION = re.compile(r"(\d\d)([0-5]\d)([0-5]\d)|(\d{1,3}):([0-5]?\d):([0-5]?\d)", re.ASCII)
_NUMBER = re.compile(r"\d{1,10}(\.\d{1,20})?", re.ASCII)


class Unscaled(str):
    """A quantity whose unit is not configured. It can be shown, and is never used as a number."""


def tidy(number: Decimal) -> Decimal:
    """Without trailing zeros or an exponent, so that equal numbers print alike."""
    return Decimal(f"{number.normalize():f}")


@dataclass(frozen=True)
class Dialect:
    """How one protocol, as one operator uses it, writes its values."""

    units: Mapping[str, Decimal] = field(default_factory=dict)
    codes: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    punctuated: bool = False
    """Whether times are written with colons, and prices between slashes."""

    @property
    def _between(self) -> str:
        return "/" if self.punctuated else ","

    def read_all(self, texts: Mapping[str, str], problems: list[str]) -> dict[str, Any]:
        """Leaves out what is empty or unreadable. A problem never quotes the value, which may be a card number."""
        fields = {}
        for name, text in texts.items():
            try:
                if text.strip() and (value := self._read(name, text.strip())) is not None:
                    fields[name] = value
            except ValueError as error:
                problems.append(f"the field {name} {error}")
        return fields

    def _read(self, name: str, text: str) -> Any:
        if name == "prices":
            return tuple(self._quantity(name, price.strip()) for price in text.split(self._between))
        if name in _UNIT_OF:
            return self._quantity(name, text)
        if name in _TIMES:
            return _time(text)
        if name in self.codes:
            return self.codes[name].get(_integer(text), f"code {_integer(text)}")
        if name in _INTEGERS:
            return _integer(text)
        if name == "authorised":
            return _integer(text) == 1
        if name == "duration":
            return _seconds(text)
        if name == "block":
            try:
                return base64.b64decode(text, validate=True)
            except ValueError:
                raise ValueError("is not base64") from None
        return HIDDEN if name == "secret" else text

    def _quantity(self, name: str, text: str) -> Decimal | Unscaled:
        if not _NUMBER.fullmatch(text):
            raise ValueError("is no number")
        if _UNIT_OF[name] not in self.units:
            return Unscaled(f"{text} (unit not set)")
        value = tidy(Decimal(text) * self.units[_UNIT_OF[name]])
        if name == "soc" and value > 100:
            raise ValueError("is over 100%; check soc_unit_percent")
        return value

    def write(self, name: str, value: Any) -> str:
        if value is None:
            return ""
        if name in _UNIT_OF:
            return self._between.join(self._counts(name, part) for part in (value if name == "prices" else [value]))
        if name in _TIMES:
            return format(value.astimezone(KOREA), "%Y%m%d %H:%M:%S" if self.punctuated else "%Y%m%d%H%M%S")
        if name in self.codes:
            return str(code_of(self.codes[name], value, name))
        if name == "duration":
            parts = (value // 3600, value // 60 % 60, value % 60)
            return (":" if self.punctuated else "").join(f"{part:02d}" for part in parts)
        if name == "block":
            return base64.b64encode(value).decode()
        return str(int(value) if name == "authorised" else value)

    def _counts(self, name: str, value: Decimal | int) -> str:
        if _UNIT_OF[name] not in self.units:
            raise InputError(f"the field {name} needs a unit; set {_UNIT_OF[name]} in the configuration")
        return str(tidy(Decimal(value) / self.units[_UNIT_OF[name]]))


def code_of(table: Mapping[int, str], name: str, what: str) -> int:
    """The way back from a table's name, or from `code 9` for a row that it lacks."""
    for code, known in table.items():
        if known == name:
            return code
    if found := re.fullmatch(r"code ([0-9]{1,20})", name):
        return int(found[1])
    raise InputError(f"no code is known for the {what.replace('_', ' ')} {name!r}")


def name_of(table: Mapping[int, str], code: int) -> str:
    return table.get(code, f"code {code}")


def _integer(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,20}", text):
        raise ValueError("is no whole number")
    return int(text)


def _time(text: str) -> datetime | None:
    if not text.strip("0"):
        return None
    if re.fullmatch(r"[0-9]{8}", text):
        raise ValueError("is a date without a time")
    try:
        if (found := _TIME.fullmatch(text)) and 1970 <= int(found[1]) <= 2199:
            year, month, day, hour, minute, second = map(int, found.groups())
            return datetime(year, month, day, hour, minute, second, tzinfo=KOREA)
    except ValueError:
        pass
    raise ValueError("is no time")


def _seconds(text: str) -> int:
    if not (found := _DURATION.fullmatch(text)):
        raise ValueError("is no duration")
    hours, minutes, seconds = (int(part) for part in found.groups() if part)
    return hours * 3600 + minutes * 60 + seconds
