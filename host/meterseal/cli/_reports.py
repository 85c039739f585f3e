"""--report, for the commands that run something."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from meterseal._errors import InputError

if TYPE_CHECKING:
    from meterseal.keys import KeyService


def check_target(path: Path | None) -> None:
    """Before the work, so that a wrong path costs nothing and replaces nothing."""
    if path and path.suffix.lower() != ".html":
        raise InputError(f"the report's name must end in .html, and {path} does not")
    if path and not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist")


@contextmanager
def recording(path: Path | None, title: str, keys: Callable[[], "KeyService | None"] = lambda: None) -> Iterator[None]:
    """The report is written when the run has concluded anything, however it ends. With keys, it shows plain texts."""
    if not path:
        yield
        return
    from meterseal import _files, _recorder
    from meterseal._report.sequence import run_report
    from meterseal.decode import Decoder

    check_target(path)
    with _recorder.recording() as recorder:
        try:
            yield
        except (KeyboardInterrupt, typer.Abort):  # or what had passed until then would look like the whole run
            recorder.facts["Run"] = "interrupted, so this report is incomplete"
            raise
        finally:
            if recorder.sections:
                _files.write(path, run_report(title, recorder, Decoder(keys())))
