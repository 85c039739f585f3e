"""meterseal decode"""

import json as jsonlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

import typer

from meterseal._errors import InputError, MetersealError, Refused
from meterseal._text import printable
from meterseal.cli._console import note
from meterseal.cli._home import ask_passphrase, ask_pin, home_folder
from meterseal.cli._options import Home, Json, ReportFile
from meterseal.cli._reports import check_target

if TYPE_CHECKING:
    from meterseal.decode import Decoded
    from meterseal.esam import MeterKeys
    from meterseal.keys import KeyService

_PROTOCOLS = (
    "Read each line as dlt645, hdlc, wrapper, ministry, kepco, gs, xdlms, apdu, apdu-reply, atr or certificate."
)
_ENCODINGS = "Such as gbk, cp949 or utf-16, or binary for raw bytes. By default it is detected."


def decode(
    inputs: Annotated[
        list[str] | None, typer.Argument(metavar="[HEX...|FILE|-]", help="By default, standard input.")
    ] = None,
    protocol: Annotated[str | None, typer.Option(metavar="NAME", help=_PROTOCOLS)] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help=_ENCODINGS)] = None,
    meter_number: Annotated[
        str | None, typer.Option(metavar="DIGITS", help="Whose keys to use, where the input does not say.")
    ] = None,
    unlock: Annotated[bool, typer.Option("--unlock", help="Ask for the key store's passphrase or PIN.")] = False,
    report_file: ReportFile = None,
    chargers: Annotated[Path | None, typer.Option(metavar="FILE", help="EV chargers' configuration.")] = None,
    show_cards: Annotated[bool, typer.Option("--show-cards", help="Do not mask chargers' card numbers.")] = False,
    home: Home = None,
    json: Json = False,
) -> None:
    """Explain frames, APDUs, certificates and card files, field by field. Exits with 1 if any is invalid."""
    from meterseal import _files, _typed
    from meterseal._report.sequence import DecodeReport
    from meterseal.decode import decode as read

    check_target(report_file)
    drawn = DecodeReport()
    number = None if meter_number is None else _typed.number(meter_number, "meter number")
    config = None
    if chargers:
        from meterseal.charger import read_config

        config = read_config(chargers)
    with ExitStack() as stack:
        source = _source(inputs or [], stack)
        keys, accounts = _open_home(home_folder(home), unlock, stack)
        output = _JsonArray() if json else _Text()
        stack.callback(output.close)
        notes: list[str] = []
        valid = True
        for decoded in read(
            source,
            keys=keys,
            meter_number=number,
            accounts=accounts,
            protocol=protocol,
            encoding=encoding,
            on_note=notes.append,
            chargers=config,
            show_cards=show_cards,
        ):
            output.add(decoded)
            if report_file:
                drawn.add(decoded)
            valid &= decoded.valid
    if report_file:
        name = Path(inputs[0]).name if inputs and inputs != ["-"] else "standard input"
        facts = {
            "Input": "hex on the command line" if isinstance(source, list) else name,
            "Meter": f"{number}, as given" if number else "",
            "Keys at hand": "the public test keys" + (" and the key store" if keys else " only"),
        }
        _files.write(report_file, drawn.html("meterseal decode", facts))
    for text in notes:
        note(text)
    raise typer.Exit(0 if valid else 1)


def _source(inputs: list[str], stack: ExitStack) -> list[str] | BinaryIO:
    if inputs in ([], ["-"]):
        if not sys.stdin or (not inputs and sys.stdin.isatty()):
            raise InputError("give hex, a file, or - to paste into standard input")
        return sys.stdin.buffer
    files = [name for name in inputs if os.path.exists(name)]  # noqa: PTH110 - Path.exists raises on long hex
    if len(inputs) == 1 and (files or re.fullmatch(r"(?!0x)(?=.*[g-z./])[^\s,:]+", inputs[0], re.IGNORECASE)):
        try:
            return stack.enter_context(Path(inputs[0]).open("rb"))
        except OSError as error:
            if files or not re.fullmatch(r"(?:\\x[0-9a-fA-F]{2})+", inputs[0]):
                raise InputError(f"{inputs[0][:200]} is not hex, and cannot be read: {error.strerror}") from error
    if any(not re.fullmatch("[0-9A-Fa-f]+", name) for name in files):
        raise InputError("give one file at a time, or only hex")
    return inputs


def _open_home(
    folder: Path, unlock: bool, stack: ExitStack
) -> tuple["KeyService | None", Callable[[str], "MeterKeys | None"] | None]:
    """Decoding is useful without keys, so a home that is missing, locked or damaged does not stop it."""
    from meterseal._home import KEYS_NAME, LEDGER_NAME
    from meterseal.keys import open_keys
    from meterseal.vending import Office

    if not unlock and not (folder / KEYS_NAME).exists():
        return None, None
    passphrase = ask_passphrase if unlock else os.environ.get("METERSEAL_PASSPHRASE") or None
    pin = ask_pin if unlock else os.environ.get("METERSEAL_PIN") or None
    try:
        keys = stack.enter_context(open_keys(folder, passphrase=passphrase, pin=pin))
    except MetersealError as error:
        if unlock:
            raise
        note(f"only the public test keys are used: {error}" + " (--unlock asks for it)" * (" needs a " in str(error)))
        return None, None
    if not (folder / LEDGER_NAME).exists():
        return keys, None
    try:
        office = stack.enter_context(Office(keys, folder))
    except MetersealError as error:
        note(f"the ledger is not used: {error}")
        return keys, None

    def account(meter_number: str) -> "MeterKeys | None":
        try:
            return office.account(meter_number).keys
        except Refused:
            return None

    return keys, account


class _JsonArray:
    """One object to a line, written as it comes. Input that cannot be read at all prints nothing."""

    def __init__(self) -> None:
        self._started = False

    def add(self, decoded: "Decoded") -> None:
        sys.stdout.write((",\n" if self._started else "[\n") + jsonlib.dumps(vars(decoded)))
        self._started = True

    def close(self) -> None:
        if self._started:
            print("\n]")


class _Text:
    def __init__(self) -> None:
        self._count = self._invalid = 0

    def add(self, decoded: "Decoded") -> None:
        place = (f"line {decoded.line}" if decoded.line else None, decoded.time, decoded.direction)
        title = f"{decoded.protocol}: {decoded.summary}{'' if decoded.valid else '  INVALID'}"
        lines = [
            "  ".join([*filter(None, place), title]),
            *([f"  {decoded.hex}"] if decoded.hex else []),
            *(f"  problem: {problem}" for problem in decoded.problems),
            *_field_lines(decoded.fields, "  "),
        ]
        print("\n".join(line if line.isprintable() else printable(line) for line in lines), end="\n\n")
        self._count += 1
        self._invalid += not decoded.valid

    def close(self) -> None:
        if self._count > 1:
            print(f"{self._count:,} messages, {self._invalid:,} invalid")


def _field_lines(fields: dict[str, Any], indent: str) -> Iterator[str]:
    for name, value in fields.items():
        label = f"{indent}{str(name).replace('_', ' ')}:"
        if isinstance(value, list | tuple) and any(isinstance(item, dict | list | tuple) for item in value):
            value = dict(enumerate(value, 1))
        if isinstance(value, dict) and value:
            yield label
            yield from _field_lines(value, indent + "  ")
        else:
            yield f"{label} {_show(value)}"


def _show(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value in (None, "", [], (), {}):
        return "none"
    return ", ".join(map(_show, value)) if isinstance(value, list | tuple) else str(value)
