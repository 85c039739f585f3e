"""Finds work that DBOS will never finish. It reads DBOS's tables itself, since one bad row breaks DBOS's listings."""

import time

import sqlalchemy as sql

from meterseal._text import blanked
from meterseal.fleet._books import Books
from meterseal.fleet._database import Database, bounded
from meterseal.fleet._workflows import APPLICATION, round_options

_NEVER_SET = ("class_name", "config_name", "object_name", "authenticated_roles", "attributes")
_COLUMNS = ("workflow_uuid", "name", "status", "executor_id", "application_name", "deduplication_id", "serialization")


class Watch:
    def __init__(self, database: Database, books: Books) -> None:
        self._database, self._books = database, books
        schema = "dbos" if database.is_shared else None
        self._table = sql.table(
            "workflow_status", *(sql.column(name, sql.Text) for name in _COLUMNS + _NEVER_SET), schema=schema
        )
        self._next = 0.0

    def _ours(self, *statuses: str) -> sql.ColumnElement[bool]:
        row = self._table.c
        # Written into the statement, or SQLite would not use DBOS's partial indexes.
        status = sql.or_(*(row.status == sql.literal(each, literal_execute=True) for each in statuses))
        return status & (sql.func.coalesce(row.application_name, APPLICATION) == APPLICATION)

    def _any(self, *conditions: sql.ColumnElement[bool]) -> bool:
        query = sql.select(sql.exists().select_from(self._table).where(*conditions))
        return bool(self._database.run(lambda db: db.scalar(query), writes=False))

    def holders(self) -> list[str]:
        query = sql.select(bounded(self._table.c.executor_id)).where(self._ours("PENDING")).distinct()
        names = self._database.run(lambda db: db.scalars(query).all(), writes=False)
        return sorted({blanked(name) for name in names if name})

    def is_busy(self, worker: str) -> bool:
        return self._any(self._ours("PENDING"), self._table.c.name == "attempt", self._table.c.executor_id == worker)

    def look(self, worker: str) -> None:
        """Call it often. It takes at most a twentieth of the time, however large the tables are."""
        if (began := time.monotonic()) >= self._next:
            self._cancel_strangers(worker)
            for name, run in self._books.running().items():
                # Asked again, since a pause in between would also have ended its rounds.
                if self._is_abandoned(name, run) and self._books.running().get(name) == run:
                    why = "its workflow in the database is damaged, or holds a pickle; find out who wrote it"
                    self._books.halt(name, run, why)
            self._next = time.monotonic() + min(max(1, 20 * (time.monotonic() - began)), 60)

    def _cancel_strangers(self, worker: str) -> None:
        """DBOS claims a row that it cannot start, and leaves it there, where it fills a place in the queue for good."""
        row = self._table.c
        strange = sql.or_(
            sql.func.coalesce(row.name, "").not_in(("round", "attempt")),
            # DBOS can record the failure of a pickle by itself.
            sql.func.coalesce(row.serialization, "").not_in(("portable_json", "py_pickle")),
            *(sql.cast(row[column], sql.Text) != "null" for column in _NEVER_SET),
        )
        conditions = (self._ours("PENDING"), row.executor_id == worker, strange)
        if self._any(*conditions):
            change = self._table.update().where(*conditions).values(status="CANCELLED", deduplication_id=None)
            self._database.run(lambda db: db.execute(change))

    def _is_abandoned(self, name: str, run: int) -> bool:
        """Each round enqueues the next before it ends. So once the first exists, one is alive until the run stops."""
        row = self._table.c
        of_this_run = row.workflow_uuid.startswith(f"{name}/{run}/", autoescape=True)
        alive = (self._ours("DELAYED", "ENQUEUED", "PENDING"), row.name == "round", of_this_run)
        return self._any(row.workflow_uuid == round_options(name, run, 0)["workflow_id"]) and not self._any(*alive)
