"""Amounts, prices and numbers as people type them. What is ambiguous is refused, and nothing is rounded."""

import re

from meterseal._errors import InputError

Number = str | int

_LONGEST = 64
_DECIMAL = re.compile(r"(\d+|[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d{0,2}(?: \d{3})+)?(?:\.(\d*))?", re.ASCII)
_NUMBER_DIGITS = 12
# Not NFKC, which would also read 10² as 102.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x3002: ord("."), 0xFFE5: ord("¥")}


def _normalise(text: str, what: str) -> str:
    if len(text) > _LONGEST:
        raise InputError(f"the {what} is longer than {_LONGEST} characters")
    return re.sub(r"\s", " ", text.translate(_FULL_WIDTH)).strip()


def decimal(text: str, places: int, what: str) -> int:
    """A decimal number, counted in units of its last allowed place."""
    plain = _normalise(text, what).removeprefix("¥").removesuffix("元").strip()
    match = _DECIMAL.fullmatch(plain)
    if plain.startswith(("-", "\u2212")):
        raise InputError(f"the {what} {text!r} is negative")
    if not match or not any(match.groups()):
        raise InputError(f"the {what} {text!r} is no number like 1000.50 or 1,000.50; decimals follow a point")
    whole, fraction = match[1] or "0", match[2] or ""
    if len(fraction) > places:
        raise InputError(f"the {what} {text!r} has more than {places} decimals, and is not rounded")
    return int(re.sub("[, ]", "", whole) + fraction.ljust(places, "0"))


def parse_amount(text: str) -> int:
    """Yuan as typed, such as "100", "100.5" or "1,000.00", in fen."""
    return decimal(text, 2, "amount")


def parse_price(text: str) -> int:
    """Yuan per kWh as typed, in ten-thousandths."""
    return decimal(text, 4, "price")


def number(given: Number, what: str) -> str:
    """A meter or customer number, as its twelve digits."""
    if isinstance(given, bool) or not isinstance(given, str | int):
        raise InputError(f"the {what} must be an integer or a string of digits, not {type(given).__name__}")
    if isinstance(given, int) and not 0 <= given < 10**_NUMBER_DIGITS:
        raise InputError(f"the {what} must not be negative or have more than {_NUMBER_DIGITS} digits")
    text = str(given)
    plain = re.sub(r"(?<=\d)[\s-]+(?=\d)", "", _normalise(text, what))
    if re.fullmatch(r"[\d.]+E\+?\d+", plain, re.IGNORECASE):
        raise InputError(f"the {what} {text!r} has lost digits in a spreadsheet; give all of them")
    if not re.fullmatch(r"[0-9]+", plain):
        raise InputError(f"the {what} {text!r} must be digits only")
    if len(plain) > _NUMBER_DIGITS:
        raise InputError(f"the {what} {text!r} has more than {_NUMBER_DIGITS} digits")
    return plain.zfill(_NUMBER_DIGITS)


def hex_bytes(text: str, what: str) -> bytes:
    """Hex, with or without 0x, spaces, commas and colons."""
    groups = [group.removeprefix("0x") for group in re.split(r"[\s,:]+", text.lower())]
    if not all(re.fullmatch(r"([0-9a-f]{2})*", group) for group in groups):
        raise InputError(f"the {what} is not hex with two digits to a byte")
    return bytes.fromhex("".join(groups))


def yuan(fen: int) -> str:
    return f"{fen // 100:,}.{fen % 100:02d} yuan"
