"""Tells the temporary files of killed writers from those of live ones, and from a user's own files.

A temporary file's name says that it is ours, and its writer holds a lock on it that dies with the process. The first
release marked its files in neither way, so those are known by their contents and by what mkstemp calls a file.
"""

import os
import re
import stat
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

_MARK = ".meterseal-tmp"
_OURS = re.compile(rf"\..*\.[0-9a-f]{{8}}{re.escape(_MARK)}", re.DOTALL)
_LONGEST_WRITE = 600
"""Seconds. Where no lock can tell, a file that has not changed for so long has no writer."""
_WRITTEN_UNDER_LOCK = re.compile(rb'\{\n "format": "meterseal (key store|card file|meter file|DLMS key file)"')
_MEANINGFUL = re.compile(
    r"\d{4}|bak|back|bkp|bck|old|new|orig|copy|sav|keep|key|tmp|temp|pre|test|plain|last|before|good"
    r"|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
)
_RANDOM = re.compile(r"[a-z]_*\d[\d_]*[a-z]|\d_*[a-z][a-z_]*\d|[b-df-hj-np-tv-xz]{5}")


def temporary_name(target: Path) -> Path:
    return target.with_name(f".{target.name[:48]}.{os.urandom(4).hex()}{_MARK}")


def claim(handle: int) -> None:
    """Marks a temporary file as in use until it is closed. Call it while the file is still empty, or has no name."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)


def sweep(target: Path) -> list[Path]:
    """Removes what dead writers left in the target's folder.

    Returns what the first release left of the target. Only whoever has the target's lock knows that writer to be dead.
    """
    unmarked, found = re.compile(rf"\.{re.escape(target.name)}\.[a-z0-9_]{{8}}"), []
    with suppress(OSError):
        for name in os.listdir(target.parent):  # noqa: PTH208 (a Path for each of a batch's card files is slow)
            with suppress(OSError):
                if name.endswith(_MARK) and _OURS.fullmatch(name):
                    _remove_if_dead(target.with_name(name))
                elif unmarked.fullmatch(name) and _is_of_first_release(target.with_name(name), target):
                    found.append(target.with_name(name))
    return found


def _remove_if_dead(path: Path) -> None:
    status = path.lstat()
    if not stat.S_ISREG(status.st_mode):
        return
    in_use = _is_claimed(path) if status.st_size else None  # an empty one may be just about to be claimed
    if in_use is False or (in_use is None and time.time() - status.st_mtime > _LONGEST_WRITE):
        path.unlink()


def _is_claimed(path: Path) -> bool | None:
    """None where the system cannot tell."""
    if sys.platform == "win32":
        return None
    import fcntl

    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return True if isinstance(error, BlockingIOError) else None
    return False


def _is_of_first_release(path: Path, target: Path) -> bool:
    """A user's `.keys.json.original` has the same shape of name, and the same kind of contents."""
    status, present, suffix = path.lstat(), target.stat(), path.suffix[1:]  # without a target, it may be the only copy
    if not stat.S_ISREG(status.st_mode):
        return False
    with path.open("rb") as file:
        if not (kind := _WRITTEN_UNDER_LOCK.match(file.read(64))):
            return False
    if not _MEANINGFUL.search(suffix):
        # A copy of the target is older than it, or equal to it. A write that never took effect is neither.
        is_later = status.st_mtime_ns >= max(present.st_mtime_ns, present.st_ctime_ns)
        is_no_copy = is_later and path.read_bytes() != target.read_bytes()
        if _RANDOM.search(suffix) or (is_no_copy and not re.fullmatch(r"[a-z_]+\d?", suffix)):
            return True
    if kind[1] != b"meter file":
        _warn_once(path)
    return False


@cache
def _warn_once(path: Path) -> None:
    import logging

    logging.getLogger("meterseal").warning(
        "note: the hidden file %s may hold keys; delete it, or if it is your own copy, give it another name", path
    )
