from collections import Counter

import pytest

from meterseal import InputError, LinkError
from meterseal._emulated_line import EmulatedLink, faulty
from meterseal.dlms.transport import HdlcChannel, WrapperChannel
from meterseal.link import open_link, serve
from tests.dlms.transport.bench import Meter, frames, from_meter
from tests.dlt645.bench import null_modem


def converse(channel, size):
    with channel:
        channel.send(b"quiet")
        for apdu in b"ab", bytes(range(250)) * size:
            assert channel.exchange(apdu) == apdu[::-1]


@pytest.mark.parametrize("kind", [HdlcChannel, WrapperChannel])
def test_over_tcp(kind):
    with serve("tcp:0", Meter) as server, open_link(server.name) as link:
        converse(kind(link), 32)


def test_over_tcp_with_faults():
    meter = Meter()
    with serve("tcp:0", lambda: faulty(meter, 0.1, 1)) as server, open_link(server.name) as link:
        converse(HdlcChannel(link, max_info=128, timeout=0.05, retries=200, bit_rate=1e9), 32)
    assert meter.executed.count(b"ab") == 1


def test_over_a_serial_line():
    with null_modem() as (left, right), serve(left, Meter), open_link(right) as link:
        converse(HdlcChannel(link), 12)


def test_each_direction_serialises_its_own_bytes():
    link = EmulatedLink(lambda data: data, bit_rate=1000, round_trip=0.5)
    link.send(bytes(100))
    link.send(bytes(100))
    assert (link.receive(0.25), link.now()) == (b"", 0.25)
    assert (link.receive(9), link.now()) == (bytes(100), pytest.approx(2.5))
    assert link.receive(0.505) == bytes(50)
    assert (link.receive(9), link.now()) == (bytes(50), pytest.approx(3.5))
    assert (link.bytes_sent, link.bytes_received) == (200, 200)
    link.close()
    with pytest.raises(LinkError):
        link.receive(1)


def test_faults_strike_frame_by_frame_however_the_bytes_are_cut():
    sent = [from_meter(0x10, b"%04d" % number) for number in range(3000)]
    stream, whole, pieces = b"".join(sent), [], []
    EmulatedLink(lambda data: whole.append(data) or b"", faults=0.1, seed=3).send(stream)
    session = faulty(lambda data: pieces.append(data) or b"", 0.1, 3)
    for at in range(0, len(stream), 7):
        session(stream[at : at + 7])
    assert whole == pieces
    copies = Counter(whole)
    damaged = len(copies.keys() - set(sent))
    lost = sum(frame not in copies for frame in sent) - damaged
    duplicated = sum(count == 2 for count in copies.values())
    assert all(70 < count < 130 for count in (damaged, lost, duplicated))
    assert 2750 < len({frame.information for frame in frames(faulty(lambda _: stream, 0.1)(b"?"))}) < 2850


@pytest.mark.parametrize("options", [{"faults": 1.5}, {"bit_rate": 0}, {"round_trip": -1}])
def test_impossible_lines(options):
    with pytest.raises(InputError):
        EmulatedLink(lambda data: data, **options)
