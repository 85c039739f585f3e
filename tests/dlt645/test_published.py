"""Frames from public logs and code."""

from datetime import datetime

import pytest

from meterseal.dlt645 import Client, FrameReader, Responder
from meterseal.dlt645._frame import di_from_wire
from meterseal.dlt645._items import find_item
from meterseal.dlt645.security import Err
from meterseal.link import LocalLink
from tests.dlt645.bench import Notebook, frames
from tests.dlt645.captures import CAPTURES

h = bytes.fromhex
CIPHERTEXT = h("865BAA06CDEA44E07EC90AD8D750C27103C131EB")
MEANINGS = {
    "ciphered-trip": ("control", 0x98, bytes(3), h("12345678"), CIPHERTEXT),
    "trip": ("control", 2, bytes(3), b"0000", h("1A00000000000000")),
    "allow-close": ("control", 2, bytes(3), b"0000", h("1B00000000000000")),
    "done": b"",
    "ask-energy": (0x00010000, b""),
    "ask-status": (0x04000503, b""),
    "ask-clock": (0x0400010C, b""),
    "ask-money": (0x00900200, b""),
    "ask-voltage": (0x02010100, b""),
    "more-records": (0x03300001, b"\1"),
    "more-voltage": (0x02010100, b"\1"),
    "ask-address": b"",
    "no-data": Err.NO_DATA,
    "address": "000000000042",
    "energy-678": (0x00010000, 678),
    "energy-23093": (0x00010000, 23093),
    "status": (0x04000503, 0),
    "time": (0x04000102, (18, 53, 32)),
    "number": (0x04000402, "000000000042"),
    "voltages": (0x0201FF00, (2256, None, None)),
    "zero-volts": (0x02010100, 0),
    "time-to-all": ("set_time", datetime(2017, 6, 5, 10, 22, 51)),
    "time-to-one": ("set_time", datetime(2017, 6, 5, 10, 40, 25)),
}


def meaning(frame):
    if frame.control in (0x08, 0x1C):
        device = Notebook(address=frame.address)
        Responder(device)(frame.encode())
        return device.calls[0]
    if frame.control in (0x11, 0x12):
        return di_from_wire(frame.data), frame.data[4:]
    if frame.control == 0x91:
        item = find_item(di_from_wire(frame.data))
        return item.di, item.parse(item.from_wire(frame.data[4:]))
    if frame.control == 0x93:
        return Client(LocalLink(lambda _: frame.encode())).read_address()
    return Err(frame.data[0]) if frame.control == 0xD1 else frame.data


def test_each_frame_parses_to_its_meaning_and_builds_again():
    for entry in CAPTURES:
        (frame,) = frames(entry.raw)
        assert (frame.address, frame.control, meaning(frame)) == (entry.address, entry.control, MEANINGS[entry.name])
        assert frame.encode(preamble=entry.raw.index(0x68)) == entry.raw


@pytest.mark.parametrize("noise", ["", "00 FF 16", "68", "68 68 68 68 68 68 68 68", "68 010203040506 68 91 FF"])
def test_all_frames_in_one_noisy_stream(noise):
    expected = [frames(entry.raw)[0] for entry in CAPTURES]
    stream = b"".join(h(noise) + entry.raw for entry in CAPTURES)
    reader = FrameReader()
    assert frames(stream) == expected
    assert [frame for byte in stream for frame in reader.feed(bytes([byte]))] == expected


def test_a_logged_trip_is_what_both_of_our_ends_send():
    request, reply = (entry.raw for entry in CAPTURES[:2])
    sent = []
    client = Client(LocalLink(lambda data: sent.append(data) or reply), "111111111111", operator=h("12345678"))
    client.control(0x98, CIPHERTEXT)
    assert sent == [request]
    assert Responder(Notebook(address="111111111111"))(request) == b"\xfe\xfe" + reply
