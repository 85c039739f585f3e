"""Binary layouts of fixed size, each declared once, as a dataclass whose fields are annotated with their codecs."""

import dataclasses
from collections.abc import Callable
from datetime import datetime
from typing import Any, ClassVar, Self, get_type_hints

from construct import Bytes, BytesInteger, Construct, ConstructError, ExprAdapter, Int8ub

from meterseal._errors import InputError


def adapt(inner: Construct, decode: Callable[[Any], Any], encode: Callable[[Any], Any], form: str = "") -> Construct:
    """`form` is what the manual calls it."""
    codec = ExprAdapter(inner, lambda value, _: decode(value), lambda value, _: encode(value))
    codec.docs = form or inner.docs
    return codec


def _require_digits(text: str) -> str:
    if not text.isdecimal():
        raise ValueError("not BCD")
    return text


def digits(size: int) -> Construct:
    """BCD, as a string that keeps its leading zeros."""
    return adapt(
        Bytes(size), lambda raw: _require_digits(raw.hex()), lambda text: bytes.fromhex(_require_digits(text)), "BCD"
    )


def bcd(size: int) -> Construct:
    return adapt(digits(size), int, lambda number: f"{number:0{2 * size}d}")


def text(size: int) -> Construct:
    """UTF-8, filled with zeros."""
    return adapt(
        Bytes(size),
        lambda raw: raw.rstrip(b"\0").decode(errors="replace"),
        lambda name: name.encode().ljust(size, b"\0"),
    )


def bcd_time(size: int) -> Construct:
    """YYMMDDhhmm, and ss with a size of 6, in the years 2000 to 2099. All zeros mean no time."""

    def decode(written: str) -> datetime | None:
        return datetime.strptime(f"20{written:0<12}", "%Y%m%d%H%M%S") if int(written) else None

    def encode(time: datetime | None) -> str:
        if time and not 2000 <= time.year <= 2099:
            raise ValueError("year")
        return f"{time:%y%m%d%H%M%S}"[: 2 * size] if time else "00" * size

    return adapt(digits(size), decode, encode, f"BCD {'YYMMDDhhmmss'[: 2 * size]}")


def enum(kind: Callable[[int], Any]) -> Construct:
    return adapt(Int8ub, kind, int)


BYTE = Int8ub
WORD = BytesInteger(4)


def encode(codec: Construct, value: Any, name: str) -> bytes:
    try:
        return bytes(codec.build(value))
    except (ConstructError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{value} does not fit the field '{name.replace('_', ' ')}'") from error


def decode(codec: Construct, data: bytes, name: str) -> Any:
    try:
        if len(data) != codec.sizeof():
            raise ValueError("length")
        return codec.parse(data)
    except (ConstructError, ValueError) as error:
        raise InputError(f"the field '{name.replace('_', ' ')}' cannot be {data.hex(' ').upper()}") from error


@dataclasses.dataclass(frozen=True)
class Layout:
    """The base of the layouts."""

    _fields: ClassVar[dict[str, tuple[int, Construct]]] = {}

    def __init_subclass__(cls) -> None:
        cls._fields, offset = {}, 0
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if not name.startswith("_"):
                cls._fields[name] = (offset, hint.__metadata__[0])
                offset += hint.__metadata__[0].sizeof()

    @classmethod
    def span(cls, first: str | None = None, last: str | None = None) -> tuple[int, int]:
        """The offset and length of one field, of a run of fields, or of them all."""
        fields = cls._fields
        start = fields[first][0] if first else 0
        offset, codec = fields[last or first or next(reversed(fields))]
        return start, offset + codec.sizeof() - start

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """From exactly its bytes."""
        if len(data) != cls.span()[1]:
            raise InputError(f"{cls.__name__} needs {cls.span()[1]} bytes, not {len(data)}")
        parts = cls._fields.items()
        return cls(**{name: decode(codec, data[at : at + codec.sizeof()], name) for name, (at, codec) in parts})

    def build(self) -> bytes:
        """Its bytes."""
        return b"".join(encode(codec, getattr(self, name), name) for name, (_, codec) in self._fields.items())
