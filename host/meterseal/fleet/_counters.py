"""Invocation counters in PostgreSQL, so that workers on many machines never use one twice."""

from contextlib import closing
from pathlib import Path

import sqlalchemy as sql

from meterseal import _files
from meterseal._errors import InputError, MetersealError
from meterseal._home import COUNTERS_NAME, MOVED_NAME, moved_to
from meterseal.dlms import SqliteCounters, last_reserved
from meterseal.fleet._database import Database, counters


class SharedCounters:
    def __init__(self, database: Database) -> None:
        self._database = database

    def _combine(self, kind: str, name: str, value: int, *, add: bool) -> sql.Executable:
        combined = counters.c.value + value if add else sql.func.greatest(counters.c.value, value)
        insert = self._database.insert(counters).values(kind=kind, name=name, value=value)
        upsert = insert.on_conflict_do_update(index_elements=["kind", "name"], set_={"value": combined})
        return upsert.returning(counters.c.value)

    def reserve(self, name: str, count: int) -> int:
        last: int = self._database.run(
            lambda db: db.execute(self._combine("reserved", name, count, add=True)).scalar_one()
        )
        if last < count:
            raise MetersealError(f"the invocation counter {name!r} in the database is below zero; change the keys")
        return last_reserved(name, last - count, count) - count + 1

    def seen(self, name: str) -> int:
        query = sql.select(counters.c.value).filter_by(kind="seen", name=name)
        return self._database.run(lambda db: db.scalar(query)) or 0

    def set_seen(self, name: str, value: int) -> None:
        self._database.run(lambda db: db.execute(self._combine("seen", name, value, add=False)))

    def adopt(self, home: Path) -> None:
        """Take over a home's counters for good. Two stores for the same keys would give out the same IVs."""
        if moved_to(home) not in (None, self._database.id):
            raise InputError(f"the invocation counters of {home} are in another database; use that one")
        if not moved_to(home):
            with closing(SqliteCounters(home / COUNTERS_NAME)) as local:
                statements = [self._combine(*row, add=False) for row in local.rows()]
            self._database.run(lambda db: [db.execute(statement) for statement in statements])
            _files.write(home / MOVED_NAME, self._database.id.encode())
