"""Our loader against logs of other tools, and our card manager against another loader."""

import hashlib
import importlib.util

import pytest

from meterseal import CardError
from meterseal.card import exchange
from meterseal.card._sim import SimulatedCard
from meterseal.card._sim_manager import Manager
from meterseal.globalplatform import CardKeys, flash, list_contents, remove
from meterseal.globalplatform._applets import ESAM
from meterseal.globalplatform._manager import MANAGER_AID, CardManager, select
from meterseal.globalplatform._registry import parse_tagged, parse_untagged
from meterseal.globalplatform._scp import initialize_update, open_channel
from tests.globalplatform.logs import LOGS
from tests.support import Wire, need, refused, status

h = bytes.fromhex
KEYS = CardKeys.default()
every_scp = pytest.mark.parametrize("scp", ["02-15", "02-55", "03"])


def test_the_loader_reproduces_every_logged_command():
    for log in LOGS:
        (first, greeting), *rest = log.steps
        keys, challenge = CardKeys(log.enc, log.mac, first[2]), first[5:13]
        assert initialize_update(keys, challenge) == first
        channel = open_channel(keys, challenge, greeting)
        assert log.session_mac is None or channel._mac == log.session_mac
        for command, reply in rest:
            if command[1] == 0x82:
                assert channel.external_authenticate() == command
                continue
            le = 256 if len(command) > 5 + command[4] else None
            assert channel.wrap(b"\x80" + command[1:4], h("4F00"), le) == command
            assert [entry.aid for entry in parse_tagged("applet", reply)] == [reply[4 : 4 + reply[3]]]


@every_scp
def test_a_wrong_key_stops_before_external_authenticate_and_is_tried_once(scp):
    wire = Wire(SimulatedCard(t0=False, manager=Manager(scp, "11" * 16, "11" * 16)))
    with refused("wrong-key"):
        flash(wire, KEYS)
    sent = [command[1] for _, command, _ in wire.log]
    assert sent[sent.index(0x50) :] == [0x50]


def test_scp02_shows_a_wrong_mac_key_only_at_external_authenticate():
    wire = Wire(SimulatedCard(t0=False, manager=Manager("02-15", mac_key="11" * 16)))
    with refused("wrong-key"):
        list_contents(wire, KEYS)
    assert [command[1] for _, command, _ in wire.log] == [0xA4, 0x50, 0x82]


@every_scp
def test_a_bad_replayed_or_missing_mac_ends_the_session(scp):
    card = SimulatedCard(manager=Manager(scp))
    delete = h("80E40000"), b"\x4f\x08" + ESAM.aid
    for spoil in (lambda good: good[:-1] + bytes([good[-1] ^ 1]), lambda good: b"\x80" + good[1:]):
        channel = CardManager(card, KEYS)._channel
        assert exchange(card, spoil(channel.wrap(*delete))).status == 0x6982
        assert exchange(card, channel.wrap(*delete)).status == 0x6982
    listing = CardManager(card, KEYS)._channel.wrap(h("80F28002"), h("4F00"))
    assert [exchange(card, listing).status for _ in range(2)] == [0x9000, 0x6982]
    for leave in (card.reset, lambda: select(card, ESAM.aid)):
        channel = CardManager(card, KEYS)._channel
        leave()
        assert select(card, MANAGER_AID)
        assert exchange(card, channel.wrap(*delete)).status == 0x6982
    assert status(card, "80E40000", delete[1]) == 0x6982
    assert select(card, ESAM.aid)


@every_scp
def test_a_wrong_host_cryptogram_is_refused(scp):
    card = SimulatedCard(manager=Manager(scp))
    select(card, b"")
    channel = open_channel(KEYS, bytes(8), exchange(card, initialize_update(KEYS, bytes(8))).data)
    assert exchange(card, channel.wrap(h("80820100"), bytes(8))).status == 0x6300


@pytest.mark.parametrize("size", [16, 24, 32])
def test_scp03_takes_three_sizes_of_key(size):
    keys = CardKeys(b"e" * size, b"m" * size)
    assert list_contents(SimulatedCard(manager=Manager("03", keys.enc.hex(), keys.mac.hex())), keys)


def test_yubikit_loads_an_applet_with_encryption_and_macs_both_ways():
    need(importlib.util.find_spec("yubikit"), "yubikey-manager, which needs pyscard")
    from yubikit.core import TRANSPORT
    from yubikit.core.smartcard import ApduError, SmartCardConnection, SmartCardProtocol
    from yubikit.core.smartcard.scp import Scp03KeyParams

    class Connection(SmartCardConnection):
        transport = TRANSPORT.NFC

        def send_and_receive(self, apdu):
            return exchange(card, apdu)

    def fields(*values):
        return b"".join(bytes([len(value)]) + value for value in values)

    def load(digest):
        client.send_apdu(0x80, 0xE6, 2, 0, fields(ESAM.package, MANAGER_AID, digest, b"", b""))
        for start in range(0, len(data), 200):
            client.send_apdu(0x80, 0xE8, 0x80 * (start + 200 >= len(data)), start // 200, data[start : start + 200])

    card, code = SimulatedCard(t0=False), ESAM.code()
    data = h("C482") + len(code).to_bytes(2) + code
    remove(card, KEYS)
    client = SmartCardProtocol(Connection())
    client.select(MANAGER_AID)
    client.init_scp(Scp03KeyParams())
    with pytest.raises(ApduError):
        load(bytes(32))
    load(hashlib.sha256(code).digest())
    client.send_apdu(0x80, 0xE6, 0x0C, 0, fields(ESAM.package, ESAM.aid, ESAM.aid, b"\4", h("C900"), b""))
    (entry,) = parse_tagged("applet", client.send_apdu(0x80, 0xF2, 0x40, 2, h("4F00")))
    assert (entry.aid, entry.default) == (ESAM.aid, True)


def test_a_list_may_come_in_pages_and_in_the_old_form():
    class Old(Wire):
        def transmit(self, command):
            if command[1] != 0xF2:
                return super().transmit(command)
            pages = {0x4000: "05F00000000107046310", 0x4001: "05F00000000283009000"}
            return h("6A86" if command[3] & 2 else pages.get(int.from_bytes(command[2:4]), "6A88"))

    entries = list_contents(Old(SimulatedCard()), KEYS)
    assert [(each.aid[-1], each.state, each.default) for each in entries] == [
        (1, "selectable", True),
        (2, "locked", False),
    ]


@pytest.mark.parametrize(
    ("parse", "data"),
    [(parse_tagged, "E3"), (parse_tagged, "E3054F"), (parse_tagged, "E300"), (parse_untagged, "05F0")],
)
def test_a_malformed_list_is_an_error(parse, data):
    with pytest.raises(CardError, match="malformed"):
        parse("applet", h(data))
