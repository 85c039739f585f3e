"""Traffic of the reference meter: it is valid, its MACs are checked, and its secrets stay hidden."""

import json
import random
import re
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meterseal import open_card
from meterseal.decode import Decoder
from meterseal.decode._explaining.card_file import explain_card_file
from meterseal.dlms import Policy, Security
from meterseal.dlms.transport import HdlcFrame, HdlcReader, WrapperReader
from meterseal.dlt645 import Client, FrameReader
from meterseal.esam import CardIssuer, MeterKeys, Settings, issue_esam
from meterseal.eseal import Authority, ESeal
from meterseal.keys import KeyService, Role
from meterseal.link import LocalLink
from tests.headend.site import IMAGE
from tests.headend.site import Site as SealedSite
from tests.meter.site import NUMBER, Site
from tests.support import Wire

PROTOCOLS = ("dlt645", "hdlc", "wrapper", "xdlms", "apdu", "apdu-reply", "atr", "certificate", "unknown")


class Tap(Wire):
    """Keeps (protocol, bytes, line) of everything, resets too."""

    def reset(self):
        self.log.append(("atr", atr := self.card.reset(), self.name))
        return atr

    def transmit(self, command):
        reply = self.card.transmit(command)
        self.log += [("apdu", command, self.name), ("apdu-reply", reply, self.name)]
        return reply


def tapped(answer, log, protocol, reader):
    readers = reader(), reader()

    def both_ways(data):
        log.extend((protocol, frame.encode(), "line") for frame in readers[0].feed(data))
        reply = answer(data)
        log.extend((protocol, frame.encode(), "line") for frame in readers[1].feed(reply))
        return reply

    return LocalLink(both_ways)


def prepayment(service, suite):
    """From issue to production keys, by card and by line."""
    log, names = [], iter(["ESAM"])
    site = Site(service, suite, lambda: Tap(open_card("sim:"), log, next(names, "slot")))
    site.client = Client(tapped(site.meter.dlt645_session(), log, "dlt645", FrameReader), NUMBER)
    site.buy(10_000, Settings(tariffs1=(5000, 6000), alarm1=2000, alarm2=1000, ct_ratio=1, pt_ratio=1))

    def by_line():
        site.office.sell_remotely(site.client, NUMBER, 2550)
        station = site.station()
        station.status()
        station.read_back()
        station.write(0x04001001, 3000)
        station.write(0x04001004, 500_000)
        station.control("alarm", valid_for=timedelta(minutes=5))
        station.set_time_limit(30)

    by_line()
    site.insert_tool(CardIssuer.read_back)
    site.insert_tool(CardIssuer.field_parameter, Settings(tariffs1=(7000,)), 1, 1)
    site.insert_tool(CardIssuer.key_load, 1, 1)
    site.office.set_key_version(NUMBER, 1)
    site.office.update_key(site.client, NUMBER, Role.REMOTE_AUTH, 1)
    by_line()
    site.office.update_key(site.client, NUMBER, Role.CONTROL, 12)
    site.station().control("alarm-off")
    site.buy(700, card=site.replacement())
    return log, site.office.account(NUMBER).keys


def firmware_update(service, **options):
    log, site = [], SealedSite(service, Policy(mode="plain"))
    protocol, reader = ("wrapper", WrapperReader) if options.get("transport") else ("hdlc", HdlcReader)
    image = IMAGE[:4000]
    link = tapped(site.meter.dlms_session(), log, protocol, reader)
    site.update(link, image, site.authority.certify(image, "T", 2), **options)
    return log


def explain(log, *arguments, **options):
    explainer = Decoder(*arguments, **options)
    return [explainer.explain(protocol, raw, line=line) for protocol, raw, line in log]


def text_of(messages):
    return json.dumps([vars(message) for message in messages], allow_nan=False)


def verdicts(messages):
    return re.findall(r'_check": "([^"]*)', text_of(messages))


def problems(messages):
    return [message for message in messages if not message.valid]


@pytest.fixture(scope="module")
def recorded(service):
    return prepayment(service, "aes")


@pytest.fixture(scope="module")
def update(service):
    return firmware_update(service)


def test_prepayment_is_checked_and_decrypted(recorded, service, suite):
    log, keys = recorded if suite == "aes" else prepayment(service, suite)
    for accounts in None, {NUMBER: keys}.get:
        messages = explain(log, service, accounts=accounts)
        assert not problems(messages)
        assert len(verdicts(messages)) > 100
        assert [verdict for verdict in verdicts(messages) if not verdict.startswith("right")] == []
    for protocol in "dlt645", "apdu":
        text = text_of(message for message in messages if message.protocol == protocol)
        for part in "25.50 yuan", "5000.00 yuan", "0.6000 yuan/kWh", '"alarm-off"', "public test key wallet":
            assert part in text
        assert f"production control key, version 12 ({keys.suite.upper()}" in text


@pytest.mark.parametrize("store", [None, KeyService.in_memory()], ids=["no store", "another store"])
def test_production_keys_that_are_missing_leave_macs_unchecked(recorded, store):
    log = recorded[0]
    last_load = max(at for at, (_, raw, _) in enumerate(log) if raw.startswith(bytes.fromhex("84D40100")))
    # Between the key card and the first remote update, a test key authenticates a meter that has production keys.
    updated = next(at for at in range(last_load, len(log)) if log[at][1].startswith(bytes.fromhex("04D686")))
    messages = explain(log[updated + 3 :][:300], store)
    assert not problems(messages)
    assert {verdict.split(":")[0] for verdict in verdicts(messages)} == {"unchecked"}


def test_nothing_is_called_wrong_without_a_store_or_with_both_chips_on_one_line(recorded, service):
    assert not problems(explain(recorded[0]))
    assert not problems(explain([(protocol, raw, "") for protocol, raw, _ in recorded[0]], service))


def test_no_key_or_key_block_appears(recorded):
    log, _ = recorded
    secrets = [raw[-16:] for protocol, raw, _ in log if protocol == "apdu" and raw[1] == 0xD4]
    assert len(secrets) > 40
    forms = [form for key in secrets for form in (key, key[::-1], bytes((byte + 0x33) & 0xFF for byte in key[::-1]))]
    mixed = [(protocol, raw, "") for protocol, raw, _ in log]
    replies = [entry for entry in log if entry[0] != "apdu"]
    late = [entry for entry in log if entry[0] == "apdu-reply" or entry[1][1] not in (0x1A, 0xCA, 0x10, 0xA4)]
    cut = [(protocol, raw[:-3], line) for protocol, raw, line in log if protocol != "apdu-reply"]
    lost = [("unknown", b"\x00" + raw, line) for protocol, raw, line in log if protocol != "apdu-reply"]
    for variant in log, mixed, replies, late, cut, lost:
        text = text_of(explain(variant)).replace(" ", "")
        assert not [form for form in forms if form[4:12].hex().upper() in text]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"paper": True, "security": Security(cipher="aria")},
        {"transport": "wrapper", "security": Security(mode="ciphered", key="global", hls=5)},
        {"security": Security(mode="plain", hls=6)},
    ],
    ids=["signed", "paper", "global", "plain"],
)
def test_an_update_is_opened(service, options):
    log = firmware_update(service, **options)
    messages = explain(log, service, meter_number="1001")
    assert not problems(messages)
    assert {verdict.split(":")[0] for verdict in verdicts(messages)} == {"right"}
    assert {"AARE accepted", "action 18/2 image_block_transfer", "action 18/4 image_activate"} <= {
        message.summary for message in messages
    }
    assert '"kind": "firmware"' in text_of(messages)
    for store in None, KeyService.in_memory():
        assert not problems(explain(log, store))


def test_a_changed_ciphertext_is_wrong_once_the_key_is_known(service, update):
    at = next(at for at, message in enumerate(explain(update, service)) if "image_verify" in message.summary)
    frame = HdlcFrame.parse(update[at][1])
    changed = HdlcFrame(frame.destination, frame.source, frame.control, frame.information[:-12] + bytes(12))
    last = explain([*update[:at], ("hdlc", changed.encode(), "line")], service)[-1]
    assert last.problems == ("the authentication tag is wrong",)


def test_eseal_commands_certificates_and_card_files(service, tmp_path):
    log, authority, path = [], Authority.create(service), tmp_path / "chip.card"
    certificate = authority.certify(b"image", "T", 7)
    with open_card(f"sim:{path}", create=True) as card:
        issue_esam(card, MeterKeys(NUMBER))
        authority.personalize(tap := Tap(card, log), "T")
        eseal = ESeal(tap)
        eseal.update(b"image", certificate, paper=True)
        eseal.boot_check(b"image", certificate.identifier, eseal.public_key())
        eseal.confirm(b"image", certificate.identifier)
        eseal.confirm(b"image", certificate.identifier, eseal.public_key())
        eseal.export_log(bytes(16))
        saved = path.read_bytes()
        file = explain_card_file(path)  # while another program has it open
    assert (file.summary, path.read_bytes()) == ("card file: eSeal and ESAM", saved)
    assert file.fields["esam"]["files"]["wallet"] == {"amount": "0.00 yuan", "count": 0}
    assert file.fields["eseal"]["installed"]["release"] == 7

    messages = explain([*log, ("certificate", certificate.pem(), "")])
    text = text_of([*messages, file])
    assert not problems(messages)
    assert {"TRANSFER", "VERIFY hash", "CONFIRM", "certificate of release 7"} <= {each.summary for each in messages}
    assert '"verdict": "installed"' in text
    assert '"event": "install"' in text
    for key in (
        service.meter_type_key("T").private_numbers().private_value.to_bytes(32),
        MeterKeys(NUMBER).key(Role.WALLET).value(),
    ):
        assert key.hex().upper() not in text.replace(" ", "")

    path.write_bytes(saved[:-40])
    assert "damaged" in explain_card_file(path).problems[0]


def test_damaged_traffic_gives_no_traceback(recorded, update, service):
    chance = random.Random(1)

    def damaged(protocol, raw, line):
        if chance.random() < 0.3:
            at = chance.randrange(min(len(raw), chance.choice([6, 30, 300])))
            raw = raw[:at] + chance.choice([b"", chance.randbytes(1) + raw[at + 1 :], raw[at + 1 :]])
        return protocol, raw, line

    text_of(explain([damaged(*entry) for entry in recorded[0] + update * 10], service))


@settings(max_examples=100)
@given(st.lists(st.tuples(st.sampled_from(PROTOCOLS), st.binary(max_size=80), st.just("")), max_size=8))
def test_any_bytes_give_no_traceback(log):
    text_of(explain(log))
