"""Named values as lines of text, with their units."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from meterseal._typed import yuan

_MONEY = ("amount", "balance", "overdraft", "consumed", "preset", "alarm1", "alarm2")


def lines(values: dict[str, Any], indent: str = "") -> Iterator[str]:
    """Takes what `plain` gives."""
    for name, value in values.items():
        label = f"{indent}{name.replace('_', ' ')}:"
        if isinstance(value, dict):
            yield label
            yield from lines(value, indent + "  ")
        else:
            yield f"{label} {_show(name, value)}"


def _show(name: str, value: Any) -> str:
    if value is None or value == "":
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if name in _MONEY:
        return yuan(value)
    if name == "prices":
        runs = [(price, [number for number, _ in run]) for price, run in groupby(enumerate(value, 1), lambda p: p[1])]
        shown = (f"{n[0]}{f'-{n[-1]}' if n[1:] else ''}: {price // 10000}.{price % 10000:04d}" for price, n in runs)
        return f"{', '.join(shown)} yuan/kWh"
    return f"{value:02X}" if name == "flags" else str(value)
