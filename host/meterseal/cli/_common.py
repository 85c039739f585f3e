"""The options that many commands share, and how results are printed."""

import dataclasses
import json
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from meterseal._errors import InputError
from meterseal._text import printable

if TYPE_CHECKING:
    from meterseal.keys import KeyService

CardName = Annotated[
    str, typer.Option("--card", metavar="CARD", help="sim:FILE, pcsc:, pcsc:READER, tcp:HOST:PORT or serial:PORT.")
]
Home = Annotated[
    Path | None,
    typer.Option(envvar="METERSEAL_HOME", metavar="DIR", help="The folder with keys, authority and ledger."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Trace = Annotated[bool, typer.Option("--trace", help="Show the APDUs, without keys.")]
MeterNumber = Annotated[str, typer.Option(metavar="DIGITS", help="Up to 12 digits.")]
MeterType = Annotated[str, typer.Option(metavar="NAME", help="The approved meter type, up to 32 bytes.")]
SuiteName = Annotated[Literal["aes", "sm4"], typer.Option("--suite", help="The block cipher.")]
ForField = Annotated[bool, typer.Option("--field", help="The ESAM has the key store's secret transport key.")]
Yes = Annotated[bool, typer.Option("--yes", help="Do not ask first.")]

TEST_KEYS = "public test keys"


def group(help: str) -> typer.Typer:
    return typer.Typer(
        help=help, no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
    )


def home_folder(home: Path | None) -> Path:
    import platformdirs

    return home.expanduser() if home else platformdirs.user_data_path("meterseal", appauthor=False)


def key_service(home: Path | None) -> "KeyService":
    from meterseal.cli._keys import ask_passphrase, ask_pin
    from meterseal.keys import open_keys

    return open_keys(home_folder(home), passphrase=ask_passphrase, pin=ask_pin)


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
    return value.isoformat() if isinstance(value, datetime) else value


def report(as_json: bool, result: Any, *lines: str) -> None:
    print(json.dumps(plain(result), indent=2) if as_json else "\n".join(map(printable, lines)))
