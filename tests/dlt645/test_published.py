"""Frames from public logs and code."""

from datetime import datetime

import pytest

from meterseal._link import LocalLink
from meterseal.dlt645 import Client, FrameReader, Responder
from meterseal.dlt645._frame import di_from_wire
from meterseal.dlt645._items import find
from meterseal.dlt645._security import Err
from tests.dlt645.bench import Notebook, frames
from tests.support import published

h = bytes.fromhex
CIPHERTEXT = h("865BAA06CDEA44E07EC90AD8D750C27103C131EB")
# By how the file's description starts.
MEANINGS = {
    "Trip, PA 98": ("control", 0x98, bytes(3), h("12345678"), CIPHERTEXT),
    "Plain trip": ("control", 2, bytes(3), b"0000", h("1A00000000000000")),
    "Plain allow-close": ("control", 2, bytes(3), b"0000", h("1B00000000000000")),
    "Control accepted": b"",
    "Read forward active energy": (0x00010000, b""),
    "Read status word 3": (0x04000503, b""),
    "Read date and time": (0x0400010C, b""),
    "Read remaining money": (0x00900200, b""),
    "Read phase A voltage": (0x02010100, b""),
    "Read follow-up data 03300001": (0x03300001, b"\1"),
    "Read follow-up data, sequence 1": (0x02010100, b"\1"),
    "Read address": b"",
    "Read refused": Err.NO_DATA,
    "Address reply": "000000000042",
    "Forward active energy 6.78": (0x00010000, 678),
    "Forward active energy 230.93": (0x00010000, 23093),
    "Status word 3": (0x04000503, 0),
    "Time 18:53:32": (0x04000102, (18, 53, 32)),
    "Meter number": (0x04000402, "000000000042"),
    "Voltage block": (0x0201FF00, (2256, None, None)),
    "Voltage 0.0": (0x02010100, 0),
    "Broadcast time": ("set_time", datetime(2017, 6, 5, 10, 22, 51)),
    "Time set to one address": ("set_time", datetime(2017, 6, 5, 10, 40, 25)),
}


@pytest.fixture
def entries():
    return published("dlt645-frames.json")["frames"]


def meaning(frame):
    if frame.control in (0x08, 0x1C):
        device = Notebook(address=frame.address)
        Responder(device)(frame.encode())
        return device.calls[0]
    if frame.control in (0x11, 0x12):
        return di_from_wire(frame.data), frame.data[4:]
    if frame.control == 0x91:
        item = find(di_from_wire(frame.data))
        return item.di, item.parse(item.from_wire(frame.data[4:]))
    if frame.control == 0x93:
        return Client(LocalLink(lambda _: frame.encode())).read_address()
    return Err(frame.data[0]) if frame.control == 0xD1 else frame.data


def test_each_frame_parses_to_its_meaning_and_builds_again(entries):
    for entry in entries:
        raw = h(entry["hex"])
        (frame,) = frames(raw)
        (expected,) = (value for start, value in MEANINGS.items() if entry["meaning"].startswith(start))
        assert (frame.address, frame.control, meaning(frame)) == (entry["address"], int(entry["control"], 16), expected)
        assert frame.encode(preamble=raw.index(0x68)) == raw


@pytest.mark.parametrize("noise", ["", "00 FF 16", "68", "68 68 68 68 68 68 68 68", "68 010203040506 68 91 FF"])
def test_all_frames_in_one_noisy_stream(entries, noise):
    expected = [frames(h(entry["hex"]))[0] for entry in entries]
    stream = b"".join(h(noise + entry["hex"]) for entry in entries)
    reader = FrameReader()
    assert frames(stream) == expected
    assert [frame for byte in stream for frame in reader.feed(bytes([byte]))] == expected


def test_a_logged_trip_is_what_both_of_our_ends_send(entries):
    request, reply = (h(entry["hex"]) for entry in entries[:2])
    sent = []
    client = Client(LocalLink(lambda data: sent.append(data) or reply), "111111111111", operator=h("12345678"))
    client.control(0x98, CIPHERTEXT)
    assert sent == [request]
    assert Responder(Notebook(address="111111111111"))(request) == b"\xfe\xfe" + reply
