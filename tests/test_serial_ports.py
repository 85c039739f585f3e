"""A serial port has one user at a time, whether it is a line or a card."""

import errno

import pytest
import serial

from meterseal import CardError, LinkError, open_card
from meterseal.link import open_link, serve
from tests.dlt645.bench import null_modem


def test_a_port_opens_once_under_any_name_and_its_user_loses_nothing(tmp_path):
    with null_modem() as (near, far):
        (alias := tmp_path / "alias").symlink_to(near.removeprefix("serial:"))
        with serve(far, lambda: lambda data: data), open_link(near) as link:
            link.send(b"x")
            for again in (lambda: open_link(f"serial:{alias},9600"), lambda: open_link(far)):
                with pytest.raises(LinkError, match=r"cannot open serial:.*the port is in use"):
                    again()
            with pytest.raises(LinkError, match="the port is in use"):
                serve(near, lambda: lambda data: data).close()
            with pytest.raises(CardError, match="another program"):
                open_card(near)
            assert link.receive(20) == b"x"
        open_link(near).close()


@pytest.mark.parametrize(
    ("arguments", "is_taken"),
    [
        ((errno.EBUSY, "could not open port"), True),
        (("could not open port 'COM3': PermissionError(13, 'Access is denied.', None, 5)",), True),
        ((errno.EACCES, "could not open port: [Errno 13] Permission denied"), False),
    ],
)
def test_other_ways_in_which_a_system_says_so(monkeypatch, arguments, is_taken):
    def fail(*_, **__):
        raise serial.SerialException(*arguments)

    monkeypatch.setattr(serial, "Serial", fail)
    with pytest.raises(LinkError, match="the port is in use" if is_taken else "Permission denied"):
        open_link("serial:port")
    with pytest.raises(CardError, match="another program" if is_taken else "Permission denied"):
        open_card("serial:port")
