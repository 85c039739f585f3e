import random
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack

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

    def __init__(self, home, meters, database=None, **options):
        super().__init__()
        self.home, self.database = home, database
        self.keys = create_keys(home)
        self.authority = Authority.create(self.keys, home)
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
