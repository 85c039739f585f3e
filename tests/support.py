"""What many tests need."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from meterseal import Card, CardError, Refused
from meterseal.card import exchange

ROOT = Path(__file__).resolve().parents[1]
SAMPLES = ROOT / "tests" / "samples"
RELEASED = ROOT / "tests" / "released"


def need(available, what):
    """Skip a test that lacks a system package, but never in CI."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return available


def program(name):
    return need(shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin"), name)


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=240, **options)


def meterseal(*arguments, **options):
    """The command, as a process of its own."""
    return run(sys.executable, "-m", "meterseal", *arguments, **options)


def command(header, data=b""):
    return bytes.fromhex(header) + (bytes([len(data)]) + data if data else b"")


def status(card, header, data=b""):
    return exchange(card, command(header, data)).status


def ok(card, header, data=b""):
    reply = exchange(card, command(header, data))
    assert reply.status == 0x9000, f"{header} gave {reply.status:04X}"
    return reply.data


def assert_statuses(card, rows):
    """Sends each row's header and data, and expects its status word."""
    got = [(header, f"{status(card, header, data):04X}") for header, data, _ in rows]
    assert got == [(header, f"{word:04X}") for header, _, word in rows], got


@contextmanager
def refused(reason):
    with pytest.raises(Refused) as caught:
        yield caught
    assert caught.value.reason == reason, caught.value


class Wire(Card):
    """The line to a real applet. It records, and can be cut before or after a given number of commands."""

    def __init__(self, card, log=None, name="", cut_at=None, reply_lost=False):
        self.card, self.name, self.cut_at, self.reply_lost = card, name, cut_at, reply_lost
        self.log = [] if log is None else log
        self.protocol = card.protocol
        self.sent = 0

    def reset(self):
        return self.card.reset()

    def transmit(self, command):
        self.sent += 1
        cut = self.cut_at is not None and self.sent > self.cut_at
        reply = self.card.transmit(command) if not cut or self.reply_lost else b""
        if cut:
            self.card.reset()
            raise CardError("the card was pulled")
        self.log.append((self.name, command, reply))
        return reply
