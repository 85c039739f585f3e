import random
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, suppress

import sqlalchemy as sql

from meterseal.eseal import Authority
from meterseal.fleet import Fleet, Plan
from meterseal.fleet._bed import Bed
from meterseal.keys import create_keys

IMAGE = random.Random(8).randbytes(40_000)


class WatchedBed(Bed):
    """Notes when each connection carried data. `halfway[number]` is called once, in the middle of that transfer."""

    def __init__(self, *arguments, **options):
        self.visits, self.halfway, self.received = [], {}, defaultdict(int)
        super().__init__(*arguments, **options)

    def _line_to(self, number):
        line, visit = super()._line_to(number), [number, time.monotonic(), time.monotonic()]
        self.visits.append(visit)

        def session(data):
            visit[2] = time.monotonic()
            self.received[number] += len(data)
            if self.received[number] > len(IMAGE) // 2:
                self.halfway.pop(number, lambda: None)()
            return line(data)

        return session

    def most_at_once(self, numbers):
        spans = [(start, end) for number, start, end in self.visits if number in numbers]
        return max(sum(start <= moment <= end for start, end in spans) for moment, _ in spans)


class Site(ExitStack):
    """A home with its fleet, and a bed of meters."""

    def __init__(self, home, meters, database=None, authority=None, **options):
        super().__init__()
        self.home, self.database, self.holds = home, database, []
        self.keys = None if authority else create_keys(home)
        self.authority = authority or Authority.create(self.keys, home)
        self.certificate = self.authority.certify(IMAGE, "T", 1)
        self.bed = self.enter_context(WatchedBed(self.authority, "T", meters, **options))
        self.fleet = self.enter_context(Fleet(home, database))

    def start(self, name="r", image=IMAGE, certificate=None, **plan):
        plan = Plan(**{"backoff": 0.01, "attempts": 2} | plan)
        self.fleet.start(name, self.bed.targets, image, certificate or self.certificate, plan)

    def work(self, name="r"):
        self.fleet.work(self.authority, "test")
        return self.state(name)

    def state(self, name="r"):
        status = self.fleet.status(name)
        return status.state, {outcome: count for outcome, count in status.counts.items() if count}

    def worker(self, name, *arguments):
        """A process of its own."""
        command = [sys.executable, "-m", "meterseal", "fleet", "work", "--home", self.home, "--name", name, *arguments]
        process = subprocess.Popen(command)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def activations(self):
        """By meter, for those that run the new release."""
        running = {n: meter for n, meter in self.bed.meters.items() if meter.display().firmware_release == 1}
        return {number: meter._core.state.seal.activations for number, meter in running.items()}

    def sql(self, statement):
        """DBOS's tables are written as dbos.NAME."""
        text = sql.text(statement if self.database else statement.replace("dbos.", ""))

        def work(db):
            result = db.execute(text)
            return [tuple(row) for row in result] if result.returns_rows else None

        return self.fleet._database.run(work)

    def follow(self, script, worker="test", **options):
        """Work, and between ticks run a generator. It yields what to wait for; `raise Stop` interrupts the worker."""
        deadline, awaited = time.monotonic() + 60, [lambda: True]

        def tick():
            try:
                assert time.monotonic() < deadline, f"these hang: {self.fleet.running()}"
                while awaited and awaited[0]():
                    awaited[0] = next(script)
            except StopIteration:
                awaited.clear()
            except BaseException:
                for hold in self.holds:
                    hold.set()
                raise

        with suppress(Stop):
            self.fleet.work(self.authority, worker, on_tick=tick, **options)
            assert not awaited, "the worker ended before the script"

    def hold(self, number):
        """Stops a meter in mid-transfer. Gives a test of whether it is there, and a function that lets it go on."""
        reached, released = threading.Event(), threading.Event()
        self.bed.halfway[number] = lambda: (reached.set(), released.wait(60))
        self.holds.append(released)
        return reached.is_set, released.set


class Stop(Exception):
    pass
