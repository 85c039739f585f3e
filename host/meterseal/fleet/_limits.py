"""The limits on meters at once. They describe the network, which all rollouts share, so the lowest of each holds."""

import json
from contextlib import suppress

import sqlalchemy as sql

from meterseal.fleet._database import Database, bounded, rollouts, states
from meterseal.fleet._model import Plan, is_count
from meterseal.fleet._rows import Rows
from meterseal.fleet._workflows import METERS

_COLUMNS = ("concurrency", "partition_concurrency", "worker_concurrency")
_PLANS = sql.select(bounded(rollouts.c.plan)).where(rollouts.c.name == states.c.name, states.c.state == "running")


def set_limits(database: Database, rows: Rows) -> None:
    """Not through DBOS: the plans are read and the limits written in one turn, or a stale reader could raise one."""
    queues = sql.table("queues", *map(sql.column, ("name", *_COLUMNS)), schema="dbos" if database.is_shared else None)
    is_ours = queues.c.name == METERS

    def work(db: sql.Connection) -> None:
        database.take_turn(db)
        asked: list[tuple[int, ...]] = []
        for text in db.scalars(_PLANS).all():
            with suppress(TypeError, ValueError, RecursionError):  # a damaged plan halts its own rollout
                plan = Plan(**json.loads(text))
                asked.append((int(plan.concurrency), int(plan.per_gateway), int(plan.per_worker)))
        present = db.execute(sql.select(*(queues.c[each] for each in _COLUMNS)).where(is_ours)).first()
        if not (asked and present):
            return
        if all(is_count(each) and each for each in present) and rows.has_stragglers(db):
            asked.append(tuple(present))
        lowest = [min(each) for each in zip(*asked, strict=True)]
        limits = tuple(min(each, lowest[0]) for each in lowest)
        if limits != tuple(present):
            db.execute(queues.update().where(is_ours).values(dict(zip(_COLUMNS, limits, strict=True))))

    database.run(work)
