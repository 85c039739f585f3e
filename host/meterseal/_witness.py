"""A small file beside a store, which notices when that store is lost, or put back from an earlier time.

It holds how far the store had got, which shows an older store alone. It also holds when it was written, by the file
system's own clock, which shows a whole folder that was copied or unpacked: no tool can set a file's change time.
A snapshot of the disk goes unnoticed. A move to another disk counts as a copy, which errs on the safe side.
"""

import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from meterseal._errors import MetersealError

_LINE = b"meterseal witness 1 %020d %020d %020d\n"
_PATTERN = re.compile(rb"meterseal witness 1 (\d{20}) (\d{20}) (\d{20})\n")
LOST = 10**19
"""A progress that no store has."""
_SLACK_NS = 50_000_000


class Seen(NamedTuple):
    progress: int = 0
    highest: int = 0
    """A value that must outlive the store."""
    is_copy: bool = False

    def shows_loss(self, progress: int) -> bool:
        return self.is_copy or progress < self.progress


class Witness:
    def __init__(self, store: Path) -> None:
        self._store = store
        self.path = store.with_name(f"{store.name}.witness")

    def read(self) -> Seen:
        """Read it before the store, which is always at least as far."""
        if (seen := self._read()).is_copy:
            time.sleep(_SLACK_NS / 1e9)  # another program may be in the middle of `write`
            return self._read()
        return seen

    def _read(self) -> Seen:
        try:
            with self.path.open("rb") as file:
                data, changed = file.read(256), os.fstat(file.fileno()).st_ctime_ns
        except OSError:
            return Seen()
        if not (found := _PATTERN.fullmatch(data)):
            return Seen(is_copy=bool(data))
        progress, highest, written = map(int, found.groups())
        return Seen(progress, highest, changed > written + _SLACK_NS)

    def advance(self, progress: int, highest: int = 0) -> None:
        """After the store has committed. If this fails or is lost, the witness only knows less."""
        if not (seen := self.read()).is_copy:  # that is for the next one who opens the store to find
            with suppress(MetersealError):
                self.write(max(progress, seen.progress), max(highest, seen.highest), durable=False)

    def mark_lost(self, highest: int = 0) -> None:
        self.write(LOST, max(highest, self.read().highest))

    def expect_store(self) -> None:
        """For a store that has been in use. If neither it nor its witness is there, it is lost."""
        if not self.path.exists() and not self._store.exists():
            self.mark_lost()

    def write(self, progress: int, highest: int = 0, *, durable: bool = True) -> None:
        try:
            with os.fdopen(os.open(self.path, os.O_CREAT | os.O_RDWR, 0o600), "r+b", buffering=0) as file:
                for _ in range(5):
                    os.utime(self.path)
                    now = os.fstat(file.fileno()).st_ctime_ns
                    file.seek(0)
                    file.write(_LINE % (progress, highest, now))
                    file.truncate()
                    if os.fstat(file.fileno()).st_ctime_ns <= now + _SLACK_NS:
                        break
                if durable:
                    os.fsync(file.fileno())
        except OSError as error:
            raise MetersealError(f"cannot write {self.path}: {error.strerror}") from error
