import random

from hypothesis import given
from hypothesis import strategies as st

from meterseal.decode._finding.framing import LONGEST_UNKNOWN, Splitter
from meterseal.dlms.transport._frame import HdlcAddress, HdlcFrame
from meterseal.dlms.transport._wrapper import WrapperFrame
from meterseal.dlt645._frame import Frame

GET = bytes.fromhex("C001C100080000010000FF0200")
READ = Frame("000000001001", 0x11, bytes.fromhex("00000100")).encode()
HDLC = HdlcFrame(HdlcAddress(1), HdlcAddress(16), 0x10, b"\xe6\xe6\x00" + GET).encode()
WRAPPED = WrapperFrame(16, 1, GET).encode()
FRAMES = [("dlt645", READ), ("hdlc", HDLC), ("wrapper", WRAPPED)]


def split(data, step=1 << 30):
    splitter = Splitter()
    fed = [piece for at in range(0, len(data), step) for piece in splitter.feed(data[at : at + step])]
    return fed + splitter.flush()


def damage(frame):
    return frame[:-2] + bytes([frame[-2] ^ 1]) + frame[-1:]


@given(st.lists(st.sampled_from([*FRAMES, ("dlt645", damage(READ)), ("hdlc", damage(HDLC))])), st.integers(1, 50))
def test_frames_run_together_and_cut_up(frames, step):
    assert split(b"".join(raw for _, raw in frames), step) == frames


def test_a_frame_is_given_with_its_last_byte():
    for protocol, raw in FRAMES:
        assert Splitter().feed(b"\x55" + raw) == [("unknown", b"\x55"), (protocol, raw)]


def test_one_flag_between_two_hdlc_frames():
    assert split(HDLC + HDLC[1:], 1) == [("hdlc", HDLC)] * 2


def test_a_frame_cut_short_does_not_swallow_the_next():
    for protocol, raw in FRAMES:
        for size in range(9, len(raw) - 1 - 8 * (protocol == "wrapper")):
            assert split(raw[:size] + raw * 3)[-3:] == [(protocol, raw)] * 3, (protocol, size)


def test_a_frame_as_payload_stays_inside():
    tunnel = WrapperFrame(16, 1, GET + READ).encode()
    assert split(tunnel * 2, 1) == [("wrapper", tunnel)] * 2


def test_every_byte_is_given_once_however_the_stream_is_cut():
    chance = random.Random(1)
    parts = [READ, HDLC, WRAPPED, damage(READ), damage(HDLC), b"\x68" * 9, b"\xfe" * 20, b"\x16"]
    for _ in range(300):
        data = b"".join(part[: chance.choice([99, chance.randrange(30)])] for part in chance.choices(parts, k=12))
        whole = split(data)
        assert b"".join(raw for _, raw in whole).replace(b"\x7e", b"") == data.replace(b"\x7e", b"")
        assert split(data, chance.randint(1, 9)) == whole


def test_noise_is_not_hoarded():
    splitter = Splitter()
    pieces = splitter.feed(bytes(100_000))
    assert {(protocol, len(raw)) for protocol, raw in pieces} == {("unknown", LONGEST_UNKNOWN)}
    assert 100_000 - splitter.given < 2 * LONGEST_UNKNOWN
