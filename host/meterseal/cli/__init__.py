"""The `meterseal` command. Its modules import the library inside each command, so that --help stays quick."""

import os
import sys

__all__ = ["main"]


def main(arguments: list[str] | None = None) -> int:
    """Run one command. Returns 0 for done, 1 for refused or failed, and 2 for wrong usage or unreadable input.

    After Ctrl-C it returns 130. Without `arguments` it is the process's own command, and the process must end next.
    """
    try:  # Ctrl-C during an import at the top of this module would print a traceback
        from meterseal.cli._interrupt import guarded

        return guarded(lambda: _run(arguments), exiting=arguments is None)
    except KeyboardInterrupt:
        return 130


def _run(arguments: list[str] | None) -> int:
    import typer

    from meterseal._errors import InputError, MetersealError, Refused
    from meterseal.cli._tree import app

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the console's code page lacks
    try:
        return int(app(arguments, prog_name="meterseal", standalone_mode=False) or 0)
    except Refused as error:
        return _fail(f"refused: {error}", 1)
    except MetersealError as error:
        return _fail(f"error: {error}", 2 if isinstance(error, InputError) else 1)
    except typer.Abort:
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
    from meterseal._text import printable

    print(printable(message), file=sys.stderr)
    return status
