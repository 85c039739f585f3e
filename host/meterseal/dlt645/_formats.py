"""The codecs of data items, in natural order."""

from collections.abc import Callable, Container
from datetime import date, datetime
from typing import Any

from construct import Array, Bytes, Construct, Sequence

from meterseal._layout import WORD, adapt, bcd, bcd_time

MOST_ZONES = 14
MOST_DAY_TABLES = 8
MOST_PERIODS = 14
MOST_TARIFFS = 63
MOST_HOLIDAYS = 254
MOST_STEPS = 8

_YEARS, _MONTHS, _DAYS, _WEEKDAYS = range(100), range(1, 13), range(1, 32), range(7)
_HOURS, _MINUTES = range(24), range(60)
_DAY_TABLES, _TARIFFS = range(1, MOST_DAY_TABLES + 1), range(1, MOST_TARIFFS + 1)
_LEAP_YEAR = 2000


def _checked(codec: Construct, valid: Callable[[Any], object]) -> Construct:
    def check(value: Any) -> Any:
        if not valid(value):
            raise ValueError("out of range")
        return value

    return adapt(codec, check, check)


def at_most(most: int, size: int = 1) -> Construct:
    return _checked(bcd(size), lambda number: number <= most)


def signed(size: int) -> Construct:
    """BCD whose top bit is the sign."""
    magnitude = at_most(8 * 10 ** (2 * size - 1) - 1, size)

    def decode(raw: bytes) -> int:
        number: int = magnitude.parse(bytes([raw[0] & 0x7F]) + raw[1:])
        return -number if raw[0] & 0x80 else number

    def encode(number: int) -> bytes:
        first, *rest = magnitude.build(abs(number))
        return bytes([first | 0x80 * (number < 0), *rest])

    return adapt(Bytes(size), decode, encode)


def of_phase(codec: Construct) -> Construct:
    """None for a phase that the meter lacks, which it fills with FF."""
    absent = b"\xff" * codec.sizeof()
    return adapt(
        Bytes(len(absent)),
        lambda raw: None if raw == absent else codec.parse(raw),
        lambda value: absent if value is None else codec.build(value),
    )


def _numbers(*ranges: Container[int], unused: int | None = None, day: Callable[[Any], date] | None = None) -> Construct:
    """One BCD byte for each range. An entry that is not in use has `unused` in all; `day` must be in the calendar."""

    def valid(numbers: tuple[int, ...]) -> bool:
        if all(number == unused for number in numbers):
            return True
        in_range = all(number in allowed for number, allowed in zip(numbers, ranges, strict=True))
        return in_range and (day is None or bool(day(numbers)))

    return _checked(adapt(Array(len(ranges), bcd(1)), tuple, list), valid)


def _day(numbers: tuple[int, ...]) -> date:
    return date(2000 + numbers[0], numbers[1], numbers[2])


DATE = _numbers(_YEARS, _MONTHS, _DAYS, _WEEKDAYS, day=_day)
TIME = _numbers(_HOURS, _MINUTES, _MINUTES)
ZONE = _numbers(_MONTHS, _DAYS, _DAY_TABLES, unused=0, day=lambda zone: date(_LEAP_YEAR, *zone[:2]))
PERIOD = _numbers(_HOURS, _MINUTES, _TARIFFS, unused=0)
HOLIDAY = _numbers(_YEARS, _MONTHS, _DAYS, _DAY_TABLES, unused=0, day=_day)
SETTLEMENT_DAY = _numbers(range(1, 29), _HOURS, unused=99)
MOMENT = _checked(bcd_time(6), lambda time: time is not None)


def _join_clock(parts: list[tuple[int, ...]]) -> datetime:
    (year, month, day, _), (hour, minute, second) = parts
    return datetime(2000 + year, month, day, hour, minute, second)


def _split_clock(time: datetime) -> list[tuple[int, ...]]:
    return [(time.year - 2000, time.month, time.day, time.isoweekday() % 7), (time.hour, time.minute, time.second)]


def _record(record: tuple[datetime | None, bytes, tuple[int, ...]]) -> list[object]:
    time, operator, written = record
    return [time, operator, written]


CLOCK = adapt(Sequence(DATE, TIME), _join_clock, _split_clock)
PROGRAMMING_RECORD = adapt(Sequence(bcd_time(6), Bytes(4), adapt(Array(10, WORD), tuple, list)), tuple, _record)
PROGRAMMING_RECORD_FIELDS = (6, 4, *[4] * 10)
