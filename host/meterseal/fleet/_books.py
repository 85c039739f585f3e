"""The state of rollouts and their meters, and every change to it. DBOS decides what runs; this only keeps the score.

Others can write to the database, so every value is checked as it is read.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any, NamedTuple, get_args

import sqlalchemy as sql

from meterseal._errors import InputError, MetersealError, Refused
from meterseal.eseal import FirmwareCertificate
from meterseal.fleet._database import Database, bounded, ended, identity, if_short, meters, rollouts, states
from meterseal.fleet._model import (
    LARGEST_WAVE,
    MOST_ATTEMPTS,
    MeterResult,
    Outcome,
    Plan,
    State,
    Status,
    Target,
    is_count,
    is_meter_key,
    is_name,
)

_FAILURES = ("refused", "unreachable")
_LARGEST_IMAGE, _LARGEST_CERTIFICATE = 16 << 20, 1 << 16
_IS_KNOWN = meters.c.outcome.in_(get_args(Outcome))
_OUTCOME = sql.case((_IS_KNOWN, meters.c.outcome), else_="unreachable")
"""An outcome that we never write shows as a failure, which `retry` mends."""
_STATES = sql.select(
    if_short(states.c.name, 64), states.c.release, bounded(states.c.state), bounded(states.c.why_halted), states.c.run
)


class _Standing(NamedTuple):
    release: int
    state: State
    why_halted: str
    run: int


def _standing(row: Sequence[Any]) -> _Standing:
    """A damaged row reads as a halt, so that the other rollouts can still be listed and worked on."""
    _, release, state, why_halted, run = row
    if is_count(release, 0xFFFFFFFF) and state in get_args(State) and is_count(run):
        return _Standing(release, state, why_halted, run)
    return _Standing(0, "halted", "its state in the database is damaged", -1)


def _damaged(what: str, name: str) -> MetersealError:
    return MetersealError(
        f"{what} of {name} is damaged in the database; find out who wrote it, and start a new rollout"
    )


def _halt(name: str, run: int, why: str) -> sql.Executable:
    change = states.update().filter_by(name=name, run=run).where(states.c.state.in_(("running", "paused")))
    return change.values(state="halted", why_halted=why)


def _last_ended_run(db: sql.Connection, name: str) -> int:
    run = db.scalar(sql.select(ended.c.run).filter_by(name=name))
    return run if isinstance(run, int) and run > 0 and is_count(run + 1) else 0


def _next_run(db: sql.Connection, name: str, before: _Standing) -> int:
    """Only failures that have already caused a halt cease to count."""
    if before.state != "halted":
        failures = meters.update().filter_by(rollout=name, run=before.run).where(meters.c.outcome.in_(_FAILURES))
        db.execute(failures.values(run=before.run + 1))
    db.execute(states.update().filter_by(name=name).values(state="running", why_halted="", run=before.run + 1))
    return before.run + 1


def _find(db: sql.Connection, name: str, *conditions: sql.ColumnElement[bool], lock: bool = False) -> _Standing | None:
    query = _STATES.where(states.c.name == name, *conditions)
    row = db.execute(query.with_for_update() if lock else query).first()
    return _standing(row) if row else None


class Books:
    def __init__(self, database: Database) -> None:
        self._database = database
        # By the run too: a name alone may come to mean another rollout, with another image.
        self.contents_in_run = lru_cache(maxsize=4)(lambda name, run: self.contents(name))

    def contents(self, name: str) -> tuple[bytes, FirmwareCertificate, Plan]:
        query = sql.select(
            if_short(rollouts.c.image, _LARGEST_IMAGE),
            if_short(rollouts.c.certificate, _LARGEST_CERTIFICATE),
            bounded(rollouts.c.plan),
        ).where(rollouts.c.name == name)
        try:
            image, der, plan = self._database.run(lambda db: db.execute(query).one(), writes=False)
            return bytes(memoryview(image)), FirmwareCertificate.parse(bytes(memoryview(der))), Plan(**json.loads(plan))
        except (sql.exc.NoResultFound, TypeError, ValueError, RecursionError) as error:
            raise _damaged("the image, certificate or plan", name) from error

    def create(
        self, name: str, targets: Sequence[Target], image: bytes, certificate: FirmwareCertificate, plan: Plan
    ) -> int:
        """Returns its first run."""
        if len(image) > _LARGEST_IMAGE:
            raise InputError(f"a rollout's image has at most {_LARGEST_IMAGE:,} bytes")

        def work(db: sql.Connection) -> int:
            if found := _find(db, name):
                advice = "delete it" if found.state in ("cancelled", "done") else "resume it"
                raise Refused(f"there is already a rollout called {name}; {advice}, or choose another name", "exists")
            run = _last_ended_run(db, name) + 1
            row = {"name": name, "image": image, "certificate": certificate.chain, "plan": asdict(plan)}
            db.execute(rollouts.insert().values(row))
            state = {"name": name, "release": certificate.release, "state": "running", "run": run, "first_run": run}
            db.execute(states.insert().values(state))
            rows = [{"rollout": name, "wave": n, **vars(each)} for each, n in zip(targets, plan._waves(), strict=False)]
            db.execute(meters.insert(), rows)
            return run

        return self._database.run(work)

    def _state(self, db: sql.Connection, name: str, *, lock: bool = False) -> _Standing:
        if not (found := _find(db, name, lock=lock)):
            raise InputError(f"there is no rollout called {name}; `meterseal fleet status` lists them")
        return found

    def claim(self, authority: str) -> None:
        """The first worker's authority is the database's. Meters would refuse a worker with other keys, for good."""

        def work(db: sql.Connection) -> None:
            db.execute(identity.update().filter_by(authority=None).values(authority=authority))
            if db.scalar(sql.select(identity.c.authority)) != authority:
                raise InputError("this database's workers have other keys; use a home that their utility exported")

        self._database.run(work)

    def set_workflow_version(self, version: str) -> None:
        self._database.run(lambda db: db.execute(identity.update().values(workflows=version)))

    def workflow_version(self) -> str | None:
        return self._database.run(lambda db: db.scalar(sql.select(bounded(identity.c.workflows))), writes=False)

    def names(self) -> list[str]:
        query = _STATES.order_by(states.c.name)
        return self._database.run(lambda db: [*filter(is_name, db.scalars(query))], writes=False)

    def running(self) -> dict[str, int]:
        """Each running rollout's present run."""
        rows = self._database.run(lambda db: db.execute(_STATES.where(states.c.state == "running")).all(), writes=False)
        return {row[0]: row.run for row in rows if is_name(row[0]) and _standing(row).state == "running"}

    def status(self, name: str) -> Status:
        def work(db: sql.Connection) -> Status:
            row = self._state(db, name)
            query = sql.select(_OUTCOME, sql.func.count()).where(meters.c.rollout == name).group_by(meters.c.outcome)
            counts = dict.fromkeys(get_args(Outcome), 0)
            for outcome, count in db.execute(query):
                counts[outcome] += count
            return Status(name, row.release, row.state, row.why_halted, counts)

        return self._database.run(work, writes=False)

    def results(self, name: str) -> list[MeterResult]:
        def work(db: sql.Connection) -> list[MeterResult]:
            self._state(db, name)
            row = meters.c
            message = sql.case((_IS_KNOWN, bounded(row.message)), else_="its outcome is damaged in the database")
            query = sql.select(
                bounded(row.meter_number),
                bounded(row.gateway),
                row.wave,
                _OUTCOME,
                row.attempts,
                bounded(row.reason),
                message,
            )
            query = query.where(row.rollout == name).order_by(row.wave, row.meter_number)
            results = [MeterResult(*each) for each in db.execute(query)]
            if not all(is_count(each.wave) and is_count(each.attempts) for each in results):
                raise _damaged("a meter", name)
            return results

        return self._database.run(work, writes=False)

    def pause(self, name: str) -> None:
        def work(db: sql.Connection) -> None:
            self._state(db, name)
            db.execute(states.update().filter_by(name=name, state="running").values(state="paused"))

        self._database.run(work)

    def halt(self, name: str, run: int, why: str) -> None:
        self._database.run(lambda db: db.execute(_halt(name, run, why)))

    def restart(self, name: str, retry: Sequence[Outcome]) -> int:
        """Begin a new run, and return its number."""

        def work(db: sql.Connection) -> int:
            before = self._state(db, name, lock=True)
            if before.run < 0:
                raise _damaged("the state", name)
            if before.state == "cancelled":
                raise Refused(f"{name} is cancelled, which is final; start a new rollout", "cancelled")
            run = _next_run(db, name, before)
            again = meters.update().filter_by(rollout=name).where(_OUTCOME.in_(retry))
            db.execute(again.values(outcome="waiting", attempts=0))
            return run

        return self._database.run(work)

    def replace_run(self, name: str, run: int) -> None:
        """Make a run's workflows void, and change nothing else. A pause or halt that came first stands."""

        def work(db: sql.Connection) -> None:
            if (before := _find(db, name, lock=True)) and (before.state, before.run) == ("running", run):
                _next_run(db, name, before)

        self._database.run(work)

    def cancel(self, name: str, *, even_if_done: bool = False) -> None:
        def work(db: sql.Connection) -> None:
            before = self._state(db, name, lock=True)
            if before.state == "done" and not even_if_done:
                raise Refused(f"{name} is done, so there is nothing to cancel; `fleet delete` removes it", "done")
            run = max(before.run, _last_ended_run(db, name))
            db.execute(states.update().filter_by(name=name).values(state="cancelled", why_halted="", run=run))
            db.execute(ended.delete().filter_by(name=name))
            db.execute(ended.insert().values(name=name, run=run, is_pruned=False))

        self._database.run(work)

    def delete(self, name: str) -> None:
        """Only a cancelled one: someone else may have deleted it, and used the name again."""

        def work(db: sql.Connection) -> None:
            if db.execute(states.delete().filter_by(name=name, state="cancelled")).rowcount:
                db.execute(meters.delete().filter_by(rollout=name))
                db.execute(rollouts.delete().filter_by(name=name))

        self._database.run(work)

    def unpruned(self) -> dict[str, int]:
        """The last run of each cancelled or deleted rollout of which DBOS may still have rows."""
        query = sql.select(if_short(ended.c.name, 64), ended.c.run).where(sql.not_(ended.c.is_pruned))
        rows = self._database.run(lambda db: db.execute(query).all(), writes=False)
        return {name: run for name, run in rows if is_name(name) and is_count(run)}

    def set_pruned(self, name: str, run: int) -> None:
        self._database.run(lambda db: db.execute(ended.update().filter_by(name=name, run=run).values(is_pruned=True)))

    def _is_current(self, db: sql.Connection, name: str, run: int) -> bool:
        found = _find(db, name)
        return found is not None and (found.state, found.run) == ("running", run)

    def due(self, name: str, run: int) -> list[tuple[str, str, int]]:
        """Number, gateway and attempts so far, for the waiting meters of the first wave that has any."""

        def work(db: sql.Connection) -> list[tuple[str, str, int]]:
            if not self._is_current(db, name, run):
                return []
            waiting = {"rollout": name, "outcome": "waiting"}
            wave = db.scalar(sql.select(sql.func.min(meters.c.wave)).filter_by(**waiting))
            if wave is None:
                db.execute(states.update().filter_by(name=name, run=run, state="running").values(state="done"))
                return []
            query = sql.select(if_short(meters.c.meter_number, 64), bounded(meters.c.gateway), meters.c.attempts)
            query = query.select_from(meters).filter_by(wave=wave, **waiting).order_by(meters.c.meter_number)
            due = [(number, gateway, attempts) for number, gateway, attempts in db.execute(query.limit(LARGEST_WAVE))]
            if not is_count(wave) or not all(is_meter_key(n) and is_count(tried, MOST_ATTEMPTS) for n, _, tried in due):
                raise _damaged("a meter", name)
            return due

        return self._database.run(work)

    def target(self, name: str, run: int, number: str, attempt: int) -> Target | None:
        """None if this attempt is void: the rollout has stopped, or the attempt has been recorded."""

        def work(db: sql.Connection) -> Target | None:
            columns = sql.select(bounded(meters.c.line), bounded(meters.c.gateway), meters.c.address)
            query = columns.select_from(meters).filter_by(
                rollout=name, meter_number=number, outcome="waiting", attempts=attempt - 1
            )
            row = db.execute(query).first() if self._is_current(db, name, run) else None
            return Target(number, *row) if row else None

        return self._database.run(work, writes=False)

    def record(
        self, name: str, begun_in: int, number: str, attempt: int, outcome: Outcome, reason: str, message: str
    ) -> None:
        """Note how an attempt ended, and halt if the wave has now had too many failures."""
        rate = self.contents_in_run(name, begun_in)[2].failure_rate

        def work(db: sql.Connection) -> None:
            # The lock makes workers count one after another, so that none misses another's failure.
            if not (found := _find(db, name, states.c.first_run <= begun_in, lock=True)):
                return  # its rollout has been deleted
            run = found.run
            values = {"outcome": outcome, "attempts": attempt, "reason": reason, "message": message, "run": run}
            change = meters.update().filter_by(rollout=name, meter_number=number).values(values)
            if outcome in ("waiting", *_FAILURES):  # a late failure replaces no newer result
                change = change.filter_by(outcome="waiting", attempts=attempt - 1)
            wave = db.scalar(change.returning(meters.c.wave))
            if wave is not None and outcome in _FAILURES:
                count = sql.select(sql.func.count()).select_from(meters).filter_by(rollout=name, wave=wave)
                size = db.execute(count.where(_IS_KNOWN)).scalar_one()
                failed = db.execute(count.filter_by(run=run).where(meters.c.outcome.in_(_FAILURES))).scalar_one()
                if failed / size > rate:
                    group = f"wave {wave}" if wave else "the canary group"
                    why = f"{failed} of the {size} meters in {group} failed; the last was {number}: {message}"
                    db.execute(_halt(name, run, why))

        self._database.run(work)
