import pickle
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError
from meterseal.dlms.transport import (
    ChecksumError,
    FrameKind,
    HdlcAddress,
    HdlcFrame,
    HdlcParameters,
    HdlcReader,
    WrapperFrame,
    WrapperReader,
)
from meterseal.dlms.transport._frame import LONGEST, checksum
from tests.dlms.captures import REPORTED_FRAMES, TABLE_9
from tests.dlms.transport.bench import CLIENT, METER, frames

short, long = st.integers(0, 0x7F), st.integers(0, 0x3FFF)
addresses = st.builds(HdlcAddress, short, st.none() | short) | st.builds(HdlcAddress, long, long, st.just(4))
hdlc_frames = st.builds(HdlcFrame, addresses, addresses, st.integers(0, 255), st.binary(max_size=300), st.booleans())
ports = st.integers(0, 0xFFFF)
wrapper_frames = st.builds(WrapperFrame, ports, ports, st.binary(max_size=300))


def in_pieces(reader, data, size):
    return [frame for at in range(0, len(data), size) for frame in reader.feed(data[at : at + size])]


def test_the_check_value_of_the_crc():
    assert checksum(b"123456789") == (0x906E).to_bytes(2, "little")


@pytest.mark.parametrize(
    ("raw", "count"), [([entry.raw for entry in TABLE_9], 8), (REPORTED_FRAMES, 6)], ids=["paper", "reports"]
)
@pytest.mark.parametrize("noise", ["", "7E", "7EA7FF", "7EA7FF0321101234", "00FF7E7EA0"])
@pytest.mark.parametrize("size", [1, 7, 9999])
def test_published_frames(raw, count, noise, size):
    assert len(raw) == count
    assert [HdlcFrame.parse(data).encode() for data in raw] == raw
    stream = b"".join(bytes.fromhex(noise) + data for data in raw)
    assert [frame.encode() for frame in in_pieces(HdlcReader(), stream, size)] == raw


def test_the_fields_of_the_papers_frames():
    for entry in TABLE_9:
        frame = HdlcFrame.parse(entry.raw)
        assert frame.destination == HdlcAddress(*entry.way.destination)
        assert frame.source == HdlcAddress(*entry.way.source)
        assert (frame.ns, frame.nr, frame.final) == (entry.ns, entry.nr, True)
        assert frame.kind is FrameKind.INFORMATION


def test_a_published_ua_without_windows():
    found = [HdlcFrame.parse(raw) for raw in REPORTED_FRAMES]
    (ua,) = (frame for frame in found if frame.kind is FrameKind.UA)
    assert ua.source == HdlcAddress(1, 16, 4)
    assert HdlcParameters.parse(ua.information) == HdlcParameters(255, 255, 1, 1)


@pytest.mark.parametrize(("field", "at"), [("HCS", 7), ("FCS", -3)])
def test_a_wrong_checksum_is_reported_with_the_right_one(field, at):
    frame = HdlcFrame(METER, CLIENT, 0x10, b"data")
    data = bytearray(frame.encode())
    right, data[at : at + 2] = data[at : at + 2], b"\0\0"
    with pytest.raises(ChecksumError, match=f"{field} is 0000, but should be {right.hex().upper()}") as caught:
        HdlcFrame.parse(bytes(data))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.field, error.expected, error.frame) == (field, right, frame)


@given(st.lists(hdlc_frames, max_size=4), st.integers(1, 400), st.booleans())
def test_hdlc_frames_come_back_however_they_are_cut(sent, size, shared_flags):
    stream = b"\x7e" + b"".join(frame.encode()[shared_flags:] for frame in sent)
    assert in_pieces(HdlcReader(), stream, size) == sent


def test_damage_anywhere_costs_only_that_frame():
    inner = HdlcFrame(METER, CLIENT, 0x53)
    data = HdlcFrame(METER, CLIENT, 0x10, b"some \x7e\xa0 data").encode()
    for at in range(len(data)):
        for bit in range(8):
            assert frames(data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :] + inner.encode()) == [inner]


def test_a_frame_inside_a_frame_is_only_data():
    outer = HdlcFrame(METER, CLIENT, 0x10, HdlcFrame(METER, CLIENT, 0x53).encode())
    assert in_pieces(HdlcReader(), outer.encode(), 1) == [outer]
    assert frames(outer.encode()[:-3] + b"\0\0\x7e") == []


@given(st.lists(wrapper_frames, max_size=4), st.integers(1, 400), st.sampled_from([b"", b"\0", b"\xff\x7e\x01"]))
def test_wrapper_frames_come_back_however_they_are_cut(sent, size, noise):
    assert in_pieces(WrapperReader(), b"".join(noise + frame.encode() for frame in sent), size) == sent
    assert [WrapperFrame.parse(frame.encode()) for frame in sent] == sent


def test_the_wrappers_header():
    assert WrapperFrame(16, 1, b"\xc0").encode().hex() == "0001001000010001c0"


scraps = st.builds(
    lambda frame, cut, tail: frame.encode()[:cut] + tail, hdlc_frames | wrapper_frames, st.integers(0, 30), st.binary()
)


@given(st.lists(scraps, max_size=6))
def test_no_input_gives_a_traceback_or_fills_memory(pieces):
    hdlc, wrapper = HdlcReader(), WrapperReader(100)
    for piece in pieces:
        hdlc.feed(piece * 100)
        wrapper.feed(piece * 100)
        assert len(hdlc._buffer) < LONGEST
        assert len(wrapper._buffer) < 108
        for kind, data in (HdlcFrame, piece), (WrapperFrame, piece), (HdlcParameters, b"\x81\x80" + piece):
            with suppress(InputError):
                kind.parse(data)


@pytest.mark.parametrize(
    "make",
    [
        lambda: HdlcAddress(128),
        lambda: HdlcAddress(1, 0x4000),
        lambda: HdlcAddress(1, -1),
        lambda: HdlcAddress(1, 200, 2),
        lambda: HdlcFrame(METER, CLIENT, 256),
        lambda: HdlcFrame(METER, CLIENT, 0, bytes(2038)),
        lambda: WrapperFrame(1, 0x10000, b""),
        lambda: WrapperFrame(1, 1, bytes(0x10000)),
        lambda: HdlcParameters.both_ways(2031, 7),
        lambda: HdlcParameters.both_ways(128, 8),
    ],
)
def test_values_out_of_range(make):
    with pytest.raises(InputError):
        make()
