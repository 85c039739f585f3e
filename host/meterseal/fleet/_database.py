"""Our tables, beside DBOS's own: rollouts, their meters, and the invocation counters. No key is ever stored here."""

import re
import sqlite3
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sql
from sqlalchemy.dialects import postgresql, sqlite

from meterseal._errors import InputError, MetersealError
from meterseal.fleet._guard import cause

FILE_NAME = "fleet.sqlite"
_VERSION = 2
_T = TypeVar("_T")

_tables = sql.MetaData()
identity = sql.Table(
    "meterseal_format",
    _tables,
    sql.Column("version", sql.Integer, primary_key=True),
    sql.Column("id", sql.Text),
    sql.Column("authority", sql.Text),
    sql.Column("workflows", sql.Text),  # their version, in the worker that started last
)
rollouts = sql.Table(
    "meterseal_rollouts",
    _tables,
    sql.Column("name", sql.Text, primary_key=True),
    sql.Column("image", sql.LargeBinary, nullable=False),
    sql.Column("certificate", sql.LargeBinary, nullable=False),
    sql.Column("plan", sql.JSON, nullable=False),
)
# Apart from the image, which SQLite would otherwise write again with each change of state.
states = sql.Table(
    "meterseal_states",
    _tables,
    sql.Column("name", sql.Text, primary_key=True),
    sql.Column("release", sql.BigInteger, nullable=False),
    sql.Column("state", sql.Text, nullable=False),
    sql.Column("why_halted", sql.Text, nullable=False, default=""),
    sql.Column("run", sql.Integer, nullable=False),  # rises with each resume, and makes older workflows void
    sql.Column("first_run", sql.Integer, nullable=False, server_default="1"),  # earlier ones were a deleted rollout's
)
# Outlives a cancelled or deleted rollout, so that no name ever has the same run twice.
ended = sql.Table(
    "meterseal_ended",
    _tables,
    sql.Column("name", sql.Text, primary_key=True),
    sql.Column("run", sql.Integer, nullable=False),
    sql.Column("is_pruned", sql.Boolean, nullable=False),
)
meters = sql.Table(
    "meterseal_meters",
    _tables,
    sql.Column("rollout", sql.Text, primary_key=True),
    sql.Column("meter_number", sql.Text, primary_key=True),
    sql.Column("line", sql.Text, nullable=False),
    sql.Column("gateway", sql.Text, nullable=False),
    sql.Column("address", sql.Integer, nullable=False),
    sql.Column("wave", sql.Integer, nullable=False),
    sql.Column("outcome", sql.Text, nullable=False, default="waiting"),
    sql.Column("attempts", sql.Integer, nullable=False, default=0),
    sql.Column("reason", sql.Text, nullable=False, default=""),
    sql.Column("message", sql.Text, nullable=False, default=""),
    sql.Column("run", sql.Integer, nullable=False, default=0),  # in which the outcome came
    sql.Index("meterseal_meters_by_outcome", "rollout", "outcome", "wave"),
)
counters = sql.Table(
    "meterseal_counters",
    _tables,
    sql.Column("kind", sql.Text, primary_key=True),
    sql.Column("name", sql.Text, primary_key=True),
    sql.Column("value", sql.BigInteger, nullable=False),
)


def bounded(column: sql.ColumnElement[Any]) -> sql.ColumnElement[str]:
    """A column as text that fits in memory. SQLite stores any type in any column."""
    return sql.func.substr(sql.func.coalesce(sql.cast(column, sql.Text), ""), 1, 1000)


def if_short(column: sql.ColumnElement[Any], longest: int) -> sql.ColumnElement[Any]:
    """The whole of a column, or NULL."""
    return sql.case((sql.func.length(column) <= longest, column))


def _read_any_text(connection: sqlite3.Connection, _: object) -> None:
    connection.text_factory = lambda data: data.decode(errors="replace")


def _may_pass(error: sql.exc.DBAPIError) -> bool:
    """Waiting helps with a server that is away, a lock or a full disk, and not with what the tables hold."""
    if isinstance(error.orig, sqlite3.Error):
        code = getattr(error.orig, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
        return isinstance(error, sql.exc.OperationalError) and code != sqlite3.SQLITE_ERROR
    too_large = str(getattr(error.orig, "sqlstate", "")).startswith("54")
    return isinstance(error, sql.exc.OperationalError | sql.exc.InterfaceError) and not too_large


class Database:
    def __init__(self, home: Path, url: str | None) -> None:
        self.is_shared = bool(url)
        self.is_patient = False
        """Whether a transaction is tried again for as long as the server is away."""
        if not url and not (home / FILE_NAME).exists():
            (home / FILE_NAME).touch(0o600)
        self.url = _postgresql(url) if url else f"sqlite:///{(home / FILE_NAME).resolve()}"
        self._name = sql.make_url(self.url).set(query={}).render_as_string(hide_password=True)
        options = {"connect_timeout": 10} if url else {"timeout": 60}
        self._engine = sql.create_engine(self.url, pool_pre_ping=bool(url), connect_args=options, hide_parameters=True)
        if not url:
            sql.event.listen(self._engine, "connect", _read_any_text)
        self.insert = postgresql.insert if url else sqlite.insert
        try:
            self.id = self.run(self._create_or_check)
        except BaseException:
            self.close()
            raise

    def _create_or_check(self, db: sql.Connection) -> str:
        self.take_turn(db)  # two workers may start at once
        _tables.create_all(db)
        columns = identity.c.version, identity.c.id
        if not (row := db.execute(sql.select(*columns)).first()):
            row = db.execute(identity.insert().values(version=_VERSION, id=uuid.uuid4().hex).returning(*columns)).one()
        if not isinstance(row.version, int):
            raise InputError(f"the version of the rollouts in {self._name} is damaged")
        if row.version > _VERSION:
            raise InputError(f"the rollouts in {self._name} have version {row.version}; upgrade meterseal")
        if not re.fullmatch("[0-9a-f]{32}", str(row.id)):  # it is written into the home
            raise InputError(f"the id of the rollouts in {self._name} is damaged")
        if row.version == 1:
            for column in (identity.c.workflows, states.c.first_run):
                declaration = sql.schema.CreateColumn(column).compile(db)
                db.exec_driver_sql(f"ALTER TABLE {column.table.name} ADD COLUMN {declaration}")
            db.execute(identity.update().values(version=2))
        return str(row.id)

    def take_turn(self, db: sql.Connection) -> None:
        """Transactions that call this run one after another, as all that write do in SQLite."""
        if self.is_shared:
            db.execute(sql.select(sql.func.pg_advisory_xact_lock(0x4D534654)))

    def run(self, work: Callable[[sql.Connection], _T], *, writes: bool = True) -> _T:
        """One transaction. It may be repeated after it has committed, so `work` must bear that."""
        while True:
            try:
                with self._engine.begin() as db:
                    if writes and not self.is_shared:
                        db.exec_driver_sql("BEGIN IMMEDIATE")
                    return work(db)
            except sql.exc.DBAPIError as error:
                if not (self.is_patient and _may_pass(error)):
                    raise MetersealError(f"cannot use the database {self._name}: {cause(error)}") from None
                time.sleep(0.5)

    def close(self) -> None:
        self._engine.dispose()


def _postgresql(url: str) -> str:
    try:
        parsed = sql.make_url(url)
    except (sql.exc.ArgumentError, ValueError):
        parsed = None  # and the text is not shown, since it may hold a password
    if not parsed or parsed.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("the database must be given as postgresql://USER@HOST/NAME")
    return parsed.set(drivername="postgresql+psycopg").render_as_string(hide_password=False)
