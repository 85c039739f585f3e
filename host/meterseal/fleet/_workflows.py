"""The two DBOS workflows. Queueing, limits, waiting and recovery are all DBOS's.

A round gives each waiting meter of the present wave one attempt, and then enqueues the next round. So a meter that
waits for its retry holds no place in the queue, and no workflow grows with the size of the fleet.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions

from meterseal._errors import InputError, LinkError, MetersealError, Refused
from meterseal.fleet._books import Books
from meterseal.fleet._database import Database
from meterseal.fleet._guard import calling_dbos, cause, guarded
from meterseal.fleet._model import Outcome, Target, is_count, is_meter_key, is_name
from meterseal.fleet._ports import check_line, turn_on
from meterseal.headend import HeadEnd

APPLICATION = "meterseal"
VERSION = "2"
"""Of these workflows' steps. DBOS runs only workflows of the same version, so a worker replaces all others."""
ROUNDS, METERS = "rounds", "meters"
_POLL_SECONDS = 0.25  # at 0.05, looking at the queues costs as much as the updates do
_WORTH_A_RETRY = ("not-yet-valid", "expired", "bad-time", "fault", "temporary-failure")
"""The first three come from a wrong clock."""

_one_worker = threading.Lock()
_stopping = threading.Event()
_worker: list[tuple[Books, HeadEnd]] = []
"""What this process works with. Keys reach the steps this way, and never as arguments, which DBOS would store."""


def round_options(name: str, run: int, number: int) -> EnqueueOptions:
    workflow = {"workflow_name": "round", "queue_name": ROUNDS, "app_version": VERSION}
    return {"workflow_id": f"{name}/{run}/{number}", **workflow}  # type: ignore[typeddict-item]


def register_queues(client: DBOSClient) -> None:
    """The meters' queue begins with the lowest limits, and only `_limits` changes them."""
    client.register_queue(ROUNDS, polling_interval_sec=_POLL_SECONDS, on_conflict="always_update")
    client.register_queue(
        METERS,
        global_concurrency=1,
        partition_concurrency=1,
        worker_concurrency=1,
        polling_interval_sec=_POLL_SECONDS,
        on_conflict="never_update",
    )


@DBOS.step(name="due")
def _due(name: str, run: int) -> list[tuple[str, str, int]]:
    return _worker[0][0].due(name, run)


@DBOS.step(name="wait")
def _wait(attempts: list[str]) -> None:
    """A worker that is stopping does not wait, and so leaves the rest of the round to the next."""
    for attempt in attempts:
        while not _stopping.is_set():
            found = DBOS.get_workflow_status(attempt)
            if not found or found.status == "SUCCESS":  # if it was pruned, the next round tries its meter
                break
            if found.status not in ("ENQUEUED", "PENDING"):
                # DBOS gives an error that it could not load as the text of the row.
                why = found.error if isinstance(found.error, Exception) else "its row is damaged, or holds a pickle"
                raise MetersealError(f"{attempt} is {found.status}: {why}")
            _stopping.wait(_POLL_SECONDS)


@DBOS.step(name="back-off")
def _back_off(name: str, run: int) -> float:
    books = _worker[0][0]
    failed_attempts = min((attempts for _, _, attempts in books.due(name, run)), default=0)
    return failed_attempts and books.contents_in_run(name, run)[2].backoff * 2.0 ** (failed_attempts - 1)


def _check_arguments(*sound: bool) -> None:
    if not all(sound):
        raise MetersealError("a workflow's arguments are damaged in the database")


@DBOS.workflow(name="round")
def _round(name: str, run: int, number: int) -> None:
    _check_arguments(is_name(name), is_count(run), is_count(number))
    try:
        if due := _due(name, run):
            _wait([_enqueue_attempt(name, run, *meter) for meter in due])
            options = round_options(name, run, number + 1)
            if delay := _back_off(name, run):
                options["delay_seconds"] = delay
            DBOS.enqueue_workflow_with_options(options, name, run, number + 1)
    except Exception as error:  # or the rollout would seem to run, with nothing left to carry it on
        _worker[0][0].halt(name, run, f"a workflow failed: {cause(error)}")
        raise


def _enqueue_attempt(name: str, run: int, meter: str, gateway: str, attempts: int) -> str:
    """A meter can be in the queue only once, whichever rollout wants it. If it is there already, we wait for that."""
    options: EnqueueOptions = {
        "workflow_name": "attempt",
        "queue_name": METERS,
        "app_version": VERSION,
        "queue_partition_key": gateway,
        "deduplication_id": meter,
        "duplication_policy": "return-existing",
    }
    return DBOS.enqueue_workflow_with_options(options, name, run, meter, attempts + 1).get_workflow_id()


class _Stopped(Exception):
    """Ends an attempt without counting it."""


def _check_stop(*_: object) -> None:
    if _stopping.is_set():
        raise _Stopped


@DBOS.workflow(name="attempt")
def _attempt(name: str, run: int, meter: str, attempt: int) -> None:
    """Has no steps: after a crash it runs again, which is safe, because the meter resumes or has the image already."""
    _check_arguments(is_name(name), is_count(run), is_meter_key(meter), is_count(attempt))
    books = _worker[0][0]
    if target := books.target(name, run, meter, attempt):
        with turn_on(target.line):
            _update(name, run, target, attempt)


def _update(name: str, run: int, target: Target, attempt: int) -> None:
    (books, head_end), meter = _worker[0], target.meter_number
    image, certificate, plan = books.contents_in_run(name, run)
    if not books.target(name, run, meter, attempt):  # the rollout stopped while this waited for its line
        return
    outcome: Outcome
    try:
        _check_stop()
        check_line(target.line)
        if not is_count(target.address, 0x3FFF):
            raise InputError("its HDLC address is no whole number up to 16,383")
        options = plan._update_options(target.address)
        result = head_end.update(target.line, meter, image, certificate, options, on_progress=_check_stop)
        outcome, reason, message = "already-installed" if result.already_installed else "updated", "", ""
    except _Stopped:
        return
    except Exception as error:  # one strange meter must not end the round
        refused = isinstance(error, Refused)
        reason = error.reason if isinstance(error, Refused) else "link" if isinstance(error, LinkError) else "fault"
        message = (str(error) if isinstance(error, MetersealError) else repr(error))[:500].replace("\0", " ")
        again = attempt < plan.attempts and (not refused or reason in _WORTH_A_RETRY)
        outcome = "waiting" if again else "refused" if refused else "unreachable"
    books.record(name, run, meter, attempt, outcome, reason, message)


@contextmanager
def working(database: Database, books: Books, head_end: HeadEnd, worker: str) -> Iterator[None]:
    """Launching also resumes whatever a worker of this name had begun. Leaving hands all work back to the queues."""
    if not _one_worker.acquire(blocking=False):
        raise MetersealError("this process is already a worker")
    with ExitStack() as stack:
        stack.callback(_one_worker.release)
        stack.enter_context(guarded())
        _worker[:] = [(books, head_end)]
        _stopping.clear()
        DBOS(
            config={
                "name": APPLICATION,
                "system_database_url": database.url,
                "application_version": VERSION,
                "executor_id": worker,
                "serializer": DBOSPortableJSONSerializer(),
                "log_level": "ERROR",
            }
        )
        # No thread may outlive the guard, or the lock on the worker's name.
        stack.callback(DBOS.destroy, workflow_completion_timeout_sec=86400)
        stack.callback(_stopping.set)
        with calling_dbos():
            DBOS.listen_queues([ROUNDS, METERS])  # or each row in the table of queues would get a thread
            DBOS.launch()
        yield
