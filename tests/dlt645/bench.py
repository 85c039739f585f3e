"""A small Device, and lines to put it on."""

import os
import select
import threading
from contextlib import contextmanager

import pytest

from meterseal.dlt645 import DeviceError, Frame, FrameReader
from meterseal.dlt645._items import find_item
from meterseal.dlt645.security import Err

ADDRESS = "000000000042"


class Notebook:
    """Gives the values that it was handed, notes every other call, and raises `error` when there is one."""

    def __init__(self, values=(), address=ADDRESS):
        self.address = address
        self.values = {di: find_item(di).build(value) for di, value in dict(values).items()}
        self.calls = []
        self.reply = b""
        self.error = None

    def _note(self, *call):
        if self.error:
            raise self.error
        self.calls.append(call)

    def read(self, di):
        if self.error or di not in self.values:
            raise self.error or DeviceError(Err.NO_DATA)
        return self.values[di]

    def write(self, *arguments):
        self._note("write", *arguments)

    def control(self, *arguments):
        self._note("control", *arguments)

    def security(self, *arguments):
        self._note("security", *arguments)
        return self.reply

    def set_time(self, time):
        self._note("set_time", time)

    def set_address(self, address):
        self._note("set_address", address)
        self.address = address


def frame(control, data="", address=ADDRESS):
    return Frame(address, control, bytes.fromhex(data))


def frames(data):
    return FrameReader().feed(data)


@contextmanager
def null_modem():
    """The names of two pseudo-terminals that are joined to each other."""
    if not hasattr(os, "openpty"):
        pytest.skip("needs pseudo-terminals")
    (left, left_port), (right, right_port) = os.openpty(), os.openpty()
    stopped, stop = os.pipe()

    def carry():
        while stopped not in (ready := select.select([left, right, stopped], [], [])[0]):
            for end in ready:
                os.write(right if end == left else left, os.read(end, 1024))

    thread = threading.Thread(target=carry, daemon=True)
    thread.start()
    try:
        yield f"serial:{os.ttyname(left_port)}", f"serial:{os.ttyname(right_port)}"
    finally:
        os.write(stop, b".")
        thread.join()
        for descriptor in left, left_port, right, right_port, stopped, stop:
            os.close(descriptor)
