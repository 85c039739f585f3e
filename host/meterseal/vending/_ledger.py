"""The office's books, in SQLite: accounts and cards. Each method is one transaction; programs may share it."""

import json
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from meterseal import _sqlite
from meterseal._errors import Refused
from meterseal._witness import Witness
from meterseal.esam import MeterKeys
from meterseal.keys import KeyService, Role, Suite
from meterseal.vending._model import UNKNOWN, Account, CardRecord, seconds
from meterseal.vending._schema import APPLICATION_ID, SCHEMA, VERSION, migrate

_IF_DAMAGED = "put it back with `meterseal restore`"
_ACCOUNTS = """SELECT number, customer, suite, for_field, key_versions, preset, preset_count, delivered, hoarding_limit,
    guarded, proofs, max(preset_count, used_count, delivered,
        (SELECT coalesce(max(count), 0) FROM sales WHERE meter = number AND state = 'live'))
    FROM meters"""


class Ledger:
    def __init__(self, path: Path | None, service: KeyService | None, clock: Callable[[], datetime]) -> None:
        self._path = path
        self._service = service
        self.clock = clock
        self._mutex = threading.RLock()
        self._witness = Witness(path) if path else None
        self._db = _sqlite.connect(path, "ledger", APPLICATION_ID, VERSION, SCHEMA, _IF_DAMAGED, migrate)
        try:
            self._stored_id: bytes = self.rows("SELECT id FROM ledger")[0][0]
            self.was_put_back = self._check_witness()
        except BaseException:
            self.close()
            raise

    @cached_property
    def id(self) -> bytes:
        """By which an office knows its cards. In a home it comes from the keys, so that every copy has the same."""
        if self._path and self._service:
            return self._service.transport_key(Suite.AES).diversify(b"LEDGERID").cryptogram(bytes(8))
        return self._stored_id

    def _check_witness(self) -> bool:
        if not self._witness:
            return False
        with self.transaction():
            changes = self.rows("SELECT changes FROM ledger")[0][0]
            if is_behind := (seen := self._witness.read()).shows_loss(changes):
                self.doubt(None)
                if changes == 1 < seen.progress and not self.rows("SELECT 1 FROM customers"):
                    self.log("lost", None, "the ledger was gone, and was begun anew")
                else:
                    self.log("restored", None, "the ledger was put back or copied, and may lack later entries")
        (self._witness.write if is_behind else self._witness.advance)(changes + is_behind)
        return is_behind

    def is_empty_after_loss(self) -> bool:
        query = "SELECT 1 FROM events WHERE kind = 'lost' AND NOT EXISTS (SELECT 1 FROM customers)"
        return bool(self.rows(query))

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Takes the write lock at once, so that two counters cannot sell the same purchase count. May be nested."""
        with self._mutex:
            try:
                if self._db.in_transaction:
                    yield self._db
                    return
                before, changes = self._db.total_changes, []
                with self._db:
                    self._db.execute("BEGIN IMMEDIATE")
                    yield self._db
                    if self._db.total_changes != before:
                        changes = self.rows("UPDATE ledger SET changes = changes + 1 RETURNING changes")
            except sqlite3.DatabaseError as error:
                raise _sqlite.explained(error, self._path, "ledger", _IF_DAMAGED) from error
            if changes and self._witness:
                self._witness.advance(changes[0][0])

    def rows(self, statement: str, *values: object) -> list[Any]:
        with self.transaction() as db:
            return db.execute(statement, values).fetchall()

    def close(self) -> None:
        self._db.close()

    def log(self, kind: str, meter: str | None, remark: str) -> None:
        self.rows("INSERT INTO events VALUES (?, ?, ?, ?)", self.clock().isoformat(), kind, meter, remark)

    def doubt(self, meter: str | None) -> None:
        """Entries may be lost, for one meter or for all. So no sale's whereabouts are known any more."""
        of_sales, of_meters, which = (" AND meter = ?", " WHERE number = ?", [meter]) if meter else ("", "", [])
        with self.transaction():
            self.rows(f"UPDATE meters SET unheard = ?{of_meters}", seconds(self.clock()) or 1, *which)
            self.rows(
                f"""UPDATE sales SET carriers = carriers || ' {UNKNOWN}'
                WHERE state IN ('live', 'missed') AND carriers NOT LIKE '%{UNKNOWN}%'{of_sales}""",
                *which,
            )
            self.rows(
                f"""UPDATE sales SET in_doubt = 1 WHERE (state = 'missed'
                OR state = 'live' AND count > (SELECT delivered FROM meters WHERE number = meter)){of_sales}""",
                *which,
            )

    def add_account(self, customer: str, keys: MeterKeys, preset: int, count: int, hoarding_limit: int) -> None:
        with self.transaction():
            if self.has_account(keys.meter_number):
                raise Refused(f"meter {keys.meter_number} already has an account", "account-exists")
            self.require_fresh(keys)
            self.rows("INSERT OR IGNORE INTO customers VALUES (?)", customer)
            row = (keys.meter_number, customer, keys.suite, keys.for_field, json.dumps(dict(keys.versions)))
            columns = "number, customer, suite, for_field, key_versions, preset, preset_count, delivered"
            self.rows(f"INSERT INTO meters ({columns}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *row, preset, count, count)
            self.change(
                keys.meter_number, hoarding_limit=hoarding_limit, guarded=keys.is_guarded, proofs=keys.is_guarded
            )

    def close_account(self, meter: str) -> None:
        with self.transaction():
            if (account := self.account(meter)).purchase_count > account.preset_count:
                self.rows("INSERT INTO closed_keys VALUES (?, ?)", meter, account.keys.version(Role.WALLET))
            closing = "UPDATE sales SET state = 'closed', closed_at = ? WHERE meter = ? AND state IN ('live', 'missed')"
            self.rows(closing, self.clock().isoformat(), meter)
            self.rows("INSERT OR IGNORE INTO closed_cards SELECT serial FROM cards WHERE meter = ?", meter)
            self.rows("DELETE FROM cards WHERE meter = ?", meter)
            self.rows("DELETE FROM meters WHERE number = ?", meter)

    def has_account(self, meter: str) -> bool:
        return bool(self.rows("SELECT 1 FROM meters WHERE number = ?", meter))

    def account(self, meter: str) -> Account:
        if not (rows := self.rows(f"{_ACCOUNTS} WHERE number = ?", meter)):
            raise Refused(f"meter {meter} has no account; open one with `meterseal account open`", "no-account")
        return self._account(*rows[0])

    def accounts(self) -> list[Account]:
        return [self._account(*row) for row in self.rows(f"{_ACCOUNTS} ORDER BY number")]

    def _account(self, *row: Any) -> Account:
        meter, customer, suite, for_field, versions, preset, base, delivered, limit, guarded, proofs, sold = row
        by_role = {Role(role): version for role, version in json.loads(versions).items()}
        keys = MeterKeys(meter, Suite(suite), self._service, by_role, bool(for_field), bool(guarded))
        return Account(customer, keys, sold, delivered, preset, base, limit, bool(proofs))

    def change(self, meter: str, **columns: object) -> None:
        """Writes only what differs, so that a look at a card costs no write."""
        with self.transaction():
            for name, value in columns.items():
                self.rows(f"UPDATE meters SET {name} = ?1 WHERE number = ?2 AND {name} IS NOT ?1", value, meter)

    def set_keys(self, keys: MeterKeys) -> None:
        self.change(keys.meter_number, key_versions=json.dumps(dict(keys.versions)))

    def take_counts(self, meter: str, count: int) -> None:
        """No new sale may have a count up to this."""
        self.rows("UPDATE meters SET used_count = ?1 WHERE number = ?2 AND used_count < ?1", count, meter)

    def unheard_since(self, meter: str) -> int:
        """When entries were lost, in seconds; or 0, if the meter has been heard since."""
        return int(self.rows("SELECT unheard FROM meters WHERE number = ?", meter)[0][0])

    def proved_count(self, meter: str, otherwise: int) -> int:
        """Unlike `delivered`, this is sure."""
        return int(self.rows("SELECT coalesce(proved_count, ?) FROM meters WHERE number = ?", otherwise, meter)[0][0])

    def require_fresh(self, keys: MeterKeys) -> None:
        used = self.rows("SELECT max(version) FROM closed_keys WHERE meter = ?", keys.meter_number)[0][0] or 0
        if keys.is_guarded and 0 < keys.version(Role.WALLET) <= used:
            message = f"this meter number has had key version {used}, so its old cards would be credited again"
            raise Refused(f"{message}; load a higher one, also into a new ESAM", "key-version")

    def has_logged(self, meter: str, remark: str) -> bool:
        return bool(self.rows("SELECT 1 FROM events WHERE meter = ? AND remark = ?", meter, remark))

    def add_card(self, card: CardRecord) -> None:
        self.rows("INSERT INTO cards VALUES (?, ?, ?, ?, ?)", *vars(card).values())

    def activate_card(self, serial: bytes, meter: str, has_journal: bool) -> None:
        """Make a freshly issued card the meter's only one."""
        with self.transaction():
            self.rows("UPDATE cards SET state = 'replaced' WHERE meter = ? AND serial != ?", meter, serial)
            self.rows("UPDATE cards SET state = 'new', has_journal = ? WHERE serial = ?", has_journal, serial)

    def mark_seen(self, serial: bytes) -> None:
        self.rows("UPDATE cards SET state = 'seen' WHERE serial = ? AND state = 'new'", serial)

    def card(self, serial: bytes) -> CardRecord | None:
        return next((CardRecord(*row) for row in self.rows("SELECT * FROM cards WHERE serial = ?", serial)), None)

    def card_in_use(self, meter: str) -> CardRecord | None:
        rows = self.rows("SELECT * FROM cards WHERE meter = ? AND state IN ('new', 'seen')", meter)
        return CardRecord(*rows[0]) if rows else None

    def is_closed(self, serial: bytes) -> bool:
        return bool(self.rows("SELECT 1 FROM closed_cards WHERE serial = ?", serial))
