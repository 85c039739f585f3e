from contextlib import ExitStack, suppress
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError, LinkError
from meterseal.dlt645 import Client, DeviceError, Frame, Responder
from meterseal.dlt645.security import RECHARGE, STATUS, Err, Serr
from meterseal.link import Link, LocalLink, open_link, serve
from tests.dlt645.bench import ADDRESS, Notebook, frame, frames, null_modem
from tests.support import refused

h = bytes.fromhex
NOW = datetime(2026, 3, 1, 8, 5, 9)
ENERGY = frame(0x91, "00000100 78060000")


def scripted(*replies, **options):
    """A client whose every request is answered with the same frames."""
    return Client(LocalLink(lambda _: b"".join(reply.encode() for reply in replies)), ADDRESS, **options)


@pytest.fixture
def device():
    return Notebook({0x00010000: 678, 0x0001FF00: tuple(range(64)), 0x0400010C: NOW})


@pytest.fixture(params=["local", "tcp", "serial"])
def client(request, device):
    with ExitStack() as stack:
        if request.param == "local":
            yield Client(LocalLink(Responder(device)), ADDRESS)
            return
        near, far = stack.enter_context(null_modem()) if request.param == "serial" else (None, "tcp:0")
        server = stack.enter_context(serve(far, lambda: Responder(device)))
        yield stack.enter_context(Client.open(near or server.name, ADDRESS, timeout=20))


def test_a_conversation(client, device):
    assert client.read_address() == ADDRESS
    assert client.read(0x00010000) == h("00000678")
    assert client.read_value(0x0001FF00) == tuple(range(64))
    client.broadcast_time(NOW)
    client.write(0x04001001, 0x99, h("00005000"), h("01020304"))
    client.write(0x04010000, 0x98, bytes(range(64)), h("01020304"))
    client.write(0x04000409, 4, h("001200"), password=h("123456"))
    client.control(2, h("1A00260301080509"))
    client.write_address("123456789012")
    assert (client.address, client.read_value(0x0400010C)) == ("123456789012", NOW)
    assert device.calls == [
        ("set_time", NOW),
        ("write", 0x04001001, 0x99, bytes(3), bytes(4), h("00005000"), h("01020304")),
        ("write", 0x04010000, 0x98, bytes(3), bytes(4), bytes(range(64)), h("01020304")),
        ("write", 0x04000409, 4, h("123456"), bytes(4), h("001200"), b""),
        ("control", 2, bytes(3), bytes(4), h("1A00260301080509")),
        ("set_address", "123456789012"),
    ]


def test_refusals(client, device):
    with refused("no-data"):
        client.read(0x12345678)
    device.error = DeviceError(Serr.COUNT)
    with refused("count") as caught:
        client.security(RECHARGE, bytes(22))
    assert caught.value.flags is Serr.COUNT
    device.error = DeviceError(Err.UNAUTHORISED)
    with refused("unauthorised"):
        client.write_address("123456789012")
    assert client.address == ADDRESS


def test_it_skips_its_echo_other_meters_and_late_replies():
    echo, other = frame(0x11, "00000100"), frame(0x91, "00000100 99990000", "000000000043")
    late = frame(0x91, "00000000 11110000"), frame(0x94), frame(0xD4, "04"), frame(0x92, "00000100 22220000 01")
    assert scripted(echo, other, *late, ENERGY).read_value(0x00010000) == 678


def test_an_old_acknowledgement_is_not_taken_for_the_next_write():
    replies = iter([frame(0x94).encode(), frame(0xD4, "04").encode()])
    link = LocalLink(lambda _: next(replies))
    link.send(b"a request that timed out")
    with refused("unauthorised"):
        Client(link).write(0x04000301, 2, b"\5")


def test_silence_names_the_step_and_nothing_is_sent_again():
    sent = []
    client = Client(LocalLink(lambda data: sent.append(data) or b""), ADDRESS, timeout=3600)
    with pytest.raises(LinkError, match=r"^recharge \(070102FF\): no reply from meter 000000000042"):
        client.security(RECHARGE, bytes(22))
    with pytest.raises(LinkError, match=r"^writing 04000409 \(active constant\): no reply"):
        client.write(0x04000409, 2, bytes(3))
    assert len(sent) == 2


def test_a_line_that_never_falls_silent():
    class Babble(Link):
        def send(self, data):
            pass

        def receive(self, timeout):
            return b"\x68" * 16

    with pytest.raises(LinkError, match="no reply"):
        Client(Babble(), timeout=0.01).read(0x00010000)


def test_follow_up_frames_are_bounded():
    def endless(data):
        (request,) = frames(data)
        return Frame(ADDRESS, request.control | 0xA0, request.data).encode()

    with pytest.raises(LinkError, match="keeps announcing"):
        Client(LocalLink(endless)).read(0x0001FF00)


def test_an_unknown_item_is_one_field_across_frames():
    parts = frame(0xB1, "78563412 0102"), frame(0x92, "78563412 0506 02"), frame(0xB2, "78563412 0304 01")
    assert scripted(*parts).read(0x12345678) == h("060504030201")


@pytest.mark.parametrize("value", ["", "780600", "7A060000"])
def test_a_malformed_reply_is_the_meters_fault(value):
    with pytest.raises(LinkError, match="malformed"):
        scripted(frame(0x91, "00000100" + value)).read_value(0x00010000)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("read", [1 << 32]),
        ("read_value", [0x12345678]),
        ("write", [0x04001001, 0x99, bytes(4)]),
        ("write", [0x04001001, 0x99, bytes(3), bytes(4)]),
        ("write", [0x04000409, 2, bytes(3), bytes(4)]),
        ("write", [0x04000409, 256, bytes(3)]),
        ("write", [0x04010000, 0x98, bytes(240), bytes(4)]),
        ("control", [2, bytes(8), bytes(4)]),
        ("control", [0x98, bytes(8)]),
        ("security", [RECHARGE, bytes(21)]),
        ("write_address", ["999999999999"]),
        ("broadcast_time", [datetime(1999, 1, 1)]),
    ],
)
def test_misuse_sends_nothing(method, arguments):
    with pytest.raises(InputError):
        getattr(Client(LocalLink(lambda _: pytest.fail("sent"))), method)(*arguments)


def test_it_closes_only_a_line_of_its_own(device):
    with serve("tcp:0", lambda: Responder(device)) as server, open_link(server.name) as link:
        Client(link).close()
        assert Client(link).read_address() == ADDRESS
        with Client.open(server.name) as client:
            pass
        with pytest.raises(LinkError):
            client.read_address()


@given(
    st.sampled_from([0x83, 0xC3, 0x91, 0xB1, 0xD1, 0x92, 0x93]),
    st.sampled_from(["", "00000100", "FF028107"]),
    st.binary(max_size=30),
)
def test_no_reply_gives_a_traceback(control, head, rest):
    client = scripted(frame(control, head + rest.hex()))
    for call in client.read_address, lambda: client.read_value(0x00010000), lambda: client.security(STATUS):
        with suppress(LinkError, DeviceError):
            call()
