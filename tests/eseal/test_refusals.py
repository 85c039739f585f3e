"""Commands of the wrong form, or at the wrong time: each has its status word."""

import hashlib

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256

from meterseal._x509 import point
from tests.eseal.steps import AID, IMAGE, pieces
from tests.support import assert_statuses, ok, status
from tests.unfit import install_status

RUNNING = (5).to_bytes(4) + hashlib.sha256(IMAGE).digest()
KEY = ec.derive_private_key(7, ec.SECP256R1())
POINT = point(KEY.public_key())
SCALAR = (11).to_bytes(32)


def self_test(scalar=SCALAR, peer=POINT, signed=None):
    return scalar + peer + KEY.sign(signed or scalar, ec.ECDSA(SHA256()))


@pytest.fixture
def blank(new_card):
    ok(card := new_card(), "00A40400", AID)
    return card


def test_wrong_parameters(card):
    rows = [("00DA011B", b"\x30"), ("002A0001", b""), ("00200003", bytes(42)), ("00E2011E", bytes(80))]
    rows += [("80440001", RUNNING), ("80880001", bytes(16)), ("00240295", POINT)]
    rows += [(f"80CA{p1p2}00", b"") for p1p2 in ("0001", "0301", "0701", "0800")]
    assert_statuses(card, [(*row, 0x6A86) for row in rows])


def test_wrong_lengths(card):
    longest = b"\x30\x82\x01\xfc" + bytes(508)
    rows = [("00DA011A", b""), ("00DA011A", longest[:233]), ("00DA011A", b"\x30\x82\x00\x01\x00\x00")]
    rows += [("80440000", RUNNING + b"\0"), ("80880000", bytes(15)), ("8088000010", b"")]
    assert_statuses(card, [(*row, 0x6700) for row in rows])
    assert pieces(card, "00DA011A", longest + b"\0") == 0x6700


def test_what_is_not_there(card):
    rows = [("00A40000", AID[:-1] + b"\x02", 0x6A82), ("00A40100", AID, 0x6A82)]
    rows += [(f"80CA{p1p2}00", b"", 0x6A83) for p1p2 in ("0102", "01FF", "0401", "04FF")]
    assert_statuses(card, [*rows, ("00FE0000", b"", 0x6D00), ("A0CA0000", b"", 0x6E00)])


def test_a_card_without_keys_does_nothing(blank):
    rows = [("80440000", RUNNING), ("00E2011D", bytes(80)), ("80880000", bytes(16)), ("80CA030041", b"")]
    assert_statuses(blank, [(*row, 0x950C) for row in (*rows, ("00240293", b""), ("00240294", b""))])


def test_a_card_with_keys_and_nothing_else(blank):
    ok(blank, "00240291", SCALAR)
    ok(blank, "00240292", POINT)
    rows = [("80440000", RUNNING, 0x950F), ("80CA010000", b"", 0x950F)]
    assert_statuses(blank, [*rows, ("00240293", b"\0", 0x6700), ("00240293", b"", 0x6985)])


def test_the_self_test_judges_its_input(blank):
    secret = KEY.exchange(ec.ECDH(), ec.derive_private_key(11, ec.SECP256R1()).public_key())
    assert ok(blank, "801C0000", self_test()) == hashlib.sha256(secret).digest()
    rows = [("801C0001", self_test(), 0x6A86), ("801C0000", self_test(signed=b"something else"), 0x9503)]
    bad = (SCALAR + POINT, self_test(b"\xff" * 32), self_test(peer=POINT[:-1] + bytes([POINT[-1] ^ 1])))
    assert_statuses(blank, rows + [("801C0000", data, 0x950E) for data in bad])


@pytest.mark.parametrize(("header", "key"), [("00240291", SCALAR), ("00240292", POINT)], ids=["type", "authority"])
def test_the_self_test_cannot_replace_a_key(blank, header, key):
    ok(blank, header, key)
    assert status(blank, "801C0000", self_test()) == 0x950D


@pytest.mark.parametrize(
    ("algorithm", "word"), [("sha-256", 0x9602), ("p-256", 0x9603), ("ecdsa", 0x9604), ("ecdh", 0x9605)]
)
def test_an_install_names_what_the_card_lacks(algorithm, word):
    assert install_status("eseal", algorithm) == word
