import random
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError, LinkError
from meterseal._emulated_line import EmulatedLink, faulty
from meterseal.dlms.transport import FrameKind, HdlcAddress, HdlcChannel, HdlcFrame, HdlcParameters
from meterseal.dlms.transport._handlers import MOST_HANDLERS
from meterseal.link import LocalLink
from tests.dlms.transport.bench import CLIENT, METER, Meter, connected, frames, from_meter

SNRM, DISC, UA, RR, UI = 0x93, 0x53, 0x73, 0x11, 0x03
REQUEST, REPLY = b"\xe6\xe6\x00", b"\xe6\xe7\x00"


def kinds(found):
    return [frame.kind.name for frame in found]


def scripted(*answers):
    """A meter that accepts a connection, and then gives these answers in turn."""
    script = iter([from_meter(UA, HdlcParameters().encode()), *answers])
    return lambda data: next(script, b"")


@pytest.mark.parametrize("window", [1, 2, 7])
@pytest.mark.parametrize("max_info", [32, 128, 2030])
@pytest.mark.parametrize("line", ["emulated", "slower than the time-out", "local"])
def test_each_request_runs_once_and_gets_its_own_reply_despite_faults(window, max_info, line):
    for seed in range(12):
        meter, chance, sent = Meter(max_apdu=0xFFFF), random.Random(seed), []
        options = {"window": window, "max_info": max_info}
        if line == "local":
            channel = HdlcChannel(LocalLink(faulty(meter, 0.1, seed)), **options)
        else:
            link = EmulatedLink(meter, faults=0.1, seed=seed, round_trip=0.1 if line == "emulated" else 0.25)
            timing = {} if line == "emulated" else {"timeout": 0.2, "bit_rate": 230400, "retries": 16}
            channel = HdlcChannel(link, clock=link.now, **options, **timing)
        for _ in range(2):
            with channel:
                for _ in range(8):
                    size = chance.choice([1, 1, 2, 7, 8, 17]) * max_info - chance.choice([2, 3, 4])
                    sent.append(apdu := chance.choice([b"", b"", b"quiet"]) + chance.randbytes(size))
                    if not channel.can_stream(len(apdu)) and (apdu.startswith(b"quiet") or chance.random() < 0.2):
                        channel.send(apdu)
                    elif apdu.startswith(b"quiet"):
                        sent.pop()
                    else:
                        assert channel.exchange(apdu) == apdu[::-1]
        assert meter.executed == sent


def test_streamed_requests_may_be_lost_but_run_at_most_once():
    meter, sent = Meter(), [b"block %03d" % number for number in range(300)]
    channel, link = connected(meter, {"faults": 0.1})
    start = link.now()
    for apdu in sent:
        channel.send(apdu)
    assert link.now() == start
    assert channel.exchange(b"end") == b"dne"
    assert meter.executed == sorted(set(meter.executed))
    assert 260 < len(meter.executed) < 300


def test_duplicates_do_not_multiply():
    meter = Meter()
    channel, _ = connected(lambda data: meter(data) * 2, window=1, max_info=32)
    for _ in range(10):
        channel.exchange(bytes(125))
    assert len(meter.heard) == 1 + 10 * 7


@pytest.mark.parametrize(("window", "turns"), [(1, 14), (7, 2)])
def test_a_window_saves_round_trips(window, turns):
    channel, link = connected(Meter(), {"bit_rate": 1e12}, window=window, max_info=100)
    channel.send(b"quiet".ljust(1397))
    assert link.now() == pytest.approx(0.1 * (1 + turns), abs=0.001)


def test_the_smaller_parameters_win():
    channel, _ = connected(Meter(max_info=200), window=3)
    assert channel.parameters == HdlcParameters(200, 200, 3, 3)
    assert channel.can_stream(197)
    assert not channel.can_stream(198)


def test_missing_parameters_get_their_defaults():
    channel, link = connected(lambda data: from_meter(UA), retries=0)
    assert channel.parameters == HdlcParameters(128, 128, 1, 1)
    assert link.now() < 1
    assert HdlcParameters.parse(Meter().tell(SNRM)[0].information) == HdlcParameters()


@pytest.mark.parametrize(
    ("own", "options", "source"),
    [
        (17, {}, "0223"),
        (17, {"physical": 17}, "0223"),
        (17, {"physical": None}, "03"),
        (17, {"physical": 17, "address_size": 4}, "00020023"),
        (5000, {"physical": 5000}, "00024e11"),
        (5000, {"physical": 0x3FFF}, "00024e11"),
        (5000, {}, "00024e11"),
    ],
)
def test_addresses(own, options, source):
    meter, answers = Meter(physical=own), []
    channel, _ = connected(lambda data: answers.append(meter(data)) or answers[-1], **options)
    channel.broadcast(b"all")
    assert channel.exchange(b"ab") == b"ba"
    assert meter.log == [(b"all", True), (b"ab", False)]
    assert {frame.source.encode().hex() for frame in frames(b"".join(answers))} == {source}


@pytest.mark.parametrize("options", [{"physical": 18}, {"logical": 2}])
def test_silence_names_the_step(options):
    with pytest.raises(LinkError, match=r"connect \(SNRM\) failed: no answer .* 9 tries"):
        connected(Meter(), **options)


def test_echoes_and_frames_for_others_are_dropped():
    meter = Meter()
    others = [HdlcFrame(HdlcAddress(21), METER, 0x1F), HdlcFrame(CLIENT, HdlcAddress(1, 18), 0x1F)]
    channel, _ = connected(lambda data: data + b"".join(map(HdlcFrame.encode, others)) + meter(data), physical=17)
    assert channel.exchange(b"ab") == b"ba"
    assert meter(from_meter(UA)) == b""


def test_a_reboot_needs_only_a_new_connect():
    meter = Meter()
    channel, _ = connected(meter)
    for reboot in meter.session.close, meter.reboot:
        channel.exchange(b"before")
        reboot()
        with pytest.raises(LinkError, match="request failed: the meter has dropped the connection"):
            channel.exchange(b"lost")
        channel.connect()
    assert meter.executed == [b"before"] * 2


def test_a_late_reply_answers_no_later_request():
    meter, held = Meter(), []

    def slow(data):
        held.append(meter(data))
        return b"" if meter.executed == [b"first"] and frames(data)[0].control != SNRM else b"".join(flush())

    def flush():
        while held:
            yield held.pop(0)

    channel, _ = connected(slow)
    with pytest.raises(LinkError, match="no answer"):
        channel.exchange(b"first")
    with pytest.raises(LinkError, match="connect first"):
        channel.exchange(b"second")
    meter.log.clear()
    channel.connect()
    assert channel.exchange(b"second") == b"dnoces"


def test_a_meter_that_is_not_ready_is_polled():
    channel, _ = connected(scripted(from_meter(0x15), from_meter(RR), *[from_meter(0x31)] * 3, from_meter(0x30, REPLY)))
    assert channel.exchange(b"slow") == b""


def test_a_request_that_gets_no_reply_times_out():
    channel, link = connected(Meter())
    with pytest.raises(LinkError, match="no answer"):
        channel.exchange(b"quiet")
    assert link.now() < 30


def test_disconnect_never_raises():
    meter = Meter()
    channel, link = connected(meter)
    meter.deaf = True
    channel.disconnect()
    meter.deaf = False
    channel.connect()
    link.close()
    channel.disconnect()
    channel.disconnect()


@pytest.mark.parametrize("bit_rate", [300, 9600])
def test_time_on_a_slow_line_is_not_silence(bit_rate):
    meter = Meter()
    channel, _ = connected(meter, {"bit_rate": bit_rate}, bit_rate=bit_rate, retries=0)
    for number in range(50):
        channel.send(bytes([number]) * 1500)
    assert channel.exchange(bytes(8000)) == bytes(8000)


def test_snrm_and_disc_close_the_handler():
    meter = Meter()
    answers = [meter.tell(control)[0] for control in (RR, SNRM, SNRM, RR, DISC, DISC)]
    assert kinds(answers) == ["DM", "UA", "UA", "RR", "UA", "DM"]
    assert [(handler.client, handler.closed) for handler in meter.handlers] == [(20, 1), (20, 1)]


def test_a_broadcast_needs_no_connection_and_gets_no_answer():
    meters = [Meter(physical=17), Meter(physical=18)]
    link = EmulatedLink(lambda data: b"".join(meter(data) for meter in meters))
    channel = HdlcChannel(link, physical=17)
    channel.broadcast(b"block")
    assert meters[0].tell(UI, REQUEST + b"for one") == []
    assert [meter.log for meter in meters] == [[(b"block", True)]] * 2
    assert link.bytes_received == 0
    with pytest.raises(InputError, match="must fit one frame"):
        channel.broadcast(bytes(2028))


def test_an_apdu_over_the_limit_is_refused_at_once():
    meter = Meter(max_apdu=1000)
    channel, link = connected(meter, max_info=128)
    channel.exchange(bytes(1000))
    for size in 1001, 60000:
        start = link.bytes_sent
        with pytest.raises(LinkError, match="rejected a frame: too long"):
            channel.exchange(bytes(size))
        assert link.bytes_sent - start < 2000
        channel.connect()
    channel.broadcast(bytes(100))
    meter.tell(UI, REQUEST + bytes(1001))
    assert meter.executed == [bytes(1000), bytes(100)]


@pytest.mark.parametrize(("control", "size", "reason"), [(0x19, 0, 1), (0x10, 129, 4), (0x51, 0, 8)])
def test_frmr_is_repeated_until_a_new_connection(control, size, reason):
    meter = Meter(max_info=128)
    meter.tell(SNRM)
    for (answer,) in meter.tell(control, bytes(size)), meter.tell(RR):
        assert (answer.kind, answer.information) == (FrameKind.FRMR, bytes([control, 0, reason]))
    assert kinds(meter.tell(SNRM) + meter.tell(RR)) == ["UA", "RR"]


def test_replies_do_not_pile_up():
    meter = Meter()
    meter.tell(SNRM)
    meter.tell(0x00, REQUEST + b"one")
    assert kinds(meter.tell(0x12, REQUEST + b"two")) == ["FRMR"]


def test_an_endless_reply_is_refused():
    channel, _ = connected(scripted(*(from_meter(0x30 | n % 8 << 1, bytes(2000), True) for n in range(99))))
    with pytest.raises(LinkError, match="too long"):
        channel.exchange(b"")


def test_one_client_too_many_displaces_the_most_silent():
    meter = Meter()
    meter.tell(SNRM)
    for client in range(30, 60):
        meter.tell(SNRM, source=HdlcAddress(client))
        assert kinds(meter.tell(RR)) == ["RR"]
    assert sum(not handler.closed for handler in meter.handlers) == MOST_HANDLERS
    assert kinds(meter.tell(RR, source=HdlcAddress(30))) == ["DM"]


def test_a_frame_that_was_cut_short_does_not_block_the_line():
    now = [0]
    meter = Meter(clock=lambda: now[0])
    meter(HdlcFrame(METER, CLIENT, 0x10, bytes(2000)).encode()[:50])
    now[0] += 1
    assert kinds(meter.tell(SNRM)) == ["UA"]


controls = st.sampled_from([SNRM, UA, UI, RR, 0x00, 0x10, 0x12, 0x30, 0x31, 0x32]) | st.integers(0, 255)
fields = st.builds(bytes.__add__, st.sampled_from([b"", REQUEST, REPLY, b"\x81\x80\x00\x05\x01"]), st.binary())
anything = st.lists(st.tuples(controls, st.just(b"") | fields, st.booleans()), max_size=12)


@given(anything)
def test_no_frames_break_the_server(sent):
    meter = Meter(max_apdu=20)
    meter.tell(SNRM)
    for frame in sent:
        meter.tell(*frame)
    assert all(len(apdu) <= 20 for apdu in meter.executed)
    assert connected(meter)[0].exchange(b"ab") == b"ba"


@given(anything)
def test_no_frames_break_or_hang_the_client(sent):
    channel, _ = connected(scripted(*(from_meter(*frame) for frame in sent * 3)))
    for action in [lambda: channel.exchange(bytes(200)), channel.connect, lambda: channel.send(bytes(200))] * 2:
        with suppress(LinkError):
            action()
    channel.disconnect()
