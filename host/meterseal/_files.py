"""Reading files with a limit, writing them atomically, and the envelope of our own formats."""

import codecs
import errno
import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from meterseal import _leftovers
from meterseal._errors import InputError, MetersealError

StrPath = str | os.PathLike[str]
_T = TypeVar("_T")
_MARKS = ((codecs.BOM_UTF8, "utf-8-sig"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_UNSUPPORTED = (errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EPERM)
_locked: set[Path] = set()
"""The files whose `lock` this process holds."""


def read(path: StrPath, what: str, limit: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from error
    if len(data) > limit:
        raise InputError(f"{path} is no {what}: it is larger than the limit of {limit:,} bytes")
    return data


def loaded(given: _T | os.PathLike[str], reader: Callable[[StrPath], _T]) -> _T:
    """For a parameter that takes a thing, or the `Path` of a file that holds it."""
    if isinstance(given, str):
        raise InputError("a file is given as a pathlib.Path here, not as a str")
    return reader(given) if isinstance(given, os.PathLike) else given


def as_text(data: bytes) -> str:
    """Decode a file that should be ASCII, however an editor saved it. Other bytes become U+FFFD."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    for zeros, encoding in ((data[1:32:2], "utf-16-le"), (data[0:32:2], "utf-16-be")):
        if len(zeros) == 16 and not any(zeros):
            return data.decode(encoding, "replace")
    return data.decode("utf-8", "replace")


def write(path: StrPath, data: bytes, *, private: bool = False, replace: bool = True) -> None:
    """After a crash the file holds its old contents or the new. A private file has mode 0600."""
    target = Path(path).resolve()
    if target not in _locked:
        tidy(target)
    try:
        if not _write_unnamed(target, data, private, replace):
            _write_named(target, data, private, replace)
        if os.name == "posix":
            with _where_supported(), ExitStack() as opened:
                opened.callback(os.close, folder := os.open(target.parent, os.O_RDONLY))
                os.fsync(folder)
    except OSError as error:
        raise MetersealError(f"cannot write {path}: {error.strerror}") from error


def _write_unnamed(target: Path, data: bytes, private: bool, replace: bool) -> bool:
    """On Linux the file has no name until it is complete, so a kill takes it along. Returns False where it cannot.

    No call puts such a file in the place of another, so for that it has a temporary name between two calls.
    """
    if not hasattr(os, "O_TMPFILE"):
        return False
    with ExitStack() as opened:
        try:
            opened.callback(os.close, handles := os.open("/proc/self/fd", os.O_RDONLY))
            opened.callback(os.close, handle := os.open(target.parent, os.O_TMPFILE | os.O_WRONLY, 0o600))
        except OSError:
            return False
        _fill(handle, data, private)
        name = _leftovers.temporary_name(target) if replace and target.exists() else target
        try:
            try:
                os.link(str(handle), name, src_dir_fd=handles)
            except OSError:  # the other way has more means, and reports what is wrong
                return False
            if name != target:
                name.replace(target)
        finally:
            if name != target:
                name.unlink(missing_ok=True)
        os.fsync(handle)  # its count of links, which not every file system flushes with the folder
    return True


def _write_named(target: Path, data: bytes, private: bool, replace: bool) -> None:
    name = _leftovers.temporary_name(target)
    with ExitStack() as made:
        made.callback(name.unlink, missing_ok=True)
        opened = made.enter_context(ExitStack())
        flags = os.O_CREAT | os.O_EXCL | os.O_WRONLY | getattr(os, "O_BINARY", 0)
        opened.callback(os.close, handle := os.open(name, flags, 0o600))
        _fill(handle, data, private)
        if os.name == "nt":  # which renames no open file
            opened.close()
        (os.replace if replace else _place_new)(name, target)


def _fill(handle: int, data: bytes, private: bool) -> None:
    _leftovers.claim(handle)
    with os.fdopen(handle, "wb", closefd=False) as file:
        file.write(data)
    if not private and os.name == "posix":
        with _where_supported():
            os.fchmod(handle, 0o644)
    os.fsync(handle)


def tidy(path: Path, *, locked: bool = False) -> None:
    """Remove what killed writers have left beside a file. `locked` says that no other program can be writing it."""
    target = path.resolve()
    if not (unmarked := _leftovers.sweep(target)):
        return
    if locked or target in _locked:
        for each in unmarked:
            with suppress(OSError):
                each.unlink()
    else:
        with suppress(MetersealError), lock(target, "file"):  # which tidies
            pass


@contextmanager
def _where_supported() -> Iterator[None]:
    """FAT and some network shares have no modes, and cannot flush a folder."""
    try:
        yield
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def _place_new(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except FileExistsError:
        raise
    except OSError:  # no hard links here, and a rename replaces, so writers take turns
        from filelock import FileLock

        turn = target.with_name(f".{target.name}.lock")
        with FileLock(turn):
            if not (taken := os.path.lexists(target)):
                source.rename(target)
        with suppress(OSError):
            turn.unlink()  # safe only now that the target exists, which stops every later writer
        if taken:
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None


def make_folder(path: Path) -> None:
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from error


@contextmanager
def lock(path: Path, what: str) -> Iterator[None]:
    """Keep everyone else away from a file. The lock is a file beside it, because writing replaces the file itself."""
    from filelock import FileLock, Timeout  # slow to import, and `import meterseal` is on the path of --help

    with ExitStack() as held:
        try:
            held.enter_context(FileLock(f"{path.resolve()}.lock", timeout=0, thread_local=False))
        except Timeout as error:
            raise MetersealError(f"the {what} {path} is in use; close the program that has it open") from error
        except OSError as error:
            raise InputError(f"cannot lock the {what} {path}: {error.strerror}") from error
        _locked.add(target := path.resolve())
        held.callback(_locked.discard, target)
        tidy(target)
        yield


@dataclass(frozen=True)
class Format:
    """A JSON file of ours: its name, its version, its contents, and a SHA-256 that shows damage."""

    what: str
    version: int
    limit: int = 1 << 20

    def dump(self, contents: dict[str, Any]) -> bytes:
        document = {"format": f"meterseal {self.what}", "version": self.version, **contents}
        return json.dumps({**document, "sha256": _checksum(document)}, indent=1).encode() + b"\n"

    def load(self, path: StrPath, convert: Callable[[dict[str, Any]], _T]) -> _T:
        """Read and check a file. Whatever `convert` cannot make sense of counts as damage."""
        return self.parse(read(path, self.what, self.limit), path, convert)

    def parse(self, data: bytes, path: StrPath, convert: Callable[[dict[str, Any]], _T]) -> _T:
        text = as_text(data)
        damaged = f"the {self.what} {path} is damaged, and was left as it is; restore it from a backup"
        name = f"meterseal {self.what}"
        try:
            document = json.loads(text)
            intact = isinstance(document, dict) and document.pop("sha256", None) == _checksum(document)
        except (ValueError, RecursionError) as error:
            raise InputError(damaged if name in text else f"{path} is no {name}, or is damaged") from error
        if not isinstance(document, dict) or document.get("format") != name:
            raise InputError(f"{path} is no {name}, or is damaged")
        if not intact:
            raise InputError(damaged)
        if document.get("version") not in range(1, self.version + 1):
            raise InputError(f"the {self.what} {path} has version {document.get('version')}; upgrade meterseal")
        try:
            return convert(document)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            raise InputError(damaged) from error


def _checksum(document: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
