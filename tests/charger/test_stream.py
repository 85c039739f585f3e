import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError
from meterseal.charger import FrameReader, parse
from tests.charger.bench import CONFIG, PROTOCOLS, frame, played, status, stream

FRAMES = [raw for protocol in PROTOCOLS for raw in stream(played(protocol))]
FRAMES.append(frame("ministry", "i1", carried=FRAMES[0]))
LENGTH_AT = {"ministry": 23, "kepco": 26, "gs": 24}


@given(st.lists(st.tuples(st.binary(max_size=12), st.sampled_from(FRAMES)), max_size=8), st.integers(1, 300))
def test_frames_are_found_however_the_stream_is_cut(parts, step):
    data, reader = b"".join(noise + raw for noise, raw in parts), FrameReader()
    found = [raw for at in range(0, len(data), step) for raw in reader.feed(data[at : at + step])]
    assert found == [raw for _, raw in parts]
    assert (reader.skipped, reader.held) == (sum(len(noise) for noise, _ in parts), 0)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_frame_cut_short_at_any_byte_is_never_read_wrongly(protocol):
    first, second = (request for request, _ in played(protocol)[-2:])
    for length in range(1, len(first)):
        found = FrameReader().feed(first[:length] + second + second)
        assert found[-1] == second
        # Where a frame ends as the next begins, that byte can complete it.
        assert all(raw == second or parse(raw, CONFIG).fields == parse(first, CONFIG).fields for raw in found)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("length", [1, 4000, 0xFFFF])
def test_a_wrong_or_oversized_length_holds_nothing_up(protocol, length):
    raw, place = status(protocol), LENGTH_AT[protocol]
    damaged, reader = raw[:place] + length.to_bytes(2) + raw[place + 2 :], FrameReader()
    assert (reader.feed(damaged), reader.feed(raw), reader.skipped) == ([], [raw], len(raw))
    with pytest.raises(InputError, match="limit of 8,192" if length == 0xFFFF else "does not end"):
        parse(damaged, CONFIG)


def test_the_largest_frame_passes_and_memory_is_bounded():
    largest, reader, seeded = frame("ministry", "b1", tail=bytes(8192 - 14)), FrameReader(), random.Random(1)
    assert reader.feed(largest) == [largest]
    for _ in range(100):
        assert reader.feed(largest[:30] + seeded.randbytes(1000)) == []
        assert reader.held <= len(largest)


def test_any_flipped_bit_fails_the_crc():
    raw = status("ministry")
    for bit in range(8 * len(raw)):
        assert FrameReader().feed((int.from_bytes(raw) ^ 1 << bit).to_bytes(len(raw))) == []
