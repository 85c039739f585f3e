"""T=0 and tracing. The scripted lines here stand for faulty readers, not for applets."""

import pytest

from meterseal import Card, CardError, open_card
from meterseal.card import exchange
from meterseal.esam import CardIssuer, MeterKeys, issue_esam
from meterseal.eseal import Authority
from meterseal.keys import Role, Suite
from tests.support import ok


class Script(Card):
    def __init__(self, *replies, protocol="T=0"):
        self.replies, self.sent, self.protocol = [bytes.fromhex(reply) for reply in replies], [], protocol

    def reset(self):
        return b""

    def transmit(self, command):
        self.sent.append(command.hex().upper())
        return self.replies.pop(0) if self.replies[1:] else self.replies[0]


def test_6100_means_256_and_parts_are_joined():
    line = Script("6100", "AA6102", "6C01", "BB9000")
    assert exchange(line, bytes.fromhex("0088000101FF00")) == (b"\xaa\xbb", 0x9000)
    assert line.sent == ["0088000101FF", "00C0000000", "00C0000002", "00C0000001"]


def test_t1_keeps_its_le():
    line = Script("AA9000", protocol="T=1")
    exchange(line, bytes.fromhex("0088000101FF00"))
    assert line.sent == ["0088000101FF00"]


def test_6c_is_obeyed_once():
    line = Script("6C04")
    assert exchange(line, bytes.fromhex("00B0000000")).status == 0x6C04
    assert line.sent == ["00B0000000", "00B0000004"]


@pytest.mark.parametrize(("reply", "words"), [("6101", "more data"), ("", "unknown"), ("90", "unknown")])
def test_an_endless_or_empty_reply_is_an_error(reply, words):
    with pytest.raises(CardError, match=words):
        exchange(Script(reply), bytes.fromhex("00B0000000"))


def test_no_key_reaches_a_trace(service):
    lines = []
    eseal, esam, load = (open_card("sim:", trace=lines.append) for _ in range(3))
    Authority.create(service).personalize(eseal, "T")
    issue_esam(esam, MeterKeys("1", service=service, for_field=True))
    CardIssuer(service, for_field=True).key_load(load, 1, 1)
    ok(load, "00A40000", b"\xdf\x01")
    ok(load, "801A1E01", bytes(7) + b"\x01")
    block, blocks = ok(load, "80E60002", b"\x01\x03\x00"), ok(load, "00B0830480")
    ok(esam, "84D401FF", block)
    secrets = [
        service.meter_type_key("T").private_numbers().private_value.to_bytes(32),
        service.transport_key(Suite.AES).value(),
        service.root(Role.WALLET, Suite.AES, 1).value(),
        block,
        blocks,
    ]
    trace = "\n".join(lines)
    assert "> 80 1A 1E 01 08 00 00 00 00 00 00 00 01" in trace
    assert [secret for secret in secrets if secret[:8].hex(" ").upper() in trace] == []
