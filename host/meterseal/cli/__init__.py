"""The `meterseal` command. Its modules import the library inside each command, so that --help stays quick."""

import os
import sys

import typer

from meterseal._errors import InputError, MetersealError, Refused
from meterseal._text import printable
from meterseal.cli import (
    _apdu,
    _bench,
    _card,
    _charger,
    _conformance,
    _decode,
    _demo,
    _eseal,
    _firmware,
    _flash,
    _fleet,
    _init,
    _keys,
    _meter,
    _remote,
    _serve,
    _tool_cards,
    _update,
    _vend,
)
from meterseal.cli._common import group

__all__ = ["main"]

_app = group("An open secure element for electricity meters. Start with `meterseal demo`.")
_app.command()(_demo.demo)
_app.command()(_init.init)
_app.command()(_apdu.apdu)
_app.command()(_decode.decode)
_app.command()(_update.update)
_app.command()(_conformance.conformance)
_app.add_typer(_keys.app, name="keys")
_app.add_typer(_firmware.app, name="firmware")
_app.add_typer(_eseal.app, name="eseal")
_card.issue.add_typer(_tool_cards.app)
_card.app.command()(_serve.serve)
_card.app.add_typer(_flash.app)
_app.add_typer(_card.app, name="card")
_app.add_typer(_vend.accounts, name="account")
_app.add_typer(_vend.app, name="vend")
_app.add_typer(_meter.app, name="meter")
_app.add_typer(_remote.app, name="remote")
_app.add_typer(_fleet.app, name="fleet")
_app.add_typer(_charger.app, name="charger")
_app.add_typer(_bench.app, name="bench")


def main(arguments: list[str] | None = None) -> int:
    """Run one command. Returns 0 for done, 1 for refused or failed, and 2 for wrong usage or unreadable input."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the console's code page lacks
    try:
        return int(_app(arguments, prog_name="meterseal", standalone_mode=False) or 0)
    except Refused as error:
        return _fail(f"refused: {error}", 1)
    except MetersealError as error:
        return _fail(f"error: {error}", 2 if isinstance(error, InputError) else 1)
    except (typer.Abort, KeyboardInterrupt):
        return _fail("stopped", 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"error: {error}", 1)
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer gives its usage errors no public class
            raise
        message = error.format_message()
        if message.startswith("Usage:"):
            print(message, file=sys.stderr)
            return 2
        command = getattr(getattr(error, "ctx", None), "command_path", "meterseal")
        return _fail(f"error: {' '.join(message.split()).rstrip('.')}; see `{command} --help`", 2)


def _fail(message: str, status: int) -> int:
    print(printable(message), file=sys.stderr)
    return status
