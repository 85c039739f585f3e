"""Starting, steering and working on rollouts."""

import socket
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Self

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer

from meterseal import _files
from meterseal._errors import InputError, MetersealError
from meterseal._home import check_not_moved
from meterseal.dlms import Counters, MemoryCounters
from meterseal.eseal import Authority, FirmwareCertificate, read_certificate, read_image
from meterseal.fleet import _workflows as workflows
from meterseal.fleet._books import Books
from meterseal.fleet._counters import SharedCounters
from meterseal.fleet._database import Database
from meterseal.fleet._export import export
from meterseal.fleet._guard import calling_dbos
from meterseal.fleet._model import MeterResult, Outcome, Plan, Status, Target, is_name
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

    @cached_property
    def _client(self) -> DBOSClient:
        """Only for use inside `calling_dbos`."""
        DBOS.migrate(self._database.url)
        client = DBOSClient(
            system_database_url=self._database.url,
            application_name=workflows.APPLICATION,
            serializer=DBOSPortableJSONSerializer(),
        )
        self._owned.callback(client.destroy)
        return client

    def _enqueue(self, name: str, run: int) -> None:
        """Enqueuing the same run twice does nothing."""
        with calling_dbos():
            workflows.register_queues(self._client, self._books.contents(name)[2])
            self._client.enqueue(workflows.round_options(name, run, 0), name, run, 0)

    def _finish_starting(self) -> None:
        """A start may have been cut short. One that cannot be finished does not hold up the others."""
        for name, run in self._books.running().items():
            with calling_dbos():
                client = self._client
                has_queues = client.retrieve_queue(workflows.METERS) and client.retrieve_queue(workflows.ROUNDS)
            try:
                with calling_dbos():
                    if not has_queues:
                        workflows.register_queues(client, self._books.contents(name)[2])
                    client.enqueue(workflows.round_options(name, run, 0), name, run, 0)
            except MetersealError as error:
                self._books.halt(name, run, str(error))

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
        self._books.create(_checked_name(name, "rollout"), targets, image, certificate, plan)
        self._enqueue(name, 1)

    def pause(self, name: str) -> None:
        """Updates that are under way finish, and no other begins."""
        self._books.pause(name)

    def resume(self, name: str) -> None:
        """Go on after a pause or a halt. The failures that caused a halt no longer count."""
        self._enqueue(name, self._books.restart(name, ()))

    def retry(self, name: str, *, refused: bool = False) -> None:
        """Resume, and try the unreachable meters again; with `refused`, also those that refused."""
        outcomes: list[Outcome] = ["unreachable", "refused"] if refused else ["unreachable"]
        self._enqueue(name, self._books.restart(name, outcomes))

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
        with calling_dbos():
            DBOS.migrate(self._database.url)
        return Watch(self._database, self._books).holders()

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
            self._finish_starting()
            watch = Watch(self._database, self._books)
            self._database.is_patient = True
            try:
                with workflows.working(self._database, self._books, head_end, worker):
                    with calling_dbos():
                        DBOS.recover_workflows([other for other in take_over if other != worker])
                    while forever or self.running() or watch.is_busy(worker):
                        watch.look(worker)
                        on_tick()
                        time.sleep(0.2)
                    on_tick()
            finally:
                self._database.is_patient = False

    def close(self) -> None:
        self._owned.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
