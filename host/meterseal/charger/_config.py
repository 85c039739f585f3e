"""Reads the configuration file. A key that we do not know is refused, since it is probably a misspelt one."""

import codecs
import difflib
import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any, NoReturn

from meterseal import _files, _typed
from meterseal._errors import InputError
from meterseal.charger import _names, _tables
from meterseal.charger._message import KOREA
from meterseal.charger._settings import Charger, Config, Gs, Kepco, Ministry, Tariff
from meterseal.charger._values import UNITS, tidy

VERSION = 1
LARGEST_FILE = 8 << 20
LARGEST_FIRMWARE = 17 << 20

_ASCII = bytes(range(0x20, 0x7F))
_ANY_KEY = None


class _Table:
    """One table of the file. An error names the key, and never quotes a value: it might be a card number."""

    def __init__(self, values: Any, name: str, known: Collection[str] | None) -> None:
        self.name, self.values = name, values
        if not isinstance(values, dict):
            raise InputError(f"{name} must be a table")
        if known is not None and (unknown := [key for key in values if key not in known]):
            close = difflib.get_close_matches(unknown[0], list(known), 1)
            hint = f"did you mean {close[0]}?" if close else f"it may have {', '.join(known)}"
            raise InputError(f"unknown key {', '.join(self._path(key[:40]) for key in unknown[:10])}; {hint}")

    def _path(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    def fail(self, key: str, rule: str) -> NoReturn:
        raise InputError(f"{self._path(key)} {'must be' if key in self.values else 'is missing; it must be'} {rule}")

    def table(self, key: str, known: Collection[str] | None) -> "_Table":
        return _Table(self.values.get(key, {}), self._path(key), known)

    def text(self, key: str, pattern: str, rule: str, default: str | None = None) -> str:
        value = self.values.get(key, default)
        if isinstance(value, str) and "\ufffd" in value:
            raise InputError(f"{self._path(key)} is not in UTF-8; save the file as UTF-8")
        return value if isinstance(value, str) and re.fullmatch(pattern, value) else self.fail(key, rule)

    def integer(self, key: str, lowest: int, highest: int) -> int:
        value = self.values.get(key)
        if type(value) is not int or not lowest <= value <= highest:
            self.fail(key, f"a whole number from {lowest} to {highest}")
        return value

    def port(self) -> int | None:
        return self.integer("reply_port", 0, 0xFFFF) if "reply_port" in self.values else None

    def encoding(self, default: str) -> str:
        rule = 'an encoding that extends ASCII, such as "utf-8" or "cp949"'
        name = self.text("encoding", r"[\w-]{1,32}", rule, default)
        try:
            fits = _ASCII.decode().encode(name, "replace") == _ASCII and "escape" not in codecs.lookup(name).name
        except (LookupError, UnicodeError):
            fits = False
        return name if fits else self.fail("encoding", rule)


def read_config(path: _files.StrPath) -> Config:
    """Files that it names are looked for beside it."""
    if not Path(path).exists():
        raise InputError(f"there is no configuration {path}; `meterseal charger example` prints one to start from")
    text = _files.as_text(_files.read(path, "charger configuration", LARGEST_FILE))
    try:
        return parse_config(text, Path(path).parent)
    except InputError as error:
        raise InputError(f"in {path}: {error}") from error


def parse_config(text: str, folder: Path) -> Config:
    # As editors and web pages leave text: other line ends, no-break spaces, and Hangul taken apart into its letters.
    text = unicodedata.normalize("NFC", re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a"))
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"it is not TOML: {error}") from error
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(f"it has version {version}; upgrade meterseal")
    top = _Table(
        document, "", ("version", "ministry", "kepco", "gs", "authorisation", "tariff", "chargers", "firmware")
    )
    if type(version) is not int or version != VERSION:
        top.fail("version", f"{VERSION}, without quotes and above the first table")
    ministry = _ministry(top) if "ministry" in document else Ministry()
    chargers = top.table("chargers", _ANY_KEY)
    firmware = top.table("firmware", ("bundle",))
    bundle = _file(firmware, "bundle", folder, LARGEST_FIRMWARE) if "firmware" in document else None
    return Config(
        ministry,
        _kepco(top),
        _gs(top, folder) if "gs" in document else Gs(),
        _cards(top.table("authorisation", ("cards",))),
        _tariff(top, ministry) if "tariff" in document else None,
        {name: _charger(chargers.table(name, ("vendor", "model", "reply_port"))) for name in chargers.values},
        bundle,
    )


def _file(table: _Table, key: str, folder: Path, limit: int) -> bytes:
    return _files.read(folder / table.text(key, r"[^\0]+", "a file's name"), key.replace("_", " "), limit)


def _is_number(value: Any) -> bool:
    return type(value) is int or (isinstance(value, Decimal) and value.is_finite())


def _units(table: _Table) -> dict[str, Decimal]:
    for key in UNITS:
        if not _is_number(value := table.values.get(key)) or value not in [Decimal(10) ** n for n in range(-3, 4)]:
            table.fail(key, "a power of ten from 0.001 to 1000: what one count on the wire is worth")
    return {key: Decimal(table.values[key]) for key in UNITS}


def _payments(parent: _Table) -> dict[int, str]:
    table, names = parent.table("payments", _ANY_KEY), _tables.PAYMENTS.values()
    if not all(re.fullmatch(r"[0-9]{1,3}", key) and int(key) < 256 for key in table.values):
        raise InputError(f"the keys of {table.name} must be codes from 0 to 255")
    return {int(key): table.text(key, "|".join(names), f"one of {', '.join(names)}") for key in table.values}


def _ministry(top: _Table) -> Ministry:
    table = top.table("ministry", (*UNITS, "card_width", "payments"))
    return Ministry(_units(table), table.integer("card_width", 4, 64), _payments(table))


def _kepco(top: _Table) -> Kepco:
    table, usual = top.table("kepco", ("separator", "encoding", "reply_port", "requests", "replies")), Kepco()
    rule = "one ASCII character that no value holds: no letter, digit, space or any of . : - + / ="
    return Kepco(
        table.text("separator", r"(?![A-Za-z0-9 .:+/=-])[\x01-\x7f]", rule, usual.separator),
        table.encoding(usual.encoding),
        _orders(table.table("requests", usual.requests), usual.requests),
        _orders(table.table("replies", usual.replies), usual.replies),
        table.port(),
    )


def _orders(table: _Table, usual: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    for command, names in table.values.items():
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            table.fail(command, "a list of field names")
        named = [name for name in names if name != _names.SKIP]
        if unknown := [name for name in named if name not in _names.KEPCO_FIELDS]:
            raise InputError(f'{table.name}.{command} has the unknown field {unknown[0][:40]}; "-" skips a field')
        if len(set(named)) != len(named):
            table.fail(command, "a list that names no field twice")
    return {**usual, **{command: tuple(names) for command, names in table.values.items()}}


def _gs(top: _Table, folder: Path) -> Gs:
    table = top.table("gs", (*UNITS, "payments", "encoding", "mac_key_file", "elements"))
    given = table.table("elements", _names.GS_ELEMENTS)
    rule = "an element's name, without a prefix"
    elements = {key: given.text(key, r"[^\W\d][\w.-]{0,63}", rule, usual) for key, usual in _names.GS_ELEMENTS.items()}
    for key in given.values:
        if twins := [other for other in elements if other != key and elements[other] == elements[key]]:
            given.fail(key, f"another name than that of {twins[0]}")
    encoding, key_bytes = table.encoding("utf-8"), None
    if any(name.encode(encoding, "ignore").decode(encoding) != name for name in elements.values()):
        table.fail("encoding", "one that can write the names under gs.elements")
    if "mac_key_file" in table.values:
        key_bytes = _typed.hex_bytes(_files.as_text(_file(table, "mac_key_file", folder, 1024)), "MAC key")
        if len(key_bytes) < 16:
            table.fail("mac_key_file", "a file with at least 16 bytes in hex")
    return Gs(_units(table), _payments(table), encoding, elements, key_bytes)


def _cards(table: _Table) -> frozenset[str]:
    cards = table.values.get("cards", [])
    if not isinstance(cards, list):
        table.fail("cards", "a list of card numbers in quotes")
    for place, card in enumerate(cards, 1):
        if not isinstance(card, str) or not re.fullmatch(r"[0-9A-Za-z]{4,64}", plain_card(card)):
            raise InputError(f"entry {place} of authorisation.cards must be 4 to 64 digits or letters, in quotes")
    return frozenset(map(plain_card, cards))


def plain_card(card: str) -> str:
    """People write card numbers in groups."""
    return re.sub(r"[\s-]", "", card)


def _tariff(top: _Table, ministry: Ministry) -> Tariff:
    table = top.table("tariff", ("version", "valid_from", "won_per_kwh"))
    start, given = table.values.get("valid_from"), table.values.get("won_per_kwh")
    if not isinstance(start, date) or not 2000 <= start.year <= 2099:
        table.fail("valid_from", "a date or time without quotes, such as 2026-01-01")
    start = start if isinstance(start, datetime) else datetime.combine(start, time())
    prices: list[Any] = given if isinstance(given, list) else [given] * 24
    if len(prices) != 24 or not all(_is_number(price) and 0 <= price <= 1_000_000 for price in prices):
        table.fail("won_per_kwh", "a price from 0 to 1000000 without quotes, or a list of 24: one for each hour")
    unit = ministry.units.get("price_unit_won", Decimal("0.001"))
    if any(price % unit for price in prices):
        table.fail("won_per_kwh", f"in whole units of {unit} won, because nothing is rounded")
    return Tariff(
        table.text("version", r"[0-9A-Za-z._-]{1,8}", "up to 8 letters or digits, in quotes"),
        start.astimezone(KOREA) if start.tzinfo else start.replace(tzinfo=KOREA),
        tuple(tidy(abs(Decimal(price))) for price in prices),
    )


def _charger(table: _Table) -> Charger:
    rule = "1 to 20 characters"
    vendor, model = (
        table.text(key, r"[^\x00-\x1f]{1,20}", rule) if key in table.values else None for key in ("vendor", "model")
    )
    return Charger(vendor, model, table.port())
