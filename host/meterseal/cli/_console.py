"""What commands print and ask."""

import dataclasses
import json
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from enum import Enum
from itertools import groupby
from typing import Any

import typer

from meterseal._errors import InputError
from meterseal._text import printable
from meterseal._typed import yuan

TEST_KEYS = "public test keys"
_MONEY = ("amount", "balance", "overdraft", "consumed", "preset", "alarm1", "alarm2", "hoarding_limit")


def plain(value: Any) -> Any:
    """A result as JSON has it."""
    if isinstance(value, Enum):
        return str(value)
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, bytes):
        return value.hex().upper()
    return value.isoformat() if isinstance(value, date) else value


def report(as_json: bool, result: Any, *lines: str) -> None:
    print(json.dumps(plain(result), indent=2) if as_json else "\n".join(map(printable, lines)))


def report_fields(as_json: bool, fields: dict[str, Any]) -> None:
    report(as_json, fields, *field_lines(fields))


def field_lines(values: dict[str, Any], indent: str = "") -> Iterator[str]:
    """Takes what `plain` gives."""
    for name, value in values.items():
        label = f"{indent}{name.replace('_', ' ')}:"
        if isinstance(value, dict):
            yield label
            yield from field_lines(value, indent + "  ")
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


def note(text: str, kind: str = "note") -> None:
    sys.stdout.flush()
    print(printable(f"{kind}: {text}"), file=sys.stderr)


def tracer(enabled: bool, label: str = "") -> Callable[[str], None] | None:
    return (lambda line: print(f"{label}{line}", file=sys.stderr)) if enabled else None


def confirm(warning: str, yes: bool) -> None:
    if not yes and not sys.stdin.isatty():
        raise InputError(f"{warning} Add --yes to go on")
    print(warning, file=sys.stderr)
    if not yes:
        typer.confirm("Go on?", abort=True, err=True)


def wait_for_signal() -> None:
    """Serve until Ctrl-C or SIGTERM, and then return, so that whatever is open gets closed."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.stdout.flush()
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(3600)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
