"""DBOS's rows of workflows. We read them ourselves, since one bad row breaks DBOS's listings.

We also remove them ourselves, since DBOS would remove one that a worker has just begun. Such a row is all that keeps a
second update away from its meter, and it holds its place in the gateway's limit.

A round's id is NAME/RUN/NUMBER, and DBOS gives each attempt an id that begins with its round's.
"""

import sqlalchemy as sql

from meterseal._text import blanked
from meterseal.fleet import _workflows as workflows
from meterseal.fleet._database import Database, bounded, states

_NEVER_SET = ("class_name", "config_name", "object_name", "authenticated_roles", "attributes")
_COLUMNS = ("workflow_uuid", "name", "status", "executor_id", "application_name", "deduplication_id", "serialization")
_PAYLOADS = ("workflow_input", "workflow_output", "operation_outputs")
_ALIVE = ("DELAYED", "ENQUEUED", "PENDING")
_BATCH = 10_000

_Condition = sql.ColumnElement[bool]


class Rows:
    def __init__(self, database: Database) -> None:
        self._database = database
        schema = "dbos" if database.is_shared else None
        texts = (sql.column(name, sql.Text) for name in (*_COLUMNS, *_NEVER_SET, "application_version"))
        self._table = sql.table("workflow_status", *texts, sql.column("started_at_epoch_ms"), schema=schema)
        self._row = self._table.c
        self._payloads = [sql.table(name, sql.column("workflow_uuid", sql.Text), schema=schema) for name in _PAYLOADS]

    def _ours(self, *statuses: str) -> _Condition:
        ours = sql.func.coalesce(self._row.application_name, workflows.APPLICATION) == workflows.APPLICATION
        # Written into the statement, or SQLite would not use DBOS's partial indexes.
        among = [self._row.status == sql.literal(each, literal_execute=True) for each in statuses]
        return sql.or_(*among) & ours if among else ours

    def _begins(self, prefix: str | sql.ColumnElement[str]) -> _Condition:
        """Not LIKE, which in SQLite would take one rollout for another that differs only in case."""
        return sql.func.substr(self._row.workflow_uuid, 1, sql.func.length(prefix)) == prefix

    def _is_first(self, name: str, run: int) -> _Condition:
        return self._row.workflow_uuid == workflows.round_options(name, run, 0)["workflow_id"]

    def _of_present_run(self, *conditions: _Condition) -> _Condition:
        prefix = states.c.name + "/" + sql.cast(states.c.run, sql.Text) + "/"
        return sql.exists().where(self._begins(prefix), *conditions).correlate(self._table)

    def _of_another_version(self) -> _Condition:
        return sql.func.coalesce(self._row.application_version, "") != workflows.VERSION

    def _updating(self) -> _Condition:
        return self._ours("PENDING") & (self._row.name == "attempt")

    def _exists(self, *conditions: _Condition) -> sql.Select[bool]:
        return sql.select(sql.exists().select_from(self._table).where(*conditions))

    def _any(self, *conditions: _Condition) -> bool:
        return bool(self._database.run(lambda db: db.scalar(self._exists(*conditions)), writes=False))

    def _workers(self, *conditions: _Condition, having: _Condition | None = None) -> list[str]:
        query = sql.select(bounded(self._row.executor_id)).where(*conditions).group_by(self._row.executor_id)
        query = query if having is None else query.having(having)
        names = self._database.run(lambda db: db.scalars(query).all(), writes=False)
        return sorted({blanked(name) for name in names if name})

    def holders(self) -> list[str]:
        return self._workers(self._ours("PENDING"))

    def holders_idle_since(self, moment: float) -> list[str]:
        """Those that have begun nothing since then."""
        latest = sql.func.max(self._row.started_at_epoch_ms)
        return self._workers(self._ours("PENDING"), having=latest < int(moment * 1000))

    def updating_for(self, name: str) -> list[str]:
        return self._workers(self._updating(), self._begins(f"{name}/"))

    def updating_in_another_version(self) -> list[str]:
        return self._workers(self._updating(), self._of_another_version())

    def is_busy(self, worker: str) -> bool:
        return self._any(self._updating(), self._row.executor_id == worker)

    def has_stragglers(self, db: sql.Connection) -> bool:
        """Whether an update is still under way for a run that has stopped."""
        return bool(db.scalar(self._exists(self._updating(), ~self._of_present_run(states.c.state == "running"))))

    def has_begun(self, name: str, run: int) -> bool:
        return self._any(self._is_first(name, run))

    def is_of_another_version(self, name: str, run: int) -> bool:
        other = self._of_another_version()
        return self._any(self._is_first(name, run), other) or self._any(self._live_round(name, run), other)

    def _live_round(self, name: str, run: int) -> _Condition:
        return self._ours(*_ALIVE) & (self._row.name == "round") & self._begins(f"{name}/{run}/")

    def is_abandoned(self, name: str, run: int) -> bool:
        """Each round enqueues the next before it ends. So once the first exists, one is alive until the run stops."""
        return self.has_begun(name, run) and not self._any(self._live_round(name, run))

    def cancel_strangers(self, worker: str) -> None:
        """DBOS claims a row that it cannot start, and leaves it there, where it fills a place in the queue for good."""
        row = self._row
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

    def remove_other_versions(self, worker: str) -> None:
        """What no worker will ever run, and which keeps its meter out of the queue. Another worker's may be alive."""
        not_held = (self._row.status != "PENDING") | (self._row.executor_id == worker)
        # A running rollout's round stays until its run is replaced, or the rollout would seem abandoned.
        is_needed = (self._row.name == "round") & self._of_present_run(states.c.state == "running")
        self._remove(self._ours(*_ALIVE), self._of_another_version(), not_held, ~is_needed)

    def prune(self, name: str) -> bool:
        """Remove what a cancelled or deleted rollout left. False if a worker holds some of it."""
        left = (self._ours(), self._begins(f"{name}/"), ~self._of_present_run(states.c.state != "cancelled"))
        self._remove(*left, sql.func.coalesce(self._row.status, "") != "PENDING")
        return not self._any(*left)

    def _remove(self, *conditions: _Condition) -> None:
        """In batches, so that workers get their turns in SQLite."""
        key = self._row.workflow_uuid
        batch = sql.select(key).where(*conditions).limit(_BATCH).correlate(None)

        def work(db: sql.Connection) -> int:
            # The conditions twice: PostgreSQL tests only the outer ones again if a worker has just claimed the row.
            keys = db.scalars(self._table.delete().where(key.in_(batch), *conditions).returning(key)).all()
            for table in self._payloads:
                db.execute(table.delete().where(table.c.workflow_uuid.in_(keys)))
            return len(keys)

        while self._any(*conditions) and self._database.run(work):
            pass
