"""Served cards, and stand-ins for their peers."""

import os
import select
import subprocess
import sys
from contextlib import contextmanager

from meterseal import Card

ATR = bytes.fromhex("3B69000041 1122334455667788")


@contextmanager
def command_serving(*arguments):
    """The real command. Gives the name that it prints, and checks that it stops cleanly."""
    command = [sys.executable, "-m", "meterseal", "card", "serve", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.terminate()
            complaints = process.communicate(timeout=30)[1]
    assert (process.returncode, complaints) == (0, "")


def read(fd, count, seconds=10):
    data = b""
    while len(data) < count and select.select([fd], [], [], seconds)[0]:
        data += os.read(fd, count - len(data))
    return data


class Stub(Card):
    def __init__(self, answer=lambda command: b"\x90\x00"):
        self.answer, self.log = answer, []

    def reset(self):
        self.log.append("reset")
        return ATR

    def transmit(self, command):
        self.log.append(command)
        return self.answer(command)
