"""Runs a scenario behind a real pcscd with vpcd.

vpcd listens on every interface, and pcscd's socket has a fixed path. So each scenario gets network and mount
namespaces of its own, and runs there as `python -m tests.card.pcscd MODULE FUNCTION`.
"""

import importlib
import importlib.util
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from meterseal import CardError, open_card
from tests.support import ROOT, need, program, run

PORT = 35963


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
    """vpcd's protocol: two bytes of length, then an APDU or one byte for power off, on, reset and ATR."""
    line = eventually(lambda: socket.create_connection(("127.0.0.1", PORT + slot)))

    def receive(count):
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        return line.recv(count, socket.MSG_WAITALL)

    def serve():
        atr = card.reset()
        with suppress(OSError):
            while message := receive(int.from_bytes(receive(2))):
                if len(message) == 1 and message != b"\x04":
                    atr = card.reset()
                    continue
                reply = atr if len(message) == 1 else card.transmit(message)
                line.sendall(len(reply).to_bytes(2) + reply)

    threading.Thread(target=serve, daemon=True).start()
    try:
        eventually(lambda: open_card(f"pcsc:00 0{slot}").close())
        yield
    finally:
        with suppress(OSError):
            line.shutdown(socket.SHUT_RDWR)


if __name__ == "__main__":
    getattr(importlib.import_module(sys.argv[1]), sys.argv[2])()
