"""The frames as they came, in SQLite. Steps and sessions are worked out on reading, so a wrong unit loses nothing."""

import hashlib
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, Self

from meterseal import _sqlite
from meterseal._errors import InputError
from meterseal._files import StrPath
from meterseal.charger import _frames, _sessions, _steps
from meterseal.charger._message import Message, shown
from meterseal.charger._sessions import Session
from meterseal.charger._settings import Config
from meterseal.charger._steps import Event

_WHAT, _IF_DAMAGED = "charger store", "check its name, or restore it from a backup"
_APPLICATION_ID = 0x4D534348
_VERSION = 1
_SCHEMA = (
    """CREATE TABLE messages (
        id INTEGER PRIMARY KEY,
        protocol TEXT NOT NULL,
        charger TEXT NOT NULL,
        stored_at TEXT NOT NULL,
        sha256 BLOB NOT NULL UNIQUE,
        frame BLOB NOT NULL
    ) STRICT""",
    """CREATE TABLE replies (
        id INTEGER PRIMARY KEY,
        message INTEGER NOT NULL REFERENCES messages,
        frame BLOB NOT NULL
    ) STRICT""",
    "CREATE INDEX messages_by_charger ON messages (protocol, charger)",
    "CREATE INDEX replies_by_message ON replies (message)",
)
_EXCHANGES = """
    SELECT messages.sha256, messages.frame, replies.frame FROM messages LEFT JOIN replies ON message = messages.id
    WHERE protocol = ? AND charger = ? ORDER BY messages.id, replies.id"""


class Exchange(NamedTuple):
    message: Message
    frame: bytes
    reply: bytes | None


class Store:
    """Several programs may share the file. It holds whole card numbers, so it is made with mode 0600."""

    def __init__(self, path: StrPath, *, create: bool = False) -> None:
        self._path = Path(path)
        self._mutex = threading.Lock()
        if not create and not self._path.exists():
            raise InputError(f"there is no charger store {path}; `collect` and `import` make one")
        self._db = _sqlite.connect(self._path.absolute(), _WHAT, _APPLICATION_ID, _VERSION, _SCHEMA, _IF_DAMAGED)
        try:
            with self._using() as db:
                # With a write-ahead log an export does not hold up the collector, and FULL is as durable as EXTRA.
                if create and db.execute("PRAGMA journal_mode = WAL").fetchone() == ("wal",):
                    db.execute("PRAGMA synchronous = FULL")
        except BaseException:
            self.close()
            raise

    @contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        with self._mutex:
            try:
                yield self._db
            except sqlite3.DatabaseError as error:
                raise _sqlite.explained(error, self._path, _WHAT, _IF_DAMAGED) from error

    def close(self) -> None:
        with self._mutex:
            self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _add(self, exchanges: Iterable[Exchange], now: datetime) -> int:
        """All or none, and on the disk when it returns. Gives the number of messages that were new."""
        new = 0
        with self._using() as db, db:
            db.execute("BEGIN IMMEDIATE")
            for message, frame, reply in exchanges:
                digest = hashlib.sha256(frame).digest()
                row = (message.protocol, message.charger, now.isoformat(timespec="seconds"), digest, frame)
                new += db.execute("INSERT OR IGNORE INTO messages VALUES (NULL, ?, ?, ?, ?, ?)", row).rowcount
                if reply:
                    (number,) = db.execute("SELECT id FROM messages WHERE sha256 = ?", (digest,)).fetchone()
                    last = db.execute(
                        "SELECT frame FROM replies WHERE message = ? ORDER BY id DESC", (number,)
                    ).fetchone()
                    if not last or _frames.payload(last[0]) != _frames.payload(reply):
                        db.execute("INSERT INTO replies VALUES (NULL, ?, ?)", (number, reply))
        return new

    def _by_charger(self) -> Iterator[list[tuple[bytes, list[bytes]]]]:
        """Each charger's frames with their replies. Only one charger's are in memory at a time."""
        with self._using() as db:
            chargers = db.execute("SELECT DISTINCT protocol, charger FROM messages ORDER BY 1, 2").fetchall()
        for charger in chargers:
            with self._using() as db:
                rows = db.execute(_EXCHANGES, charger).fetchall()
            exchanges = []
            for (digest, frame), group in groupby(rows, lambda row: row[:2]):
                if hashlib.sha256(frame).digest() != digest:
                    raise InputError(f"the charger store {self._path} is damaged; {_IF_DAMAGED}")
                exchanges.append((frame, [row[2] for row in group if row[2]]))
            yield exchanges

    def _records(self, config: Config, show_cards: bool) -> Iterator[tuple[list[Event], list[Session]]]:
        """Cards are masked last, since two may end alike."""
        for exchanges in self._by_charger():
            events = _steps.events(exchanges, config)
            masked = {id(event): replace(event, data=shown(event.data, show_cards)) for event in events}
            sessions = [
                replace(
                    session,
                    **shown({"card": session.card, "approval": session.approval}, show_cards),
                    events=tuple(masked[id(event)] for event in session.events),
                )
                for session in _sessions.sessions(events)
            ]
            yield list(masked.values()), sessions

    def events(self, config: Config, *, show_cards: bool = False) -> Iterator[Event]:
        """The steps, charger by charger."""
        return (event for events, _ in self._records(config, show_cards) for event in events)

    def sessions(self, config: Config, *, show_cards: bool = False) -> Iterator[Session]:
        return (session for _, sessions in self._records(config, show_cards) for session in sessions)
