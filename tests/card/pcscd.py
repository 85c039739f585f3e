"""Runs a scenario behind a real pcscd with vpcd.

vpcd listens on every interface, and pcscd's socket has a fixed path. So each scenario gets network and mount
namespaces of its own, and runs there as `python -m tests.card.pcscd MODULE FUNCTION`.
"""

import importlib
import importlib.util
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from meterseal import CardError, open_card
from meterseal.card._server import VirtualReader
from tests.support import ROOT, need, program, run


def isolated(scenario):
    need(importlib.util.find_spec("smartcard"), "pyscard, which needs swig and libpcsclite-dev to build")
    program("pcscd")
    need(Path("/etc/reader.conf.d/vpcd").exists(), "vsmartcard-vpcd")
    unshare = [program("unshare"), "--map-root-user", "--net", "--mount"]
    need(run(*unshare, "true").returncode == 0, "the right to make namespaces")
    setup = f'{program("ip")} link set lo up && mount -t tmpfs tmpfs /run && exec "$@"'
    inside = [sys.executable, "-m", "tests.card.pcscd", scenario.__module__, scenario.__name__]
    done = run(*unshare, "sh", "-c", setup, "sh", *inside, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


def eventually(action, errors=(CardError, OSError)):
    for _ in range(200):
        with suppress(*errors):
            return action()
        time.sleep(0.05)
    return action()


@contextmanager
def pcscd():
    process = subprocess.Popen([program("pcscd"), "--foreground"], stdout=subprocess.DEVNULL)
    try:
        eventually(Path("/run/pcscd/pcscd.comm").stat)
        yield
    finally:
        process.kill()
        process.wait()
        for leftover in Path("/run/pcscd").iterdir():
            leftover.unlink()


@contextmanager
def inserted(card, slot=0):
    with eventually(lambda: VirtualReader(card, slot)) as reader:
        eventually(lambda: open_card(reader.name).close())
        yield


if __name__ == "__main__":
    getattr(importlib.import_module(sys.argv[1]), sys.argv[2])()
