"""The prices and parameters that a card can carry to a meter."""

import hashlib
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from meterseal._errors import InputError
from meterseal.esam.layouts import FLAG_OTHERS, FLAG_TARIFFS1, FLAG_TARIFFS2, TARIFF_COUNT, PresetParameters, Tariffs

_OTHERS = ("alarm1", "alarm2", "ct_ratio", "pt_ratio")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What is None stays as it is in the meter, but the update flags of table 7.6 come in groups.

    The second tariffs travel with the switch time, and the alarms with both ratios.
    Prices are in ten-thousandths of a yuan per kWh, and alarms in fen. Tariffs past the last given cost the same as it.
    """

    tariffs1: tuple[int, ...] | None = None
    tariffs2: tuple[int, ...] | None = None
    switch_time: datetime | None = None
    alarm1: int | None = None
    alarm2: int | None = None
    ct_ratio: int | None = None
    pt_ratio: int | None = None

    def __post_init__(self) -> None:
        for prices in (self.tariffs1, self.tariffs2):
            if prices is not None and not 0 < len(prices) <= TARIFF_COUNT:
                raise InputError(f"a set of tariffs has 1 to {TARIFF_COUNT} prices, not {len(prices)}")
            if any(not 0 <= price < 10**8 for price in prices or ()):
                raise InputError("a price is 0 to 9,999.9999 yuan per kWh")
        if self.switch_time and self.tariffs2 is None:
            raise InputError("a switch time travels with the second set of tariffs; give those too")
        if self.switch_time and (self.switch_time.second or self.switch_time.microsecond or self.switch_time.tzinfo):
            raise InputError("a switch time is in the meter's local time, to the minute")
        if 0 in (self.ct_ratio, self.pt_ratio):
            raise InputError("a transformer ratio is at least 1")
        if self.alarm1 and self.alarm2 and self.alarm1 < self.alarm2:
            raise InputError("alarm 1 must not be lower than alarm 2")
        self._tariff_files()
        PresetParameters(**self._parameters()).build()

    def given(self) -> dict[str, Any]:
        """The fields that are not None."""
        return {field.name: value for field in fields(self) if (value := getattr(self, field.name)) is not None}

    @property
    def flags(self) -> int:
        """The update flags of the groups that they touch."""
        others = any(name in self.given() for name in _OTHERS)
        return bool(self.tariffs1) * FLAG_TARIFFS1 | bool(self.tariffs2) * FLAG_TARIFFS2 | others * FLAG_OTHERS

    def digest(self) -> bytes:
        """Sixteen bytes, the same for all settings that a card holds alike."""
        files = (PresetParameters(**self._parameters()).build(), *self._tariff_files().values())
        return hashlib.sha256(b"".join(files)).digest()[:16]

    def _parameters(self) -> dict[str, Any]:
        """The fields of a parameter file that these settings give."""
        given = {name: value for name, value in self.given().items() if not name.startswith("tariffs")}
        return {"flags": self.flags, **given}

    def _tariff_files(self) -> dict[str, bytes]:
        sets = {"tariffs1": self.tariffs1, "tariffs2": self.tariffs2}
        return {name: Tariffs.of(prices).to_file() for name, prices in sets.items() if prices}
