"""Opens one of our SQLite files: private, durable, and known by its application id and version."""

import os
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from meterseal import _files
from meterseal._errors import InputError, MetersealError


def connect(
    path: Path | None,
    what: str,
    application_id: int,
    version: int,
    schema: Sequence[str],
    if_damaged: str,
    migrate: Callable[[sqlite3.Connection], None] | None = None,
) -> sqlite3.Connection:
    """Creates the tables in an empty file. Threads may share the result, under a lock of their own."""
    with ExitStack() as unless_good:
        try:
            if path and not path.exists():  # opening an existing file here would drop SQLite's locks on it
                os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
            db = sqlite3.connect(path or ":memory:", timeout=30, isolation_level=None, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot open the {what} {path}: {error}") from error
        unless_good.enter_context(closing(db))
        try:
            db.execute("PRAGMA foreign_keys = ON")
            # With less, a power cut can bring back the deleted journal, and so undo the last commit.
            db.execute("PRAGMA synchronous = EXTRA")
            with db:
                db.execute("BEGIN IMMEDIATE")
                identity = {"application_id": application_id, "user_version": version}
                found = [db.execute(f"PRAGMA {name}").fetchone()[0] for name in identity]
                if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                    for statement in (*schema, *(f"PRAGMA {name} = {value}" for name, value in identity.items())):
                        db.execute(statement)
                elif found[0] != application_id:
                    raise InputError(f"{path} is no meterseal {what}")
                elif found[1] > version:
                    raise InputError(f"the {what} {path} has version {found[1]}; upgrade meterseal")
                elif found[1] < version and migrate:
                    migrate(db)
                    db.execute(f"PRAGMA user_version = {version}")
        except sqlite3.DatabaseError as error:
            raise explained(error, path, what, if_damaged) from error
        unless_good.pop_all()
    return db


def explained(error: sqlite3.DatabaseError, path: Path | None, what: str, if_damaged: str) -> MetersealError:
    if isinstance(error, sqlite3.OperationalError | sqlite3.ProgrammingError):
        return MetersealError(f"cannot use the {what} {path}: {error}")
    return InputError(f"the {what} {path} is damaged ({error}); {if_damaged}")


def _existing(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True, timeout=60)


def is_sound(path: Path) -> bool:
    """A file that is busy, or that we may not open, raises: it may well be sound."""
    try:
        return path.exists() and path.stat().st_size > 0 and ask(path, "PRAGMA integrity_check(1)") == [("ok",)]
    except (sqlite3.DatabaseError, UnicodeError):
        return False


def ask(path: Path, query: str) -> list[Any]:
    """A table that the file lacks has no rows."""
    try:
        with closing(_existing(path)) as db:
            return db.execute(query).fetchall()
    except sqlite3.OperationalError as error:
        if str(error).startswith("no such table"):
            return []
        raise MetersealError(f"cannot read {path}: {error}") from error


def snapshot(path: Path) -> bytes:
    """A consistent copy of a file that others may be writing."""
    try:
        with closing(_existing(path)) as db, db:
            db.execute("BEGIN")
            db.execute("SELECT count(*) FROM sqlite_master")
            return db.serialize()
    except sqlite3.Error as error:
        raise MetersealError(f"cannot read {path}: {error}") from error


def copy(path: Path, to: Path) -> None:
    _files.write(to, snapshot(path), private=True)
