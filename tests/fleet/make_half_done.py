"""Makes half_done.sqlite. Run it with release 1 on PYTHONPATH, and the file to write as its argument.

The keys are those of samples/1/home. The worker `old` is killed in the second wave, halfway through meter 4.
"""

import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from meterseal.eseal import Authority
from meterseal.fleet import Fleet, Plan
from meterseal.fleet._bed import Bed
from meterseal.keys import open_keys

IMAGE = random.Random(8).randbytes(40_000)


class KillingBed(Bed):
    def _line_to(self, number):
        line, received = super()._line_to(number), bytearray()

        def session(data):
            received.extend(data)
            if number == 4 and len(received) > len(IMAGE) // 2:
                worker.kill()
            return line(data)

        return session


with tempfile.TemporaryDirectory() as folder:
    home = shutil.copytree(Path(__file__).parents[1] / "samples" / "1" / "home", Path(folder) / "home")
    (home / "fleet.sqlite").unlink()
    authority = Authority.open(open_keys(home), home)
    certificate = authority.certify(IMAGE, "T", 1, not_after=datetime(2099, 1, 1, tzinfo=UTC))
    with KillingBed(authority, "T", 7) as bed, Fleet(home) as fleet:
        fleet.start("spring", bed.targets, IMAGE, certificate, Plan(canary=1, concurrency=1))
        worker = subprocess.Popen([sys.executable, "-m", "meterseal", "fleet", "work", "--home", home, "--name", "old"])
        worker.wait()
    with closing(sqlite3.connect(home / "fleet.sqlite")) as db:
        db.execute("VACUUM INTO ?", [sys.argv[1]])
