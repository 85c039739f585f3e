"""Both of our ends against an implementation that others wrote."""

import pytest

from meterseal.dlt645 import Client, Responder
from meterseal.link import serve
from tests.dlt645.bench import ADDRESS, Notebook
from tests.dlt645.peer import their_client, their_meter, their_read, their_write, wire_order
from tests.support import refused

ZONES = tuple((month, 15, 2) for month in range(1, 13)) + ((0, 0, 0),) * 2
# DI, our value, their value
VALUES = [
    (0x00000000, -1234, -12.34),
    (0x00010000, 12345678, 123456.78),
    (0x00010300, 678, 6.78),
    (0x02010100, 2256, 225.6),
    (0x02020100, -5125, -5.125),
    (0x02030000, -12500, -1.25),
    (0x02800002, 4998, 49.98),
    (0x04000101, (26, 3, 1, 0), "26030100"),
    (0x04000102, (18, 53, 32), "185332"),
    (0x04000205, 254, "0254"),
    (0x04000402, "123456789012", "123456789012"),
    (0x04000409, 1200, "001200"),
    (0x04000B01, (28, 23), "2823"),
    (0x04010000, ZONES, ["".join(f"{number:02d}" for number in zone) for zone in ZONES]),
]


def test_our_client_reads_their_meter():
    with their_meter(ADDRESS) as (meter, name), Client.open(name, ADDRESS) as client:
        assert client.read_address() == ADDRESS
        for di, ours, theirs in VALUES:
            assert getattr(meter, f"set_{di >> 24:02X}")(di, theirs), hex(di)
            assert client.read_value(di) == ours, hex(di)
        with refused("no-data"):
            client.read(0x00900200)


def test_their_client_reads_and_writes_our_device():
    device = Notebook({di: ours for di, ours, _ in VALUES})
    with serve("tcp:0", lambda: Responder(device)) as server, their_client(server.name, ADDRESS) as client:
        assert client.read_address().value == wire_order(ADDRESS)
        for di, _, theirs in VALUES:
            assert their_read(client, di) == (pytest.approx(theirs) if isinstance(theirs, float) else theirs), hex(di)
        assert their_read(client, 0x02010200) is None
        their_write(client, 0x04000409, "003200", password="123456")
    assert device.calls == [("write", 0x04000409, 2, b"\x12\x34\x56", bytes(4), b"\x00\x32\x00", b"")]
