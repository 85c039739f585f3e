"""The data items that controls 11 and 14 read and write. One table builds, parses and explains them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from construct import BytesInteger, Construct

from meterseal._errors import InputError
from meterseal._layout import BYTE, bcd, bcd_time, decode, digits, encode
from meterseal.dlt645 import _formats as formats
from meterseal.dlt645._frame import reverse_fields

NO_DI = 0xFFFFFFFF
"""What fills the unused places of a programming record."""


@dataclass(frozen=True)
class Item:
    """A number counts in `unit`. `write_class` is 0 for read-only, 1 for PA 99, 2 for PA 98 and 3 for PA 02 or 04."""

    di: int
    name: str
    codec: Construct = field(repr=False)
    unit: str = ""
    write_class: int = 0
    most_entries: int = 0  # of a table or block, whose value is a tuple; 0 for a single value
    fields: tuple[int, ...] = ()  # the sizes of what is reversed separately, where that is not the whole entry

    def parse(self, natural: bytes) -> Any:
        """The value of these bytes."""
        size = self.codec.sizeof()
        starts = range(0, self._entries(natural) * size, size)
        values = tuple(decode(self.codec, natural[at : at + size], self.name) for at in starts)
        return values if self.most_entries else values[0]

    def build(self, value: Any) -> bytes:
        """The bytes of this value, as `Device.read` returns them."""
        if not self.most_entries:
            return encode(self.codec, value, self.name)
        if not isinstance(value, tuple | list) or not 1 <= len(value) <= self.most_entries:
            raise InputError(f"the item '{self.name}' needs 1 to {self.most_entries} entries")
        return b"".join(encode(self.codec, entry, self.name) for entry in value)

    def to_wire(self, natural: bytes) -> bytes:
        """Checks the length only."""
        return reverse_fields(natural, (self.fields or (self.codec.sizeof(),)) * self._entries(natural), self.name)

    def from_wire(self, wire: bytes) -> bytes:
        return self.to_wire(wire)

    def _entries(self, data: bytes) -> int:
        size: int = self.codec.sizeof()
        entries, rest = divmod(len(data), size)
        if rest or not 1 <= entries <= (self.most_entries or 1):
            times = f"1 to {self.most_entries} times " if self.most_entries else ""
            raise InputError(f"the item '{self.name}' needs {times}{size} bytes, not {len(data)}")
        return entries


_ENERGY, _PRICE, _MONEY = "0.01 kWh", "0.0001 yuan/kWh", "fen"


def _measurements() -> Iterator[Item]:
    # Combined energy can have the reverse direction subtracted, so it has a sign.
    for base, kind, codec in (0x00000000, "combined", formats.signed(4)), (0x00010000, "forward", bcd(4)):
        name = f"{kind} active energy"
        yield Item(base, name, codec, _ENERGY)
        for tariff in range(1, formats.MOST_TARIFFS + 1):
            yield Item(base | tariff << 8, f"{name}, tariff {tariff}", codec, _ENERGY)
        yield Item(base | 0xFF00, f"{name}, total and tariffs", codec, _ENERGY, most_entries=1 + formats.MOST_TARIFFS)
    yield Item(0x00900200, "remaining money", bcd(4), _MONEY)
    yield Item(0x00900201, "overdraft", bcd(4), _MONEY)

    voltage, current_or_power = formats.of_phase(bcd(2)), formats.of_phase(formats.signed(3))
    for number, phase in enumerate("ABC", 1):
        yield Item(0x02010000 | number << 8, f"voltage, phase {phase}", voltage, "0.1 V")
        yield Item(0x02020000 | number << 8, f"current, phase {phase}", current_or_power, "0.001 A")
        yield Item(0x02030000 | number << 8, f"active power, phase {phase}", current_or_power, "0.0001 kW")
    yield Item(0x0201FF00, "voltage, all phases", voltage, "0.1 V", most_entries=3)
    yield Item(0x0202FF00, "current, all phases", current_or_power, "0.001 A", most_entries=3)
    yield Item(0x02030000, "active power", formats.signed(3), "0.0001 kW")
    yield Item(0x0203FF00, "active power, total and phases", current_or_power, "0.0001 kW", most_entries=4)
    yield Item(0x02800002, "frequency", bcd(2), "0.01 Hz")
    yield Item(0x0280000B, "present price", bcd(4), _PRICE)
    yield Item(0x04000503, "status word 3", BytesInteger(2))


def _events() -> Iterator[Item]:
    yield Item(0x03300000, "programming count", bcd(3))
    for age in range(1, 11):
        name = f"programming record {age}"
        yield Item(0x03300000 | age, name, formats.PROGRAMMING_RECORD, fields=formats.PROGRAMMING_RECORD_FIELDS)
    for di in 0x03320201, 0x03330201:  # terminals in the field ask for either
        yield Item(di, "purchase count", bcd(2))


def _class_1() -> Iterator[Item]:
    """Kept in the ESAM, and written in the clear with a MAC."""
    yield Item(0x04000108, "switch time of the tariff prices", bcd_time(5), "", 1)
    yield Item(0x04000306, "current transformer ratio", bcd(3), "", 1)
    yield Item(0x04000307, "voltage transformer ratio", bcd(3), "", 1)
    yield Item(0x0400040E, "customer number", digits(6), "", 1)
    yield Item(0x04001001, "alarm amount 1", bcd(4), _MONEY, 1)
    yield Item(0x04001002, "alarm amount 2", bcd(4), _MONEY, 1)
    for which in 1, 2:
        for tariff in range(1, formats.MOST_TARIFFS + 1):
            yield Item(0x04050000 | which << 8 | tariff, f"set {which}, price of tariff {tariff}", bcd(4), _PRICE, 1)


def _class_2() -> Iterator[Item]:
    """Kept in the meter, and written encrypted with a MAC."""
    yield Item(0x04000106, "switch time of the zone tables", bcd_time(5), "", 2)
    yield Item(0x04000107, "switch time of the day tables", bcd_time(5), "", 2)
    yield Item(0x04000109, "switch time of the steps", bcd_time(5), "", 2)
    yield Item(0x04000201, "number of zones", formats.at_most(formats.MOST_ZONES), "", 2)
    yield Item(0x04000202, "number of day tables", formats.at_most(formats.MOST_DAY_TABLES), "", 2)
    yield Item(0x04000203, "number of periods", formats.at_most(formats.MOST_PERIODS), "", 2)
    yield Item(0x04000204, "number of tariffs", formats.at_most(formats.MOST_TARIFFS), "", 2)
    yield Item(0x04000205, "number of holidays", formats.at_most(formats.MOST_HOLIDAYS, 2), "", 2)
    yield Item(0x04000207, "number of steps", formats.at_most(formats.MOST_STEPS), "", 2)
    yield Item(0x04000801, "weekend word", BYTE, "", 2)  # a bit for each day, so not BCD
    yield Item(0x04000802, "day table of the weekend", formats.at_most(formats.MOST_DAY_TABLES), "", 2)
    for number in 1, 2, 3:
        yield Item(0x04000B00 | number, f"settlement day {number}", formats.SETTLEMENT_DAY, "", 2)
    yield Item(0x04001004, "hoarding limit", bcd(4), _MONEY, 2)
    yield Item(0x04001005, "closing threshold", bcd(4), _MONEY, 2)
    for number in range(1, formats.MOST_HOLIDAYS + 1):
        yield Item(0x04030000 | number, f"holiday {number}", formats.HOLIDAY, "", 2)
    for which, tables, steps, prices in (
        (1, 0x04010000, 0x04060000, 0x04060100),
        (2, 0x04020000, 0x04060200, 0x04060300),
    ):
        yield Item(tables, f"set {which}, zone table", formats.ZONE, "", 2, formats.MOST_ZONES)
        for number in range(1, formats.MOST_DAY_TABLES + 1):
            yield Item(tables | number, f"set {which}, day table {number}", formats.PERIOD, "", 2, formats.MOST_PERIODS)
        for number in range(1, formats.MOST_STEPS + 1):
            yield Item(steps | number, f"set {which}, step {number}", bcd(4), _ENERGY, 2)
        for number in range(1, formats.MOST_STEPS + 2):
            yield Item(prices | number, f"set {which}, step price {number}", bcd(4), _PRICE, 2)


def _class_3() -> Iterator[Item]:
    """Written in the clear with a password."""
    yield Item(0x04000101, "date and weekday", formats.DATE, "", 3)
    yield Item(0x04000102, "time", formats.TIME, "", 3)
    yield Item(0x0400010C, "date and time", formats.CLOCK, "", 3)
    yield Item(0x04000301, "number of cycling screens", bcd(1), "", 3)
    yield Item(0x04000302, "time for each screen", bcd(1), "s", 3)
    yield Item(0x04000401, "address", digits(6), "", 3)
    yield Item(0x04000402, "meter number", digits(6), "", 3)
    yield Item(0x04000409, "active constant", bcd(3), "imp/kWh", 3)
    yield Item(0x04001003, "overdraft limit", bcd(4), _MONEY, 3)


@cache
def table() -> dict[int, Item]:
    return {item.di: item for group in (_measurements, _events, _class_1, _class_2, _class_3) for item in group()}


def find_item(di: int) -> Item | None:
    """What meterseal knows of this data identifier."""
    return table().get(di)
