"""The line protection, from the host and from the applet, against known answers and OpenSSL."""

import random
import subprocess

import pytest

from meterseal.esam import CardIssuer, CardType, MeterKeys, issue_esam
from meterseal.esam._files import File, For, Grant, Write
from meterseal.esam._issue import issue
from meterseal.esam.files import Profile
from meterseal.keys import PlainKey, Role, public_test_key
from tests.esam.steps import challenge, key_blocks, opened, with_mac
from tests.support import ok, program

h = bytes.fromhex
TEST_FACTOR, SERIAL, CHALLENGE = h("0000000000000001"), h("1122334455667788"), h("A1B2C3D4")
MACS = ((h("8432010C0C"), h("0000271000000001")), (h("04D683040F"), bytes(11)))
PLAIN_TEXTS = (h("1A00261231235959"), bytes(15))
# No State Grid chip gave these: the cryptography package did, from the definitions.
ANSWERS = {
    "aes": [
        "CB1DDEDC773BC9D48CA53750A2D162F7",  # wallet key
        "DDC29EA96349956ADB7106A8EB0E1616",  # card key
        "35FAA7BBD4BEEB6B",  # cryptogram
        "273EEC8F",  # first MAC
        "75279BC9",  # second MAC
        "725D7F1878411968B4009ED0CCAC7275",  # first cipher text
        "B5BF0052CB692A16C26F356C34263466",  # second cipher text
        "07A9C0C2E8C02A5827B596AEE138C273B7D679966903645AF59ED01F9E4CBEA9",  # key block
    ],
    "sm4": [
        "5F43A0608CABF97904A083C5ADBC9EA8",  # wallet key
        "C0EA49EE66FC5D5D3BB889E54B11CDF3",  # card key
        "B793159364F0B060",  # cryptogram
        "2E2FF8A9",  # first MAC
        "69C6FF9D",  # second MAC
        "0B67BD15843EB533251CBAC58AEAA060",  # first cipher text
        "3A195D7A835783A2E9C5ED34D8F500C9",  # second cipher text
        "B8380FB232552D6BFE2B7DF4072C5C984ED5563F2B080B76FB08D95EF21D8828",  # key block
    ],
}


@pytest.fixture
def vectors(suite):
    return [h(value) for value in ANSWERS[suite]]


def signer(card, key, header, data):
    """A card whose one grant covers this header."""
    file = File(1, "data", len(data), Write.FREE)
    profile = Profile((file,), (Grant(For.OWN_METER, file, 0, header, Role.WALLET),))
    issue(card, CardType.USER, key.suite, SERIAL, {Role.WALLET: (0, key)}, {}, profile=profile)
    ok(opened(card), "00D68100", data)
    return card


def test_the_host_gives_every_vector(suite, vectors):
    wallet, control = (public_test_key(role, suite).diversify(TEST_FACTOR) for role in (Role.WALLET, Role.CONTROL))
    card_auth = public_test_key(Role.CARD_AUTH, suite).diversify(SERIAL)
    assert vectors == [
        wallet.value(),
        card_auth.value(),
        card_auth.cryptogram(h("0102030405060708")),
        *(wallet.mac(CHALLENGE, header, data) for header, data in MACS),
        *map(control.encrypt, PLAIN_TEXTS),
        public_test_key(Role.MASTER, suite).encrypt(h("010301") + bytes(range(16))),
    ]


def test_the_applet_gives_every_vector(new_card, esam, suite, service, vectors):
    wallet_key, card_key, cryptogram, *macs, control1, control2, block = vectors

    restore = new_card()  # which diversifies the test wallet key itself, and wraps it
    CardIssuer(service, suite, key_version=1).key_restore(restore, 1)
    master = service.root(Role.MASTER, suite, 1).diversify(h("0000000000001001"))
    assert master._cbc(key_blocks(opened(restore), "1001")[0], encrypt=False)[4:20] == wallet_key

    ok(esam, "80FA0001", SERIAL)
    assert ok(esam, "80FA0000", h("0102030405060708")) == cryptogram
    assert ok(esam, "80FA0000", b"anything") == PlainKey(card_key, suite).cryptogram(b"anything")

    for (header, data), mac in zip(MACS, macs, strict=True):
        card = signer(new_card(), PlainKey(wallet_key, suite), header, data)
        assert ok(card, "04B08100", CHALLENGE + header) == data + mac

    keys = MeterKeys("1001", suite, service)
    for cipher_text, plain in zip((control1, control2), PLAIN_TEXTS, strict=True):
        assert with_mac(esam, keys.key(Role.CONTROL), "04D68800", cipher_text) == 0x9000
        assert ok(esam, f"00B08800{len(plain):02X}") == plain

    others = [role for role in Role if role not in (Role.MASTER, Role.WALLET, Role.REMOTE_AUTH, Role.VENDING)]
    for staged in (block, *(keys.block(role, 1) for role in others)):
        ok(esam, "84D401FF", staged)
    ok(esam, "84D40100", keys.block(Role.MASTER, 1))
    assert with_mac(esam, PlainKey(bytes(range(16)), suite), "8432010C", MACS[0][1]) == 0x9000


@pytest.mark.parametrize("length", [1, 10, 11, 12, 27, 240, 251])
def test_the_applets_mac_is_openssls_cbc(new_card, suite, length):
    seeded = random.Random(length)
    key, data, header = seeded.randbytes(16), seeded.randbytes(length), h("04D68200") + bytes([length + 4])
    message = CHALLENGE + bytes(12) + header + data + b"\x80"
    cipher = {"aes": "-aes-128-cbc", "sm4": "-sm4-cbc"}[suite]
    openssl = [program("openssl"), "enc", cipher, "-nopad", "-K", key.hex(), "-iv", "00" * 16]
    expected = subprocess.run(openssl, input=message + bytes(-len(message) % 16), capture_output=True).stdout[-16:-12]
    assert ok(signer(new_card(), PlainKey(key, suite), header, data), "04B08100", CHALLENGE + header) == data + expected


def test_a_chip_of_the_other_suite_agrees_on_nothing(new_card):
    esam = new_card()
    issue_esam(esam, MeterKeys("1", "sm4"))
    assert with_mac(esam, MeterKeys("1").key(Role.WALLET), "8432010C", MACS[0][1], challenge(esam)) == 0x6988
