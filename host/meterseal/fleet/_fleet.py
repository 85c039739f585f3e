"""Starting, steering and working on rollouts."""

import socket
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Self

from dbos import DBOS

from meterseal import _files
from meterseal._errors import InputError, Refused
from meterseal._home import check_not_moved
from meterseal.dlms import Counters, MemoryCounters
from meterseal.eseal import Authority, FirmwareCertificate, read_certificate, read_image
from meterseal.fleet import _workflows as workflows
from meterseal.fleet._books import Books
from meterseal.fleet._counters import SharedCounters
from meterseal.fleet._database import Database
from meterseal.fleet._dispatch import Dispatch
from meterseal.fleet._export import export
from meterseal.fleet._guard import calling_dbos
from meterseal.fleet._model import MeterResult, Outcome, Plan, Status, Target, is_name
from meterseal.fleet._rows import Rows
from meterseal.fleet._watch import Watch
from meterseal.headend import HeadEnd, open_counters


def _checked_name(name: str, what: str) -> str:
    if not is_name(name):
        raise InputError(f"a {what}'s name has 1 to 64 letters, digits, dots and dashes, and {name!r} does not")
    return name


class Fleet:
    """The rollouts of a home: in its `fleet.sqlite`, or in the PostgreSQL database with this URL."""

    def __init__(self, home: _files.StrPath, database: str | None = None) -> None:
        self._home = Path(home)
        if not self._home.is_dir():
            raise InputError(f"there is no home {home}; run `meterseal init`")
        if not database:
            check_not_moved(self._home)
        self._owned = ExitStack()
        self._database = self._owned.enter_context(closing(Database(self._home, database)))
        self._books = Books(self._database)
        self._rows = Rows(self._database)
        self._dispatch = self._owned.enter_context(closing(Dispatch(self._database, self._books, self._rows)))

    def start(
        self,
        name: str,
        targets: Sequence[Target],
        image: bytes | PathLike[str],
        certificate: FirmwareCertificate | PathLike[str],
        plan: Plan | None = None,
    ) -> None:
        """Record a rollout. Workers carry it out."""
        image, certificate = _files.loaded(image, read_image), _files.loaded(certificate, read_certificate)
        if not targets or len({target.meter_number for target in targets}) != len(targets):
            raise InputError("a rollout needs at least one meter, and each only once")
        if len(image) != certificate.size:
            raise InputError(f"the image has {len(image):,} bytes, but the certificate is for {certificate.size:,}")
        plan = plan or Plan()
        buses = Counter(target.line for target in targets if target.line.startswith("serial:"))
        if plan.per_gateway > 1 and (shared := [line for line, meters in buses.items() if meters > 1]):
            raise InputError(f"several meters share {shared[0]}, so the limit for each gateway must be 1")
        self._dispatch.begin(
            name, self._books.create(_checked_name(name, "rollout"), targets, image, certificate, plan)
        )

    def pause(self, name: str) -> None:
        """Updates that are under way finish, and no other begins."""
        self._books.pause(name)

    def resume(self, name: str) -> None:
        """Go on after a pause or a halt. The failures that caused a halt no longer count."""
        self._dispatch.begin(name, self._books.restart(name, ()))

    def retry(self, name: str, *, refused: bool = False) -> None:
        """Resume, and try the unreachable meters again; with `refused`, also those that refused."""
        outcomes: list[Outcome] = ["unreachable", "refused"] if refused else ["unreachable"]
        self._dispatch.begin(name, self._books.restart(name, outcomes))

    def cancel(self, name: str) -> None:
        """End a rollout for good, and keep its results. Updates that are under way finish, and no other begins."""
        self._books.cancel(name)
        self._dispatch.prune()

    def delete(self, name: str) -> None:
        """Cancel a rollout, and remove it with its image and results. Its name is then free.

        While updates are under way it is only cancelled, and this raises `Refused` with the reason "busy".
        """
        self._books.cancel(name, even_if_done=True)
        self._dispatch.prune()
        if holders := self._rows.updating_for(name):
            raise Refused(
                f"{name} is cancelled, but not deleted: the worker {holders[0]} still has updates under way. Try again "
                f"when they end; if that worker is gone for good, first run `fleet work --take-over {holders[0]}`",
                "busy",
            )
        self._books.delete(name)

    def names(self) -> list[str]:
        return self._books.names()

    def running(self) -> list[str]:
        """The names of the rollouts that have work for workers."""
        return list(self._books.running())

    def export(self, name: str, path: _files.StrPath) -> int:
        """Write each meter's result to a .csv, .xlsx or .html file, and return how many there are."""
        export(Path(path), self.status(name), self._books.contents(name)[2], results := self.results(name))
        return len(results)

    def status(self, name: str) -> Status:
        return self._books.status(name)

    def results(self, name: str) -> list[MeterResult]:
        return self._books.results(name)

    def workers(self) -> list[str]:
        """The names of those that hold work, whether or not they are still alive."""
        self._dispatch.migrate()
        return self._rows.holders()

    def counters(self) -> Counters:
        """The invocation counters that every head-end with this home's keys must use."""
        if not self._database.is_shared:
            return self._owned.enter_context(open_counters(self._home))
        shared = SharedCounters(self._database)
        shared.adopt(self._home)
        return shared

    def work(
        self,
        authority: Authority,
        worker: str | None = None,
        *,
        take_over: Sequence[str] = (),
        forever: bool = False,
        on_tick: Callable[[], None] = lambda: None,
    ) -> None:
        """Be a worker until no rollout is running and nothing is under way. A process can be one worker at a time.

        A worker resumes what an earlier one of its name had begun; by default the name is the machine's.
        `take_over` names workers that will never return. They must really be gone.
        On an interrupt it breaks off its transfers, and hands its work back to the other workers.
        It replaces work that another version of meterseal left, and logs a warning if it may be waiting in vain.
        """
        worker = _checked_name(worker or socket.gethostname(), "worker")
        self._books.claim(HeadEnd(authority, MemoryCounters()).fingerprint)
        head_end = HeadEnd(authority, self.counters())
        holders = self.workers() if take_over else []
        if unknown := set(take_over) - set(holders):
            raise InputError(f"{min(unknown)} holds no work to take over; these do: {', '.join(holders) or 'none'}")
        with ExitStack() as names:
            for each in {worker, *take_over}:
                names.enter_context(_files.lock(self._home / f"worker-{_checked_name(each, 'worker')}", "worker name"))
            self._books.set_workflow_version(workflows.VERSION)
            self._dispatch.migrate()
            watch = Watch(self._books, self._rows, self._dispatch, worker)
            watch.carry_on(at_start=True)
            self._database.is_patient = True
            try:
                with workflows.working(self._database, self._books, head_end, worker):
                    with calling_dbos():
                        DBOS.recover_workflows([other for other in take_over if other != worker])
                    while forever or self.running() or self._rows.is_busy(worker):
                        watch.look()
                        on_tick()
                        time.sleep(0.2)
                    on_tick()
            finally:
                self._database.is_patient = False
            self._dispatch.prune()

    def close(self) -> None:
        self._owned.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
