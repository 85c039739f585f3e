"""A wrong MAC is explained by the mistake that made it, and a damaged frame by what is right."""

import json

import pytest

from meterseal.decode import Decoder
from meterseal.dlms._acse import Aarq, InitiateRequest
from meterseal.dlms._envelopes import Content, GlobalCiphering
from meterseal.dlms._xdlms import Request, Service, Target
from meterseal.dlms.transport import HdlcAddress, HdlcFrame, WrapperFrame
from meterseal.dlt645 import Frame
from meterseal.dlt645 import security as wire
from meterseal.esam import MeterKeys
from meterseal.esam._keys import TEST_FACTOR, meter_factor
from meterseal.esam.files import RECHARGE
from meterseal.esam.layouts import Wallet
from meterseal.esam.remote import CUSTOMER_HEADER
from meterseal.keys import Role, Suite

NUMBER, CUSTOMER = "000000001001", "000000000042"
FACTOR, PURCHASE = meter_factor(NUMBER), Wallet(10_000, 1).build()
OLD, NEW = bytes.fromhex("01020304"), bytes.fromhex("A1B2C3D4")
SECRET = b"open sesame 1234"


def request(di, layout):
    data = di.to_bytes(4, "little") + bytes(4) + wire.OPERATIONS[di].reverse_request(layout.build())
    return Frame(NUMBER, 0x03, data).encode()


def authenticate(explainer, keys, challenge):
    cryptogram = keys.diversified(Role.REMOTE_AUTH).cryptogram(bytes(8))
    asked = wire.Authenticate(cryptogram, bytes(8), keys.factor(Role.REMOTE_AUTH))
    assert explainer.explain("dlt645", request(wire.AUTHENTICATE, asked)).valid
    reply = wire.AUTHENTICATE.to_bytes(4, "little") + challenge[::-1] + bytes(8)
    explainer.explain("dlt645", Frame(NUMBER, 0x83, reply).encode())


def recharge(explainer, keys, mac):
    mac2 = keys.key(Role.FILE_WRITE).mac(NEW, CUSTOMER_HEADER, bytes.fromhex(CUSTOMER))
    return explainer.explain("dlt645", request(wire.RECHARGE, wire.Recharge(10_000, 1, mac, CUSTOMER, mac2)))


def mac(service, version, *, suite=Suite.AES, factor=None, challenge=NEW, data=PURCHASE):
    key = service.root(Role.WALLET, suite, version)
    factor = (FACTOR if version else TEST_FACTOR) if factor is None else factor
    return (key.diversify(factor) if factor else key).mac(challenge, RECHARGE, data)


MISTAKES = {
    "the MAC is reversed": lambda service, version: mac(service, version)[::-1],
    "the challenge is reversed": lambda service, version: mac(service, version, challenge=NEW[::-1]),
    "the data is reversed": lambda service, version: mac(service, version, data=PURCHASE[::-1]),
    "each number in the data": lambda service, version: mac(service, version, data=PURCHASE[3::-1] + PURCHASE[:3:-1]),
    "stale challenge": lambda service, version: mac(service, version, challenge=OLD),
    "wrong factor": lambda service, version: mac(service, version, factor=TEST_FACTOR if version else FACTOR),
    "not diversified": lambda service, version: mac(service, version, factor=b""),
    "the other cipher": lambda service, version: mac(service, version, suite=Suite.SM4),
    "key against": lambda service, version: mac(service, 1 - version),
    "none of the usual mistakes": lambda service, version: bytes(4),
}


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_each_usual_mistake_is_named(service, version, mistake):
    keys = MeterKeys(NUMBER, service=service, versions=dict.fromkeys(Role, version))
    explainer = Decoder(service, accounts={NUMBER: keys}.get)
    for challenge in OLD, NEW:
        authenticate(explainer, keys, challenge)
    right = mac(service, version)
    assert recharge(explainer, keys, right).valid
    decoded = recharge(explainer, keys, MISTAKES[mistake](service, version))
    (problem,) = decoded.problems
    assert mistake in problem
    assert decoded.fields["amount"] == "100.00 yuan"
    assert (right.hex().upper() in problem) == (version == 0)  # a report must not hand out a production MAC


def test_a_production_mac_after_a_test_authentication_is_blamed_only_when_refused(service):
    explainer, keys = Decoder(service), MeterKeys(NUMBER)
    authenticate(explainer, keys, NEW)
    assert recharge(explainer, keys, mac(service, 1)).valid
    refusal = explainer.explain("dlt645", Frame(NUMBER, 0xC3, b"\x04\x00").encode())
    assert "production key against test key" in refusal.fields["likely_cause"]


def test_a_mac_without_its_challenge_is_unchecked():
    decoded = recharge(Decoder(), MeterKeys(NUMBER), bytes(4))
    assert (decoded.valid, decoded.fields["mac1_check"]) == (True, "unchecked: the challenge was not seen")


def test_a_stale_challenge_on_a_chips_line(service):
    explainer = Decoder()
    for challenge in OLD, NEW:
        explainer.explain("apdu", bytes.fromhex("0084000004"), line="ESAM")
        explainer.explain("apdu-reply", challenge + b"\x90\x00", line="ESAM")
    command = RECHARGE + PURCHASE + mac(service, 0, challenge=OLD)
    assert "stale challenge" in explainer.explain("apdu", command, line="ESAM").problems[0]
    assert explainer.explain("apdu", command, line="another").valid
    assert explainer.explain("apdu-reply", b"\x69\x88", line="ESAM").summary == "6988 mac"


def test_a_bad_checksum_is_corrected_and_the_rest_explained():
    decoded = Decoder().explain("dlt645", bytes.fromhex("68 420000000000 68 91 08 33333433AB393333 00 16"))
    assert (decoded.problems, decoded.summary) == (("the checksum is 00, but should be C2",), "6.78 kWh")
    decoded = Decoder().explain("hdlc", bytes.fromhex("7EA00A00020021099300007E"))
    assert (decoded.problems, decoded.summary) == (("the FCS is 0000, but should be 5329",), "SNRM")


def segments(apdu, size):
    message = b"\xe6\xe6\x00" + apdu
    for number, at in enumerate(range(0, len(message), size)):
        more = at + size < len(message)
        yield HdlcFrame(HdlcAddress(1, 17), HdlcAddress(16), number % 8 << 1, message[at : at + size], more).encode()


INITIATE = InitiateRequest(0x1F, 1024, dedicated_key=SECRET).encode()


@pytest.mark.parametrize(
    "apdu",
    [
        Aarq(context=1, mechanism=1, challenge=SECRET).encode(),
        Aarq(context=1, information=INITIATE).encode(),
        Aarq(context=3, information=GlobalCiphering(0x21, Content(0x10, 1, INITIATE + bytes(12))).encode()).encode(),
        Request(Service.SET, 0xC1, Target(15, bytes(6), 7), b"\x09\x10" + SECRET).encode(),
    ],
    ids=["password", "dedicated key", "dedicated key under a tag", "new secret"],
)
def test_dlms_secrets_are_hidden_however_they_travel(apdu):
    ways = [[("xdlms", apdu)], [("wrapper", WrapperFrame(16, 1, apdu).encode())]]
    ways += [[("hdlc", frame) for frame in segments(apdu, size) for _ in range(2)] for size in (9, 32, 128)]
    for way in [*ways, [("xdlms", apdu[:-1])]]:
        explainer = Decoder()
        messages = [explainer.explain(protocol, raw) for protocol, raw in way]
        text = json.dumps([vars(message) for message in messages])
        assert "secret bytes]" in text
        assert way not in ways or all(message.valid for message in messages)
        for at in range(len(SECRET) - 2):
            assert SECRET[at : at + 3].hex().upper() not in text.replace(" ", "")


@pytest.mark.parametrize(
    ("control", "data"),
    [
        (0x14, "02010004 02 A1A2A3 00000000 325318"),
        (0x1C, "02 A1A2A3 00000000 1A00000000010130"),
        (0x18, "030C0004 02 A1A2A3 02 A1A2A3"),
        (0x98, "02 A1A2A3"),
        (0x1A, "02 A1A2A3 00000000"),
    ],
)
def test_dlt645_passwords_are_hidden(control, data):
    decoded = Decoder().explain("dlt645", Frame(NUMBER, control, bytes.fromhex(data)).encode())
    assert decoded.valid
    assert not [form for form in ("A1A2A3", "A3A2A1", "D4 D5 D6") if form in repr(decoded)]
