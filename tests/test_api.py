"""The conveniences of the public API."""

import json
import pickle
import sys

import pytest

from meterseal import InputError, Refused, open_card
from meterseal.card import exchange
from meterseal.decode import Decoder, decode
from meterseal.dlt645 import Client, Device, Frame, Responder
from meterseal.esam import Chip, MeterKeys, Wallet, files, issue_esam, meter_factor
from meterseal.eseal import ESeal
from meterseal.fleet import Target
from meterseal.keys import PlainKey, Role
from meterseal.link import LocalLink, serve
from meterseal.meter import Meter
from meterseal.testing import PowerCut, SimulatedCard
from tests.support import refused, run


def test_a_status_word_is_an_int_that_prints_its_meaning(esam):
    status = exchange(esam, bytes.fromhex("00B0990001")).status
    assert (str(status), f"{status:04X}", json.dumps(status)) == (
        "0x6A82 (there is no such file or applet)",
        "6A82",
        "27266",
    )
    with pytest.raises(Refused) as caught:
        Chip(esam).debit(1)
    assert repr(pickle.loads(pickle.dumps(caught.value)).status) == "0x9401 (the balance is too low)"


def test_a_failed_assertion_shows_both_status_words_in_hex(tmp_path):
    test = "from meterseal.card import exchange\ndef test(esam):\n"
    test += "    assert exchange(esam, [0, 0xB0, 0x99, 0, 1]).status == 0x9000"
    (tmp_path / "test_it.py").write_text(test)
    printed = run(sys.executable, "-m", "pytest", "--quiet", cwd=tmp_path).stdout
    assert "assert 0x6A82 == 0x9000" in printed
    assert "0x6A82 (there is no such file or applet)" in printed


@pytest.mark.parametrize("trace", [None, print])
def test_an_apdu_may_be_a_list(tmp_path, trace):
    for name in ("sim:", tmp_path / "new.card"):
        with open_card(name, create=True, trace=trace) as card:
            assert len(card.transmit([0x00, 0x84, 0, 0, 8])) == 10
            assert exchange(card, (0x80, 0xCA, 0, 1, 8)).status == 0x9416
            for wrong in ([0, 0x184, 0, 0], "00840000", 5, None):
                with pytest.raises(InputError, match="list of integers"):
                    card.transmit(wrong)


def test_a_number_may_be_an_int(office):
    assert MeterKeys(1001) == MeterKeys("1001")
    assert meter_factor(1001).hex() == "0000000000001001"
    assert office.open_account(7, 8).customer == office.account("7").customer == "000000000008"
    assert Target(7, "tcp:host:1", "gateway").meter_number == "000000000007"
    for wrong in (-1, 10**12, 10**5000, True, 1001.0, b"1001", None):
        with pytest.raises(InputError, match="meter number"):
            MeterKeys(wrong)


def test_a_file_may_be_a_path(tmp_path, authority, head_end):
    chip, image, certificate = tmp_path / "chip.card", tmp_path / "image.hex", tmp_path / "image.pem"
    image.write_text(":020000000102FB\n:00000001FF\n")
    certificate.write_bytes(authority.certify(image, "T", 1).pem())
    with open_card(chip, create=True) as card:
        issue_esam(card, MeterKeys(5))
        authority.personalize(card, "T")
        assert ESeal(card).update(b"\1\2", certificate)
        with pytest.raises(InputError, match="Path"):
            ESeal(card).update(str(image), certificate)
    with Meter.create(tmp_path / "meter", chip) as meter:
        meter.seal(chip, image, certificate, head_end.meter_credentials(5))
        assert head_end.update(meter, 5, image, certificate).already_installed
    assert [each.summary for each in decode(chip)] == ["card file: eSeal and ESAM"]
    with pytest.raises(InputError, match="cannot read"):
        list(decode(tmp_path / "absent"))


@pytest.mark.parametrize("transport", ["hdlc", "wrapper"])
def test_a_served_meter_answers_both_protocols(meter, eseal, authority, head_end, transport):
    from meterseal.headend import Options

    meter.seal(eseal, b"1", authority.certify(b"1", "TEST", 1), head_end.meter_credentials(1001))
    with serve("tcp:0", meter) as server, Client.open(server.name, 1001) as client:
        head_end.update(server.name, 1001, b"2", authority.certify(b"2", "TEST", 2), Options(transport=transport))
        assert client.read_value(0x04000402) == "000000001001"
    assert meter.display().firmware_release == 2
    link = LocalLink(meter)
    for release in (3, 4):  # in turns, on one line
        assert Client(link).read_address() == "000000001001"
        head_end.update(link, 1001, b"3", authority.certify(b"3", "TEST", release), Options(transport=transport))
    session, request = meter.session(), b"\x7e\xa0\0" + Frame("000000001001", 0x13).encode()
    assert b"".join(session(bytes([byte])) for byte in request) == meter.dlt645_session()(request) != b""


def test_an_update_says_that_the_meter_is_not_sealed(meter, authority, head_end):
    with pytest.raises(InputError, match="meter seal"):
        head_end.update(meter, 1001, b"1", authority.certify(b"1", "TEST", 1))


def test_a_device_refuses_what_it_does_not_override_and_what_its_esam_refuses(esam):
    class Mine(Device):
        address = 7

        def security(self, di, operator, request):
            Chip(esam).challenge()
            Chip(esam).recharge(Wallet(1, 1), bytes(4))

    client = Client(LocalLink(Responder(Mine())), 7)
    for reason, ask in (
        ("no-data", lambda: client.read(0x00010000)),
        ("other", lambda: client.control(0x98, bytes(20))),
        ("other", lambda: client.write(0x04001003, 4, bytes(4))),
        ("other", lambda: client.write_address(8)),
        ("esam", lambda: client.security(0x078102FF)),
    ):
        with refused(reason):
            ask()


def test_a_session_and_its_maker_are_told_apart(meter):
    with pytest.raises(InputError, match="LocalLink needs"):
        LocalLink(meter.dlt645_session)
    with pytest.raises(InputError, match="serve needs"):
        serve("tcp:0", meter.dlt645_session())


def test_the_commands_that_the_reference_meter_does_not_use(esam, meter_keys):
    chip, key = Chip(esam), meter_keys.key(Role.WALLET)
    assert chip.serial == Chip.power_up(esam).serial == chip.status().serial
    assert chip.self_test(bytes(16), bytes(16))[0].hex() == "66e94bd4ef8a2c3b884cfa59ca342b2e"
    chip.preset(3, 9, key.mac(chip.challenge(), bytes.fromhex("04DC030C08"), (9).to_bytes(4)))
    assert chip.load(files.WALLET) == Wallet(0, 9)
    with refused("access"):
        chip.write(files.PARAMETERS, 4, b"\1")
    for wrong in (
        lambda: chip.read(files.TARIFFS[0], 256, 2),
        lambda: chip.read(files.TARIFFS[0], 0, 258),
        lambda: chip.debit(-1),
        lambda: chip.export_key(Role.MASTER, bytes(8)),
        lambda: meter_keys.key(Role.VENDING),
    ):
        with pytest.raises(InputError):
            wrong()


def test_the_keys_are_those_that_the_esam_holds(esam, meter_keys):
    expected = meter_keys.key(Role.CARD_AUTH).diversify(b"factor12").cryptogram(bytes(8))
    assert Chip(esam).cryptogram(Role.CARD_AUTH, b"factor12", bytes(8)) == expected
    text = meter_keys.key(Role.CONTROL).encrypt(b"trip")
    assert [key.decrypt(text) for key in (meter_keys.key(Role.CONTROL), PlainKey(bytes(16)))] == [b"trip", None]


def test_a_meter_goes_on_from_its_memory(esam, user_card):
    memory = {}
    Meter(esam, memory=memory).insert(user_card)
    Meter(esam, memory=memory).consume(1000)
    esam.cut_power(0)
    with pytest.raises(PowerCut):
        Meter(esam, memory=memory).insert(user_card)
    assert Meter(esam, memory=memory).display().balance == 100_00 - 50


def test_live_traffic_is_decoded_however_it_is_cut():
    decoder, frame = Decoder(), Frame("000000001001", 0x13).encode()
    found = [each for byte in frame + b"\x68" for each in decoder.feed(bytes([byte]), is_reply=False)]
    assert [each.summary for each in found + decoder.flush()] == ["read address", "1 unknown byte"]


def test_a_card_file_is_copied_while_it_is_open(tmp_path):
    with open_card(tmp_path / "a.card", create=True) as card:
        serial = issue_esam(card, MeterKeys(1))
        copy = SimulatedCard.load(tmp_path / "a.card")
    assert (copy.applets, Chip.power_up(copy).serial) == (["esam"], serial)
