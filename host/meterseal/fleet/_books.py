"""The state of rollouts and their meters, and every change to it. DBOS decides what runs; this only keeps the score."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any, get_args

import sqlalchemy as sql

from meterseal._errors import InputError, Refused
from meterseal.eseal import FirmwareCertificate
from meterseal.fleet._database import Database, identity, meters, rollouts, states
from meterseal.fleet._model import MeterResult, Outcome, Plan, Status, Target

_FAILURES = ("refused", "unreachable")


def _halt(name: str, run: int, why: str) -> sql.Executable:
    change = states.update().filter_by(name=name, run=run).where(states.c.state.in_(("running", "paused")))
    return change.values(state="halted", why_halted=why)


class Books:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.contents = lru_cache(maxsize=4)(self._contents)

    def _contents(self, name: str) -> tuple[bytes, FirmwareCertificate, Plan]:
        row = self._database.run(lambda db: db.execute(rollouts.select().filter_by(name=name)).one(), writes=False)
        return row.image, FirmwareCertificate.parse(row.certificate), Plan(**row.plan)

    def create(
        self, name: str, targets: Sequence[Target], image: bytes, certificate: FirmwareCertificate, plan: Plan
    ) -> None:
        def work(db: sql.Connection) -> None:
            if db.scalar(sql.select(states.c.name).filter_by(name=name)):
                raise Refused(f"there is already a rollout called {name}; resume it, or choose another name", "exists")
            db.execute(rollouts.insert().values(name=name, image=image, certificate=certificate.der, plan=asdict(plan)))
            db.execute(states.insert().values(name=name, release=certificate.release, state="running", run=1))
            rows = [{"rollout": name, "wave": n, **vars(each)} for each, n in zip(targets, plan._waves(), strict=False)]
            db.execute(meters.insert(), rows)

        self._database.run(work)

    def _state(self, db: sql.Connection, name: str, *, lock: bool = False) -> sql.Row[Any]:
        query = states.select().filter_by(name=name)
        if not (row := db.execute(query.with_for_update() if lock else query).first()):
            raise InputError(f"there is no rollout called {name}; `meterseal fleet status` lists them")
        return row

    def claim(self, authority: str) -> None:
        """The first worker's authority is the database's. Meters would refuse a worker with other keys, for good."""

        def work(db: sql.Connection) -> None:
            db.execute(identity.update().filter_by(authority=None).values(authority=authority))
            if db.scalar(sql.select(identity.c.authority)) != authority:
                raise InputError("this database's workers have other keys; copy the first worker's home")

        self._database.run(work)

    def names(self) -> list[str]:
        return self._database.run(lambda db: list(db.scalars(sql.select(states.c.name).order_by("name"))), writes=False)

    def running(self) -> dict[str, int]:
        """Each running rollout's present run."""
        query = sql.select(states.c.name, states.c.run).filter_by(state="running")
        return self._database.run(lambda db: {row.name: row.run for row in db.execute(query)}, writes=False)

    def status(self, name: str) -> Status:
        def work(db: sql.Connection) -> Status:
            row = self._state(db, name)
            query = sql.select(meters.c.outcome, sql.func.count()).filter_by(rollout=name).group_by("outcome")
            counts = dict.fromkeys(get_args(Outcome), 0) | {outcome: count for outcome, count in db.execute(query)}  # noqa: C416
            return Status(name, row.release, row.state, row.why_halted, counts)

        return self._database.run(work, writes=False)

    def results(self, name: str) -> list[MeterResult]:
        def work(db: sql.Connection) -> list[MeterResult]:
            self._state(db, name)
            columns = (meters.c[column] for column in MeterResult.__dataclass_fields__)
            query = sql.select(*columns).filter_by(rollout=name).order_by("wave", "meter_number")
            return [MeterResult(*row) for row in db.execute(query)]

        return self._database.run(work, writes=False)

    def pause(self, name: str) -> None:
        def work(db: sql.Connection) -> None:
            self._state(db, name)
            db.execute(states.update().filter_by(name=name, state="running").values(state="paused"))

        self._database.run(work)

    def halt(self, name: str, run: int, why: str) -> None:
        self._database.run(lambda db: db.execute(_halt(name, run, why)))

    def restart(self, name: str, retry: Sequence[Outcome]) -> int:
        """Begin a new run, and return its number. Only failures that have already caused a halt cease to count."""

        def work(db: sql.Connection) -> int:
            before = self._state(db, name, lock=True)
            if before.state != "halted":
                failures = (
                    meters.update().filter_by(rollout=name, run=before.run).where(meters.c.outcome.in_(_FAILURES))
                )
                db.execute(failures.values(run=before.run + 1))
            again = meters.update().filter_by(rollout=name).where(meters.c.outcome.in_(retry))
            db.execute(again.values(outcome="waiting", attempts=0))
            change = states.update().filter_by(name=name).values(state="running", why_halted="", run=states.c.run + 1)
            return int(db.execute(change.returning(states.c.run)).scalar_one())

        return self._database.run(work)

    def _is_current(self, db: sql.Connection, name: str, run: int) -> bool:
        row = self._state(db, name)
        return (row.state, row.run) == ("running", run)

    def due(self, name: str, run: int) -> list[tuple[str, str, int]]:
        """Number, gateway and attempts so far, for the waiting meters of the first wave that has any."""

        def work(db: sql.Connection) -> list[tuple[str, str, int]]:
            if not self._is_current(db, name, run):
                return []
            waiting = {"rollout": name, "outcome": "waiting"}
            wave = db.scalar(sql.select(sql.func.min(meters.c.wave)).filter_by(**waiting))
            if wave is None:
                db.execute(states.update().filter_by(name=name, run=run, state="running").values(state="done"))
            query = sql.select(meters.c.meter_number, meters.c.gateway, meters.c.attempts).filter_by(
                wave=wave, **waiting
            )
            return [
                (number, gateway, attempts) for number, gateway, attempts in db.execute(query.order_by("meter_number"))
            ]

        return self._database.run(work)

    def target(self, name: str, run: int, number: str, attempt: int) -> Target | None:
        """None if this attempt is void: the rollout has stopped, or the attempt has been recorded."""

        def work(db: sql.Connection) -> Target | None:
            query = meters.select().filter_by(
                rollout=name, meter_number=number, outcome="waiting", attempts=attempt - 1
            )
            row = db.execute(query).first() if self._is_current(db, name, run) else None
            return Target(number, row.line, row.gateway, row.address) if row else None

        return self._database.run(work, writes=False)

    def record(self, name: str, number: str, attempt: int, outcome: Outcome, reason: str, message: str) -> None:
        """Note how an attempt ended, and halt if the wave has now had too many failures."""
        rate = self.contents(name)[2].failure_rate

        def work(db: sql.Connection) -> None:
            # The lock makes workers count one after another, so that none misses another's failure.
            run = self._state(db, name, lock=True).run
            values = {"outcome": outcome, "attempts": attempt, "reason": reason, "message": message, "run": run}
            change = meters.update().filter_by(rollout=name, meter_number=number).values(values)
            if outcome in ("waiting", *_FAILURES):  # a late failure replaces no newer result
                change = change.filter_by(outcome="waiting", attempts=attempt - 1)
            wave = db.scalar(change.returning(meters.c.wave))
            if wave is not None and outcome in _FAILURES:
                count = sql.select(sql.func.count()).select_from(meters).filter_by(rollout=name, wave=wave)
                size = db.execute(count.where(meters.c.outcome.in_(get_args(Outcome)))).scalar_one()
                failed = db.execute(count.filter_by(run=run).where(meters.c.outcome.in_(_FAILURES))).scalar_one()
                if failed / size > rate:
                    group = f"wave {wave}" if wave else "the canary group"
                    why = f"{failed} of the {size} meters in {group} failed; the last was {number}: {message}"
                    db.execute(_halt(name, run, why))

        self._database.run(work)
