import os
import socket
import threading

import pytest

from meterseal import InputError, LinkError
from meterseal._line_names import parse_name
from meterseal.link import LocalLink, open_link, serve
from tests.dlt645.bench import null_modem

PATIENCE = 20  # only a failing test waits this long


def counter():
    """A session that answers each byte with how many it has had, and breaks on "!"."""
    count = 0

    def session(data):
        nonlocal count
        if b"!" in data:
            raise RuntimeError("broken")
        count += len(data)
        return bytes(range(count - len(data) + 1, count + 1))

    return session


def ask(link, data=b"."):
    link.send(data)
    return link.receive(PATIENCE)


@pytest.mark.parametrize(
    ("name", "parsed"),
    [
        ("tcp:meter.example:645", ("meter.example", 645)),
        ("tcp:[::1]:645", ("::1", 645)),
        ("serial:COM3", ("COM3", 2400, 8, "E", 1)),
        ("serial:/dev/ttyUSB0,9600", ("/dev/ttyUSB0", 9600, 8, "E", 1)),
        ("serial:/dev/by-path/0:1.0,300,7o2", ("/dev/by-path/0:1.0", 300, 7, "O", 2)),
    ],
)
def test_names(name, parsed):
    assert parse_name(name, "2400,8E1") == parsed
    assert parse_name(str(parse_name(name, "2400,8E1")), "9600,8N1") == parsed


@pytest.mark.parametrize(
    "name",
    "x tcp: tcp:645 tcp:h:0 tcp:h:65536 tcp:::1:645 tcp:h:x serial: serial:p,0 serial:p,9600,9E1 serial:p,".split(),
)
def test_wrong_names(name):
    with pytest.raises(InputError, match="write"):
        parse_name(name, "2400,8E1")


def test_local():
    with LocalLink(counter()) as link:
        link.send(b"..")
        assert ask(link) == b"\1\2\3"
        assert link.receive(3600) == b""
    with pytest.raises(LinkError):
        link.receive(0)


def test_each_connection_has_its_own_session():
    with serve("tcp:0", counter) as server, open_link(server.name) as one, open_link(server.name) as two:
        assert server.name.startswith("tcp:127.0.0.1:")
        assert [ask(one), ask(one), ask(two)] == [b"\1", b"\2", b"\1"]
        assert one.receive(0) == one.receive(0.01) == b""
        server.close()
        with pytest.raises(LinkError, match="closed the connection"):
            one.receive(PATIENCE)
    with pytest.raises(LinkError):
        one.receive(0)


def test_ipv6():
    try:
        server = serve("tcp:[::1]:0", counter)
    except LinkError:
        pytest.skip("needs IPv6 on loopback")
    with server, open_link(server.name) as link:
        assert ask(link) == b"\1"


def test_a_broken_session_ends_only_its_connection(caplog):
    with serve("tcp:0", counter) as server, open_link(server.name) as one, open_link(server.name) as two:
        with pytest.raises(LinkError):
            ask(one, b"!")
        assert ask(two) == b"\1"
    assert "broken" in caplog.text


def test_a_client_that_does_not_read_holds_up_nobody():
    flooding = threading.Event()

    def session(data):
        if data == b"flood":
            flooding.set()
            return bytes(32 << 20)
        return data

    with serve("tcp:0", lambda: session) as server, open_link(server.name) as deaf, open_link(server.name) as other:
        deaf.send(b"flood")
        assert flooding.wait(PATIENCE)
        other.send(b".")
        assert other.receive(5) == b"."  # less than the server's patience with the deaf one


def test_one_connection_too_many():
    with serve("tcp:0", counter, most_connections=1) as server, open_link(server.name) as one:
        with open_link(server.name) as two, pytest.raises(LinkError):
            two.receive(PATIENCE)
        assert ask(one) == b"\1"


def test_an_idle_connection_is_closed():
    with serve("tcp:0", counter, idle_seconds=0.01) as server, open_link(server.name) as link, pytest.raises(LinkError):
        link.receive(PATIENCE)


def test_lines_that_cannot_be_had(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match="cannot connect"):
            open_link(f"tcp:127.0.0.1:{deaf.getsockname()[1]}")
    with serve("tcp:0", counter) as server, pytest.raises(LinkError, match="cannot listen"):
        serve(server.name, counter)
    (tmp_path / "file").touch()
    for name in "missing", "file":
        with pytest.raises(LinkError, match="cannot open"):
            open_link(f"serial:{tmp_path / name}")


def test_serial_can_be_opened_again():
    with null_modem() as (near, far), serve(far, counter) as server:
        assert server.name == f"{far},2400,8E1"
        for count in b"\1", b"\2":
            with open_link(near) as link:
                assert ask(link) == count
                assert link.receive(0) == link.receive(0.01) == b""
        with pytest.raises(LinkError):
            link.receive(0)


def test_a_serial_server_outlives_a_broken_session():
    broke = threading.Event()

    def broken(data):
        broke.set()
        raise RuntimeError("broken")

    sessions = iter([broken, counter()])
    with null_modem() as (near, far), serve(far, lambda: next(sessions)), open_link(near) as link:
        link.send(b".")
        assert broke.wait(PATIENCE)
        assert ask(link) == b"\1"


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")
def test_a_serial_port_that_goes_away():
    far, near = os.openpty()
    with open_link(f"serial:{os.ttyname(near)}") as link:
        os.close(far)
        os.close(near)
        with pytest.raises(LinkError):
            link.receive(PATIENCE)
