"""Invocation counters in PostgreSQL, so that workers on many machines never use one twice."""

import threading
from contextlib import closing
from pathlib import Path

import sqlalchemy as sql

from meterseal import _files
from meterseal._counter_floor import FLOOR_NAME, after_loss, plausible
from meterseal._errors import InputError, MetersealError
from meterseal._home import MOVED_NAME, counter_file, moved_to
from meterseal._witness import LOST, Witness
from meterseal.dlms import SqliteCounters, last_reserved
from meterseal.fleet._database import Database, counters


def _seen(name: str) -> sql.Executable:
    return sql.select(counters.c.value).filter_by(kind="seen", name=name)


class SharedCounters:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._mutex = threading.Lock()
        self._witness: Witness | None = None
        self._total = 0

    def _combine(self, kind: str, name: str, value: int, *, add: bool) -> sql.Executable:
        combined = counters.c.value + value if add else sql.func.greatest(counters.c.value, value)
        insert = self._database.insert(counters).values(kind=kind, name=name, value=value)
        upsert = insert.on_conflict_do_update(index_elements=["kind", "name"], set_={"value": combined})
        return upsert.returning(counters.c.value)

    def reserve(self, name: str, count: int) -> int:
        def work(db: sql.Connection) -> tuple[int, int]:
            if floor := db.scalar(_seen(FLOOR_NAME)) or 0:
                db.execute(self._combine("reserved", name, floor, add=False))
            return floor, db.execute(self._combine("reserved", name, count, add=True)).scalar_one()

        floor, last = self._database.run(work)
        if last < count:
            raise MetersealError(f"the invocation counter {name!r} in the database is below zero; change the keys")
        last_reserved(name, last - count, count)
        with self._mutex:
            self._total += count
            if self._witness:
                self._witness.advance(self._total, last * (last < plausible(floor)))
        return last - count + 1

    def seen(self, name: str) -> int:
        return self._database.run(lambda db: db.scalar(_seen(name))) or 0

    def set_seen(self, name: str, value: int) -> None:
        self._database.run(lambda db: db.execute(self._combine("seen", name, value, add=False)))

    def adopt(self, home: Path) -> None:
        """Take over a home's counters for good. Two stores for the same keys would give out the same IVs."""
        if moved_to(home) not in (None, self._database.id):
            raise InputError(f"the invocation counters of {home} are in another database; use that one")
        if not moved_to(home):
            with closing(SqliteCounters(counter_file(home))) as local:
                statements = [self._combine(*row, add=False) for row in local.rows()]
            self._database.run(lambda db: [db.execute(statement) for statement in statements])
            _files.write(home / MOVED_NAME, self._database.id.encode())
        self._jump_if_behind(Witness(home / MOVED_NAME))

    def _jump_if_behind(self, witness: Witness) -> None:
        """The home remembers how far the database had got. That the home itself is a copy does no harm here."""
        seen, floor, value = witness.read(), self.seen(FLOOR_NAME), counters.c.value
        query = sql.select(sql.func.sum(value), sql.func.max(value).filter(value < plausible(floor)))
        found = self._database.run(lambda db: db.execute(query.where(counters.c.kind == "reserved")).one())
        total, highest = (min(max(int(each or 0), 0), LOST - 1) for each in found)
        if total < seen.progress:
            self.set_seen(
                FLOOR_NAME, floor := after_loss(f"the database {self._database.id}", floor, highest, seen.highest)
            )
        witness.write(total, max(floor, highest, seen.highest))
        self._witness, self._total = witness, total
