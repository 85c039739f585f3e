import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError
from meterseal.dlt645 import Frame, FrameReader
from tests.dlt645.bench import frame, frames

any_frame = st.builds(Frame, st.binary(min_size=6, max_size=6).map(bytes.hex), st.integers(0, 255), st.binary())
noise = st.lists(st.sampled_from(b"\x68\x68\x68\x16\xfe\x00\x01\xff"), max_size=400).map(bytes) | st.binary()
READ = frame(0x11, "00000100")


def test_encoding():
    assert READ.encode(preamble=1) == bytes.fromhex("FE 68 420000000000 68 11 04 33333433 F4 16")


@pytest.mark.parametrize(
    "parts", [("42", 0x11), ("00000000004G", 0x11), ("0" * 12 + "\n", 0x11), ("0" * 12, 256), ("0" * 12, 3, bytes(256))]
)
def test_what_no_frame_can_hold(parts):
    with pytest.raises(InputError):
        Frame(*parts)


@given(any_frame, st.integers(0, 600))
def test_round_trip(sent, preamble):
    assert frames(sent.encode(preamble)) == [sent]


def test_the_longest_frame_byte_by_byte():
    sent, reader = Frame("681668166816", 0x68, b"\x35\xe3" * 127 + b"\x35"), FrameReader()
    assert [found for byte in sent.encode() for found in reader.feed(bytes([byte]))] == [sent]


def test_a_false_start_that_announces_much_delays_nothing():
    assert frames(bytes.fromhex("68 000000000000 68 91 FF") + READ.encode(0)) == [READ]


def test_a_cut_or_damaged_frame_is_skipped():
    good = READ.encode(0)
    for at in range(len(good)):
        assert frames(good[:at] + good) == [READ]
        assert frames(good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :] + good) == [READ]


@given(st.lists(noise | any_frame.map(Frame.encode)).map(b"".join), st.integers(1, 300))
def test_the_pieces_do_not_matter_and_the_buffer_is_bounded(stream, size):
    reader, found = FrameReader(), []
    for at in range(0, len(stream), size):
        found += reader.feed(stream[at : at + size])
        assert len(reader._buffer) < 267
    assert found == frames(stream)


@pytest.mark.parametrize("byte", [b"\x68", b"\xfe"])
def test_a_long_flood(byte):
    assert frames(byte * 200_000 + READ.encode() * 1000) == [READ] * 1000
