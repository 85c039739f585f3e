"""A worker's look round for work that DBOS will never finish. It replaces that work, halts its rollout, or says so."""

import logging
import time

from meterseal._errors import MetersealError
from meterseal.fleet import _workflows as workflows
from meterseal.fleet._books import Books
from meterseal.fleet._dispatch import Dispatch
from meterseal.fleet._rows import Rows

_IDLE_MINUTES = 15

_log = logging.getLogger("meterseal.fleet")


class Watch:
    def __init__(self, books: Books, rows: Rows, dispatch: Dispatch, worker: str) -> None:
        self._books, self._rows, self._dispatch, self._worker = books, rows, dispatch, worker
        self._next = 0.0
        self._suspects: set[str] = set()

    def look(self) -> None:
        """Call it often. It takes at most a twentieth of the time, however large the tables are."""
        if (began := time.monotonic()) >= self._next:
            if self._books.workflow_version() != workflows.VERSION:  # or each would replace the other's work for ever
                raise MetersealError(
                    "a worker of another version of meterseal has started on this database, and takes over; "
                    "give all workers the same version"
                )
            self._rows.cancel_strangers(self._worker)
            self.carry_on()
            self._halt_abandoned()
            self._dispatch.set_limits()
            self._dispatch.prune()
            self._name_suspects()
            self._next = time.monotonic() + min(max(1, 20 * (time.monotonic() - began)), 60)

    def carry_on(self, *, at_start: bool = False) -> None:
        """The books say what is left to do, so a run of another version is simply followed by one of this."""
        for name, run in self._books.running().items():
            if self._rows.is_of_another_version(name, run):
                self._books.replace_run(name, run)
        self._rows.remove_other_versions(self._worker)
        # A start or a resume may also have been cut short. One that cannot be finished does not hold up the others.
        for name, run in self._books.running().items():
            if at_start or (not self._rows.has_begun(name, run) and self._is_still_running(name, run)):
                try:
                    self._dispatch.begin(name, run)
                except MetersealError as error:
                    self._books.halt(name, run, str(error))

    def _is_still_running(self, name: str, run: int) -> bool:
        """Asked after a look at its rows, since a pause or a cancel in between would also explain them."""
        return self._books.running().get(name) == run

    def _halt_abandoned(self) -> None:
        for name, run in self._books.running().items():
            if self._rows.is_abandoned(name, run) and self._is_still_running(name, run):
                why = "its workflow in the database is damaged, or holds a pickle; find out who wrote it"
                self._books.halt(name, run, why)

    def _name_suspects(self) -> None:
        """Only a person can tell whether another worker is dead."""
        idle = self._rows.holders_idle_since(time.time() - 60 * _IDLE_MINUTES)
        suspects = dict.fromkeys(idle, f"has begun nothing for {_IDLE_MINUTES} minutes")
        suspects |= dict.fromkeys(self._rows.updating_in_another_version(), "is of another version of meterseal")
        for other in sorted(suspects.keys() - self._suspects - {self._worker}):
            advice = f"if it is gone for good, run `fleet work --take-over {other}`"
            _log.warning("waiting for the worker %s, which holds work and %s; %s", other, suspects[other], advice)
        self._suspects = set(suspects)
