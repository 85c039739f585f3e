"""Invocation counters. GCM gives its keys away if an IV is used twice, so a value is stored before it is used."""

import hashlib
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol, Self

from meterseal import _sqlite
from meterseal._counter_floor import FLOOR_NAME, after_loss, plausible
from meterseal._errors import InputError, Refused
from meterseal._files import StrPath
from meterseal._witness import Witness

LAST_COUNTER = 0xFFFFFFFF
_BATCH, _RUN = 1024, 64
LANES = 64
"""How many senders can share a title and a key without sharing their `Counters`."""
_RESERVATIONS, _HIGHEST = "reservations so far", "highest reserved"
_APPLICATION_ID = 0x4D534943
_VERSION = 1
_WHAT, _IF_DAMAGED = "counter file", "delete it, and the counters go on from a safe distance"
_SCHEMA = (
    "CREATE TABLE reserved (name TEXT PRIMARY KEY, value INTEGER NOT NULL) STRICT",
    "CREATE TABLE seen (name TEXT PRIMARY KEY, value INTEGER NOT NULL) STRICT",
)


class Counters(Protocol):
    def reserve(self, name: str, count: int) -> int:
        """The first of `count` values that were never given out under this name. Durable before it returns."""

    def seen(self, name: str) -> int:
        """The highest value set under this name, or 0."""

    def set_seen(self, name: str, value: int) -> None:
        """Raise that value. A lower one is ignored."""


def last_reserved(name: str, used: int, count: int) -> int:
    """For your own `Counters`: the last of `count` more values after `used`, or `Refused` if they do not fit."""
    if count < 1:
        raise InputError(f"cannot reserve {count} counter values")
    if used + count > LAST_COUNTER:
        raise Refused(f"the invocation counter {name!r} is exhausted; change the keys and title", "counter-exhausted")
    return used + count


class MemoryCounters:
    """For keys that end with the process. With any other key, the next process would use the same IVs again."""

    def __init__(self) -> None:
        self._mutex = threading.Lock()
        self._reserved: dict[str, int] = {}
        self._seen: dict[str, int] = {}

    def reserve(self, name: str, count: int) -> int:
        with self._mutex:
            used = self._reserved.get(name, 0)
            self._reserved[name] = last_reserved(name, used, count)
            return used + 1

    def seen(self, name: str) -> int:
        return self._seen.get(name, 0)

    def set_seen(self, name: str, value: int) -> None:
        with self._mutex:
            self._seen[name] = max(value, self.seen(name))


def _seen(db: sqlite3.Connection, name: str) -> int:
    return db.execute("SELECT max(value) FROM seen WHERE name = ?", (name,)).fetchone()[0] or 0


def _raise(db: sqlite3.Connection, name: str, value: int) -> None:
    db.execute("INSERT INTO seen VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = max(value, ?2)", (name, value))


class SqliteCounters:
    """A file that threads and processes may share. If it is lost or put back, all counters jump ahead."""

    def __init__(self, path: StrPath) -> None:
        self._path = Path(path)
        self._mutex = threading.Lock()
        self._witness = Witness(self._path)
        self._db = _sqlite.connect(self._path, _WHAT, _APPLICATION_ID, _VERSION, _SCHEMA, _IF_DAMAGED)
        try:
            with self._checked():
                pass
        except BaseException:
            self.close()
            raise

    @contextmanager
    def _checked(self) -> Iterator[sqlite3.Connection]:
        """A transaction in a file that is known not to be behind. It may be put back even while it is open."""
        with self._guarded() as db:
            db.execute("BEGIN IMMEDIATE")
            if is_behind := (seen := self._witness.read()).shows_loss(_seen(db, _RESERVATIONS)):
                floor, query = _seen(db, FLOOR_NAME), "SELECT max(value) FROM reserved WHERE value < ?"
                highest = db.execute(query, (plausible(floor),)).fetchone()[0] or 0
                _raise(db, FLOOR_NAME, after_loss(str(self._path.resolve()), floor, highest, seen.highest))
            yield db
            known = _seen(db, _RESERVATIONS), max(_seen(db, FLOOR_NAME), _seen(db, _HIGHEST))
        (self._witness.write if is_behind else self._witness.advance)(*known)

    @contextmanager
    def _guarded(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._mutex, self._db:
                yield self._db
        except sqlite3.DatabaseError as error:
            raise _sqlite.explained(error, self._path, _WHAT, _IF_DAMAGED) from error

    def reserve(self, name: str, count: int) -> int:
        with self._checked() as db:
            stored: int = db.execute("SELECT max(value) FROM reserved WHERE name = ?", (name,)).fetchone()[0] or 0
            used = max(stored, floor := _seen(db, FLOOR_NAME))
            db.execute("REPLACE INTO reserved VALUES (?, ?)", (name, last := last_reserved(name, used, count)))
            _raise(db, _RESERVATIONS, _seen(db, _RESERVATIONS) + 1)
            _raise(db, _HIGHEST, last * (last < plausible(floor)))
        return used + 1

    def seen(self, name: str) -> int:
        with self._guarded() as db:
            return _seen(db, name)

    def set_seen(self, name: str, value: int) -> None:
        with self._guarded() as db:
            _raise(db, name, value)

    def rows(self) -> list[tuple[str, str, int]]:
        """Kind ("reserved" or "seen"), name and value of each counter, for moving them to another store."""
        with self._guarded() as db:
            return db.execute("SELECT 'reserved', * FROM reserved UNION ALL SELECT 'seen', * FROM seen").fetchall()

    def close(self) -> None:
        with self._mutex:
            self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Sender:
    """The rising counters of one sender, reserved a batch at a time.

    They are reserved under the title and the key, which is all that an IV depends on: peers that share a key share a
    counter. Under the two titles a floor is kept, so that a change of key does not send the count back for that peer.
    A sender in a lane uses only every 64th run of 64 values, so it never meets one in another lane.
    """

    def __init__(
        self, counters: Counters, title: bytes, key: bytes, peer: bytes | None = None, lane: int | None = None
    ) -> None:
        fingerprint = hashlib.sha256(b"meterseal counter name" + key).hexdigest()[:16]
        self._counters = counters
        self._name = f"{title.hex().upper()} under key {fingerprint}"
        self._floor_name = peer and f"{title.hex().upper()} to {peer.hex().upper()}"
        self._lane = lane
        self._runs = 1
        self._values: Iterator[int] = iter(())

    def take(self) -> int:
        while (value := next(self._values, None)) is None:
            self._reserve()
        return value

    def catch_up(self, lowest: int) -> None:
        """The peer has seen higher counters than these, from another lane or before a loss."""
        self._counters.set_seen(self._floor_name or self._name, lowest)
        self._values = iter(())

    def _reserve(self) -> None:
        size = _BATCH if self._lane is None else self._runs * LANES * _RUN
        self._runs = min(
            2 * self._runs, _BATCH // _RUN
        )  # a short association wastes little, and a long one rarely waits
        first = self._counters.reserve(self._name, size)
        if (gap := self._counters.seen(self._floor_name or self._name) - first) > 0:
            first = self._counters.reserve(self._name, gap + size) + gap
        if self._floor_name:
            self._counters.set_seen(self._floor_name, first + size)
        self._values = (n for n in range(first, first + size) if self._lane in (None, n // _RUN % LANES))
