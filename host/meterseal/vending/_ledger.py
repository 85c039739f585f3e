"""The office's books, in SQLite. Every method is one transaction, and several programs may share the file."""

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from meterseal import _sqlite
from meterseal._errors import Refused
from meterseal.esam import MeterKeys, Settings
from meterseal.keys import KeyService, Role, Suite

_APPLICATION_ID = 0x4D534C47
_VERSION = 1
_IF_DAMAGED = "restore it from a backup"
_SCHEMA = (
    "CREATE TABLE customers (number TEXT PRIMARY KEY) STRICT",
    """CREATE TABLE meters (
        number TEXT PRIMARY KEY,
        customer TEXT NOT NULL REFERENCES customers,
        suite TEXT NOT NULL,
        for_field INTEGER NOT NULL,
        key_versions TEXT NOT NULL,
        preset INTEGER NOT NULL CHECK (preset >= 0),
        preset_count INTEGER NOT NULL CHECK (preset_count >= 0),
        delivered INTEGER NOT NULL
    ) STRICT""",
    """CREATE TABLE cards (
        serial BLOB PRIMARY KEY,
        meter TEXT NOT NULL REFERENCES meters,
        state TEXT NOT NULL CHECK (state IN ('issuing', 'new', 'seen', 'replaced'))
    ) STRICT""",
    """CREATE TABLE purchases (
        meter TEXT NOT NULL REFERENCES meters,
        count INTEGER NOT NULL CHECK (count > 0),
        amount INTEGER NOT NULL CHECK (amount >= 0),
        sold_at TEXT NOT NULL,
        settings TEXT NOT NULL,
        PRIMARY KEY (meter, count)
    ) STRICT""",
    """CREATE TABLE closed_purchases (
        closed_at TEXT NOT NULL,
        customer TEXT NOT NULL REFERENCES customers,
        meter TEXT NOT NULL,
        count INTEGER NOT NULL,
        amount INTEGER NOT NULL,
        sold_at TEXT NOT NULL,
        settings TEXT NOT NULL
    ) STRICT""",
    "CREATE INDEX cards_by_meter ON cards (meter)",
)


@dataclass(frozen=True)
class Purchase:
    meter_number: str
    count: int
    amount: int
    """What the meter is credited, in fen."""
    sold_at: datetime
    settings: Settings


@dataclass(frozen=True)
class Account:
    customer: str
    keys: MeterKeys
    purchase_count: int
    """That of the last purchase sold."""
    delivered: int
    """The count that the meter is thought to have. A hint for what to send next, and never money."""
    preset: int
    """The fen that a preset card put into the meter, which the first sale pays for (3.17.7)."""
    preset_count: int
    """The purchase count with which the meter left the factory."""


class Ledger:
    def __init__(self, path: Path | None, service: KeyService | None) -> None:
        self._path = path
        self._service = service
        self._mutex = threading.RLock()
        self._db = _sqlite.connect(path, "ledger", _APPLICATION_ID, _VERSION, _SCHEMA, _IF_DAMAGED)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Takes the write lock at once, so that two counters cannot sell the same purchase count. May be nested."""
        with self._mutex:
            try:
                if self._db.in_transaction:
                    yield self._db
                    return
                with self._db:
                    self._db.execute("BEGIN IMMEDIATE")
                    yield self._db
            except sqlite3.DatabaseError as error:
                raise _sqlite.explained(error, self._path, "ledger", _IF_DAMAGED) from error

    def close(self) -> None:
        self._db.close()

    def add_account(self, customer: str, keys: MeterKeys, preset: int, count: int) -> None:
        with self.transaction() as db:
            if db.execute("SELECT 1 FROM meters WHERE number = ?", (keys.meter_number,)).fetchone():
                raise Refused(f"meter {keys.meter_number} already has an account", "account-exists")
            db.execute("INSERT OR IGNORE INTO customers VALUES (?)", (customer,))
            row = (keys.meter_number, customer, keys.suite, keys.for_field, json.dumps(dict(keys.versions)))
            db.execute("INSERT INTO meters VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*row, preset, count, count))

    def close_account(self, meter: str, time: datetime) -> None:
        with self.transaction() as db:
            keep = "INSERT INTO closed_purchases SELECT ?, ?, * FROM purchases WHERE meter = ?"
            db.execute(keep, (time.isoformat(), self.account(meter).customer, meter))
            db.execute("DELETE FROM purchases WHERE meter = ?", (meter,))
            db.execute("DELETE FROM cards WHERE meter = ?", (meter,))
            db.execute("DELETE FROM meters WHERE number = ?", (meter,))

    def account(self, meter: str) -> Account:
        with self.transaction() as db:
            row = db.execute(
                "SELECT customer, suite, for_field, key_versions, preset, preset_count, delivered,"
                " (SELECT max(count) FROM purchases WHERE meter = number) FROM meters WHERE number = ?",
                (meter,),
            ).fetchone()
        if not row:
            raise Refused(f"meter {meter} has no account; open one with `meterseal account open`", "no-account")
        customer, suite, for_field, versions, preset, base, delivered, sold = row
        by_role = {Role(role): version for role, version in json.loads(versions).items()}
        return Account(
            customer,
            MeterKeys(meter, Suite(suite), self._service, by_role, bool(for_field)),
            sold or base,
            delivered,
            preset,
            base,
        )

    def set_keys(self, keys: MeterKeys) -> None:
        with self.transaction() as db:
            versions = json.dumps(dict(keys.versions))
            db.execute("UPDATE meters SET key_versions = ? WHERE number = ?", (versions, keys.meter_number))

    def set_delivered(self, meter: str, count: int) -> None:
        with self.transaction() as db:
            db.execute("UPDATE meters SET delivered = ? WHERE number = ?", (count, meter))

    def add_card(self, serial: bytes, meter: str) -> None:
        with self.transaction() as db:
            db.execute("INSERT INTO cards VALUES (?, ?, 'issuing')", (serial, meter))

    def activate_card(self, serial: bytes, meter: str) -> None:
        """Make a freshly issued card the meter's only one."""
        with self.transaction() as db:
            db.execute("UPDATE cards SET state = 'replaced' WHERE meter = ? AND serial != ?", (meter, serial))
            db.execute("UPDATE cards SET state = 'new' WHERE serial = ?", (serial,))

    def mark_seen(self, serial: bytes) -> None:
        with self.transaction() as db:
            db.execute("UPDATE cards SET state = 'seen' WHERE serial = ? AND state = 'new'", (serial,))

    def card(self, serial: bytes) -> tuple[str, str]:
        """The card's meter, and its state."""
        with self.transaction() as db:
            row = db.execute("SELECT meter, state FROM cards WHERE serial = ?", (serial,)).fetchone()
        if not row:
            raise Refused("the card was not issued by this office; check --home", "unknown-card")
        return row[0], row[1]

    def has_card(self, meter: str) -> bool:
        with self.transaction() as db:
            query = "SELECT 1 FROM cards WHERE meter = ? AND state IN ('new', 'seen')"
            return bool(db.execute(query, (meter,)).fetchone())

    def add_purchase(self, purchase: Purchase) -> None:
        settings = json.dumps(purchase.settings.given(), default=datetime.isoformat)
        row = (purchase.meter_number, purchase.count, purchase.amount, purchase.sold_at.isoformat(), settings)
        with self.transaction() as db:
            db.execute("INSERT INTO purchases VALUES (?, ?, ?, ?, ?)", row)

    def settings_so_far(self, meter: str) -> dict[str, Any]:
        """The last value that a sale gave to each setting."""
        with self.transaction() as db:
            query = "SELECT settings FROM purchases WHERE meter = ? AND settings != '{}' ORDER BY count"
            rows = db.execute(query, (meter,)).fetchall()
        return {name: value for (stored,) in rows for name, value in _settings(stored).given().items()}

    def purchases(self, meter: str, first: int = 1) -> list[Purchase]:
        with self.transaction() as db:
            query = "SELECT count, amount, sold_at, settings FROM purchases WHERE meter = ? AND count >= ? ORDER BY 1"
            rows = db.execute(query, (meter, first)).fetchall()
        return [Purchase(meter, n, fen, datetime.fromisoformat(at), _settings(given)) for n, fen, at, given in rows]


def _settings(stored: str) -> Settings:
    given = json.loads(stored)
    for name, convert in (("tariffs1", tuple), ("tariffs2", tuple), ("switch_time", datetime.fromisoformat)):
        if name in given:
            given[name] = convert(given[name])
    return Settings(**given)
