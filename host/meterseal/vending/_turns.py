"""Lets one program at a time deal with a meter. A meter has one session, so two would spoil each other's MACs."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from meterseal import _files
from meterseal._errors import MetersealError

_PATIENCE_SECONDS = 120
_FILES = 1024
"""Meters share the lock files, so that those stay few."""


class Turns:
    def __init__(self, home: Path | None) -> None:
        self._folder = home and home / "locks"
        self._mutex = threading.Lock()
        self._in_process: dict[int, threading.RLock] = defaultdict(threading.RLock)
        self._held: set[int] = set()

    @contextmanager
    def take(self, meter: str) -> Iterator[None]:
        """May be nested."""
        from filelock import FileLock, Timeout

        with self._mutex:
            own = self._in_process[number := int(meter) % _FILES]
        with own, ExitStack() as held:
            if self._folder and number not in self._held:
                _files.make_folder(self._folder)
                try:
                    held.enter_context(FileLock(self._folder / f"{number}.lock", timeout=_PATIENCE_SECONDS))
                except Timeout as error:
                    raise MetersealError(f"another program has kept meter {meter} busy for two minutes") from error
                except OSError as error:
                    raise MetersealError(f"cannot take a lock in {self._folder}: {error.strerror}") from error
                self._held.add(number)
                held.callback(self._held.remove, number)
            yield
