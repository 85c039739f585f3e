"""COSEM data in A-XDR (IEC 62056-6-2), as plain Python values: an array is a list and a structure is a tuple."""

import re
import struct
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from enum import IntEnum
from functools import lru_cache
from typing import Any

from meterseal._errors import InputError
from meterseal.dlms._wire import Reader, Unacceptable, counted, length

MAX_VALUE = 1 << 20
MAX_DEPTH = 16
MAX_ELEMENTS = 1 << 16


class DataType(IntEnum):
    NULL = 0
    ARRAY = 1
    STRUCTURE = 2
    BOOLEAN = 3
    BIT_STRING = 4
    DOUBLE_LONG = 5
    DOUBLE_LONG_UNSIGNED = 6
    OCTET_STRING = 9
    VISIBLE_STRING = 10
    UTF8_STRING = 12
    BCD = 13
    INTEGER = 15
    LONG = 16
    UNSIGNED = 17
    LONG_UNSIGNED = 18
    LONG64 = 20
    LONG64_UNSIGNED = 21
    ENUM = 22
    FLOAT32 = 23
    FLOAT64 = 24
    DATE_TIME = 25
    DATE = 26
    TIME = 27


_FIXED: dict[int, struct.Struct] = {
    kind: struct.Struct(">" + code)
    for kind, code in {
        DataType.BOOLEAN: "?",
        DataType.DOUBLE_LONG: "i",
        DataType.DOUBLE_LONG_UNSIGNED: "I",
        DataType.BCD: "B",
        DataType.INTEGER: "b",
        DataType.LONG: "h",
        DataType.UNSIGNED: "B",
        DataType.LONG_UNSIGNED: "H",
        DataType.LONG64: "q",
        DataType.LONG64_UNSIGNED: "Q",
        DataType.ENUM: "B",
        DataType.FLOAT32: "f",
        DataType.FLOAT64: "d",
        DataType.DATE_TIME: "12s",
        DataType.DATE: "5s",
        DataType.TIME: "4s",
    }.items()
}
_MOMENT = struct.Struct(">HBBBBBBBhB")
_NO_DEVIATION = -0x8000
_UNSPECIFIED = 0xFF


@dataclass(frozen=True)
class Typed:
    """A value of fixed size whose type is not the default one, such as `Typed(DataType.ENUM, 3)`."""

    kind: DataType
    value: int | float | bytes


@dataclass(frozen=True)
class BitString:
    """Bit 0 is the top bit of the first byte."""

    count: int
    data: bytes

    def __post_init__(self) -> None:
        if len(self.data) != (self.count + 7) // 8:
            raise InputError(f"{self.count} bits do not fill {len(self.data)} bytes")

    def is_set(self, index: int) -> bool:
        return index < self.count and bool(self.data[index >> 3] & 0x80 >> (index & 7))


def encode(value: object, depth: int = 0) -> bytes:
    """An int becomes the first of double-long-unsigned, double-long and their 64-bit kin that holds it."""
    if isinstance(value, bytes | bytearray):
        return b"\x09" + counted(bytes(value))
    if isinstance(value, bool):
        return _fixed(DataType.BOOLEAN, value)
    if isinstance(value, int):
        if value >= 0:
            return _fixed(DataType.LONG64_UNSIGNED if value >> 32 else DataType.DOUBLE_LONG_UNSIGNED, value)
        return _fixed(DataType.LONG64 if value < -(1 << 31) else DataType.DOUBLE_LONG, value)
    if isinstance(value, tuple | list):
        if depth >= MAX_DEPTH:
            raise InputError(f"the value is nested deeper than the limit of {MAX_DEPTH}")
        kind = DataType.ARRAY if isinstance(value, list) else DataType.STRUCTURE
        return b"".join([bytes([kind]), length(len(value)), *[encode(item, depth + 1) for item in value]])
    if isinstance(value, str):
        kind = DataType.VISIBLE_STRING if value.isascii() else DataType.UTF8_STRING
        return bytes([kind]) + counted(value.encode(errors="replace"))
    if isinstance(value, float):
        return _fixed(DataType.FLOAT64, value)
    if isinstance(value, Typed) and value.kind in _FIXED:
        return _fixed(value.kind, value.value)
    if isinstance(value, BitString):
        return b"\x04" + length(value.count) + value.data
    if value is None:
        return b"\x00"
    raise InputError(f"COSEM has no data type for this {type(value).__name__}")


def _fixed(kind: DataType, value: object) -> bytes:
    form = _FIXED[kind]
    try:
        if not isinstance(value, bytes) or len(value) == form.size:
            return bytes([kind]) + form.pack(value)
    except (struct.error, OverflowError):
        pass
    raise InputError(f"{value!r} does not fit the type {kind.name}")


def decode(data: bytes) -> Any:
    reader = Reader(data, "the value", MAX_VALUE)
    value = read_value(reader)
    reader.end()
    return value


def read_value(reader: Reader) -> Any:
    budget = MAX_ELEMENTS

    def read(depth: int) -> Any:
        nonlocal budget
        kind = reader.byte()
        if kind not in (DataType.ARRAY, DataType.STRUCTURE):
            return _read_simple(reader, kind)
        count = reader.length()
        budget -= count
        if depth >= MAX_DEPTH:
            raise Unacceptable(f"the value is nested deeper than the limit of {MAX_DEPTH}", "too-large")
        if budget < 0:
            raise Unacceptable(f"the value has more than the limit of {MAX_ELEMENTS:,} elements", "too-large")
        items = [read(depth + 1) for _ in range(count)]
        return items if kind == DataType.ARRAY else tuple(items)

    return read(0)


def _read_simple(reader: Reader, kind: int) -> Any:
    if form := _FIXED.get(kind):
        return form.unpack(reader.take(form.size))[0]
    if kind == DataType.OCTET_STRING:
        return reader.counted()
    if kind in (DataType.VISIBLE_STRING, DataType.UTF8_STRING):
        return reader.counted().decode(errors="replace")
    if kind == DataType.BIT_STRING:
        count = reader.length()
        return BitString(count, reader.take((count + 7) // 8))
    if kind == DataType.NULL:
        return None
    raise Unacceptable(f"the data type {kind} is not supported")


def has_shape(value: object, *kinds: type) -> bool:
    """Whether a decoded value is a structure of exactly these types."""
    return isinstance(value, tuple) and tuple(map(type, value)) == kinds


@lru_cache(maxsize=256)
def logical_name(obis: str) -> bytes:
    """From `0.0.44.0.0.255` or `0-0:44.0.0*255`."""
    groups = re.split(r"[-:.*]", obis)
    if len(groups) != 6 or not all(re.fullmatch("[0-9]{1,3}", group) and int(group) < 256 for group in groups):
        raise InputError(f"{obis!r} is no OBIS code; write six numbers, such as 0.0.44.0.0.255")
    return bytes(map(int, groups))


def encode_time(time: datetime) -> bytes:
    """Always in UTC, because meters disagree on the sign of the deviation."""
    if time.utcoffset() is None:
        raise InputError("the time needs a time zone")
    utc = time.astimezone(UTC)
    date = (utc.year, utc.month, utc.day, utc.isoweekday())
    return _MOMENT.pack(*date, utc.hour, utc.minute, utc.second, utc.microsecond // 10_000, 0, 0)


def decode_time(value: object) -> datetime:
    """The deviation is the minutes from local time to UTC. Without one, the time is taken as UTC."""
    if not isinstance(value, bytes) or len(value) != _MOMENT.size:
        raise Unacceptable("a time must be 12 bytes")
    year, month, day, _, hour, minute, second, hundredths, deviation, _ = _MOMENT.unpack(value)
    second, hundredths = (0 if part == _UNSPECIFIED else part for part in (second, hundredths))
    try:
        zone = UTC if deviation == _NO_DEVIATION else timezone(timedelta(minutes=-deviation))
        return datetime(year, month, day, hour, minute, second, hundredths * 10_000, zone).astimezone(UTC)
    except (ValueError, OverflowError) as error:
        raise Unacceptable(f"{value.hex().upper()} is not one moment in time") from error
