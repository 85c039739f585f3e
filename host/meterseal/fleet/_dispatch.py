"""Hands runs to DBOS, and clears up after those that have ended for good."""

from contextlib import ExitStack
from functools import cached_property

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer

from meterseal.fleet import _workflows as workflows
from meterseal.fleet._books import Books
from meterseal.fleet._database import Database
from meterseal.fleet._guard import calling_dbos
from meterseal.fleet._limits import set_limits
from meterseal.fleet._rows import Rows


class Dispatch:
    def __init__(self, database: Database, books: Books, rows: Rows) -> None:
        self._database, self._books, self._rows = database, books, rows
        self._owned = ExitStack()
        self._is_migrated = False

    def migrate(self) -> None:
        """DBOS's tables exist only after this."""
        with calling_dbos():
            if not self._is_migrated:
                DBOS.migrate(self._database.url)
                self._is_migrated = True

    @cached_property
    def _client(self) -> DBOSClient:
        """Only for use inside `calling_dbos`."""
        self.migrate()
        client = DBOSClient(
            system_database_url=self._database.url,
            application_name=workflows.APPLICATION,
            serializer=DBOSPortableJSONSerializer(),
        )
        self._owned.callback(client.destroy)
        return client

    def begin(self, name: str, run: int) -> None:
        """Beginning the same run twice does nothing. Its limits hold before any of its work is in the queue."""
        self._books.contents(name)  # raises if they are damaged
        with calling_dbos():
            workflows.register_queues(self._client)
            self.set_limits()
            self._client.enqueue(workflows.round_options(name, run, 0), name, run, 0)

    def set_limits(self) -> None:
        set_limits(self._database, self._rows)

    def prune(self) -> None:
        """What a worker still holds is left for a later call."""
        for name, run in self._books.unpruned().items():
            self.migrate()
            if self._rows.prune(name):
                self._books.set_pruned(name, run)

    def close(self) -> None:
        self._owned.close()
