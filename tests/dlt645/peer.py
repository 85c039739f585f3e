"""The `dlt645` package from PyPI, as an independent peer on loopback. It writes no log unless it is asked to.

It takes addresses in wire order. It sends the time broadcast year first, unlike the logs from the field, and it knows
nothing of blocks, follow-up frames, 1C or 03.
"""

from contextlib import contextmanager

from dlt645 import MeterClientService, MeterServerService

LOOPBACK = "127.0.0.1"


def wire_order(address):
    return bytes.fromhex(address)[::-1].hex()


@contextmanager
def their_client(name, address):
    """Their client, connected to one of our servers by its `name`."""
    kind, host, port = name.split(":")
    assert (kind, host) == ("tcp", LOOPBACK)
    client = MeterClientService.new_tcp_client(host, int(port), timeout=10)
    assert client.set_address(wire_order(address))
    with client:
        yield client


def their_read(client, di):
    """A float for a measurement, digits for a parameter, a list for a table or record, and None for a refusal."""
    item = getattr(client, f"read_{di >> 24:02X}")(di)
    if isinstance(item, list):
        return [entry.value for entry in item]
    return None if item is None else item.value


def their_write(client, di, digits, level=2, password="000000"):
    """Their client reports no outcome, so read the item back."""
    client.write_04(di, digits, f"{level:02X}{wire_order(password)}")


@contextmanager
def their_meter(address):
    """Their meter, and the name of its line."""
    meter = MeterServerService.new_tcp_server(LOOPBACK, 0)
    meter.set_address(wire_order(address))
    assert meter.server.start()
    try:
        yield meter, f"tcp:{LOOPBACK}:{meter.server.port}"
    finally:
        meter.server.stop()
