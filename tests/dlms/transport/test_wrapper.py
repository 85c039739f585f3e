import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import LinkError
from meterseal.dlms.transport import WrapperChannel, WrapperFrame
from meterseal.dlms.transport._handlers import MOST_HANDLERS
from tests.dlms.transport.bench import Meter, connected


def test_requests_of_every_kind():
    meter = Meter()
    channel, link = connected(meter, kind=WrapperChannel)
    channel.send(b"quiet")
    channel.broadcast(b"all")
    assert link.now() == 0
    assert channel.exchange(b"ab") == b"ba"
    assert meter.log == [(b"quiet", False), (b"all", True), (b"ab", False)]
    assert [handler.client for handler in meter.handlers] == [20]


def test_the_server_takes_single_bytes():
    meter = Meter()
    answers = [meter(bytes([byte])) for byte in WrapperFrame(16, 1, b"ab").encode()]
    assert b"".join(answers) == WrapperFrame(1, 16, b"ba").encode()


def test_echoes_and_replies_that_came_early_are_dropped():
    meter = Meter()
    channel, link = connected(lambda data: data + meter(data), kind=WrapperChannel)
    channel.send(b"answered all the same")
    link.sleep(1)
    assert channel.exchange(b"ab") == b"ba"


def test_silence_ends_the_connection():
    channel, link = connected(Meter(), kind=WrapperChannel, logical=2)
    with pytest.raises(LinkError, match="wrapper request failed: no answer from logical device 2"):
        channel.exchange(b"ab")
    assert link.now() == 10
    with pytest.raises(LinkError, match="connect first"):
        channel.exchange(b"ab")


def test_time_on_a_slow_line_is_not_silence():
    channel, _ = connected(Meter(), {"bit_rate": 9600}, WrapperChannel, bit_rate=9600)
    for _ in range(50):
        channel.send(b"quiet".ljust(1500))
    assert channel.exchange(b"ab") == b"ba"


def test_an_apdu_over_the_limit_is_refused_at_its_header_and_skipped():
    meter = Meter(max_apdu=100)
    data = WrapperFrame(20, 1, WrapperFrame(20, 1, b"inside").encode().ljust(101)).encode()
    assert WrapperFrame.parse(meter(data[:8])).apdu.hex() == "d80104"
    meter(data[8:] + WrapperFrame(20, 1, bytes(100)).encode())
    assert meter.executed == [bytes(100)]


def test_handlers_are_bounded_and_closed():
    meter = Meter()
    for client in range(100):
        meter(WrapperFrame(client, 1, b"ab").encode())
    assert sum(not handler.closed for handler in meter.handlers) == MOST_HANDLERS
    meter.session.close()
    assert {handler.closed for handler in meter.handlers} == {1}


@given(st.lists(st.binary() | st.sampled_from([b"\0\1", b"\0\1\0\x14\0\1\0", b"\x7e\xa0"])))
def test_no_bytes_break_the_server(pieces):
    meter = Meter(max_apdu=20)
    for piece in pieces:
        meter(piece)
    assert all(len(apdu) <= 20 for apdu in meter.executed)
