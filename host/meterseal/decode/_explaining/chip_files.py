"""Any part of a file of the ESAM or a card, by the fields that lie in it."""

from functools import lru_cache

from meterseal._errors import InputError
from meterseal._explaining import Fields, hexed, shown_as
from meterseal._layout import bcd, decode
from meterseal.esam import UserCardType
from meterseal.esam.files import File
from meterseal.esam.layouts import FRAME_HEADER, Framed, Tariffs

_CARD_TYPES = {type.value: str(type) for type in UserCardType}


@lru_cache(256)
def file_part(file: File | None, offset: int, data: bytes) -> Fields:
    """Some files can be written by anyone, so a field that makes no sense is shown in hex and is no problem."""
    if file is None or isinstance(file.holds, int):
        return {"data": hexed(data)}
    start = (FRAME_HEADER if issubclass(file.holds, Framed) else 0) - offset
    if file.holds is Tariffs:
        return _prices(start, data)
    fields = {}
    for name, (at, codec) in file.holds._fields.items():
        first, end = start + at, start + at + codec.sizeof()
        if 0 <= first < end <= len(data) and name != "reserved":
            try:
                value = decode(codec, data[first:end], name)
            except InputError:
                value = data[first:end]
            fields[name] = _CARD_TYPES.get(value, value) if name == "card_type" else value
    return {name: shown_as(name, value) for name, value in fields.items()} or {"data": hexed(data)}


def _prices(start: int, data: bytes) -> Fields:
    codec = bcd(4)
    size = codec.sizeof()
    places = [at for at in range(start, start + Tariffs.span()[1], size) if 0 <= at <= len(data) - size]
    try:
        prices = [decode(codec, data[at : at + size], "price") for at in places]
    except InputError:
        prices = []
    if not prices:
        return {"data": hexed(data)}
    return {"first_tariff": (places[0] - start) // size + 1, "prices": shown_as("prices", prices)}
