"""Certificates with one flaw of form each. Only a flawless one gets as far as the signature check."""

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256

from meterseal._issuing import Issuer
from meterseal._x509 import point
from tests.eseal.steps import NEW_IMAGE, four_commands, play

MALFORMED, SIGNATURE = 0x9501, 0x9503
COMMON_NAME, ORGANISATION, UNIT = 3, 10, 11
ALGORITHM = bytes.fromhex("300A06082A8648CE3D040302")
KEY_INFO = bytes.fromhex("3059301306072A8648CE3D020106082A8648CE3D030107034200")
POINT = point(ec.derive_private_key(1, ec.SECP256R1()).public_key())


def tlv(tag, contents, short_by=0):
    length = len(contents) - short_by
    size = b"" if length < 0x80 else b"\x81" if length < 0x100 else b"\x82"
    return bytes([tag]) + size + length.to_bytes(2 if length > 0xFF else 1) + contents


def name(attribute, text=b"TT", arc=b"\x55\x04", short=None):
    pair = tlv(0x06, arc + bytes([attribute])) + tlv(0x0C, text, short == "text")
    return tlv(0x30, tlv(0x31, tlv(0x30, pair, short == "pair"), short == "set"))


def validity(start=b"200101000000Z", short_by=0):
    return tlv(0x30, tlv(0x17, start) + tlv(0x18, b"20990101000000Z"), short_by)


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


ONE = tlv(0x02, b"\x01")
PARTS = {
    "version": bytes.fromhex("A003020102"),
    "serial": tlv(0x02, b"\x01" * 8),
    "algorithm": ALGORITHM,
    "issuer": name(ORGANISATION),
    "validity": validity(),
    "subject": name(COMMON_NAME),
    "key": KEY_INFO + POINT,
}
FLAWS = {
    "version 2": {"version": bytes.fromhex("A003020101")},
    "another algorithm": {"algorithm": flipped(ALGORITHM, 11)},
    "an issuer that is no organisation": {"issuer": name(COMMON_NAME)},
    "a subject that is a unit": {"subject": name(UNIT)},
    "an attribute of another arc": {"subject": name(COMMON_NAME, arc=b"\x55\x05")},
    **{f"a name's {part} ends early": {"subject": name(COMMON_NAME, short=part)} for part in ("set", "pair", "text")},
    "an empty name": {"subject": name(COMMON_NAME, b"")},
    "a name of 33 bytes": {"subject": name(COMMON_NAME, b"T" * 33)},
    "the validity ends early": {"validity": validity(short_by=1)},
    "a time too long for its tag": {"validity": validity(b"20200101000000Z")},
    "a letter in a time": {"validity": validity(b"2001010000A0Z")},
    "a time with no zone": {"validity": validity(b"2001010000000")},
    "another curve": {"key": flipped(KEY_INFO, 22) + POINT},
    "a hybrid point": {"key": KEY_INFO + b"\x06" + POINT[1:]},
    "a short length in two bytes": {"validity": b"\x30\x81" + validity()[1:]},
    "a short length in three bytes": {"validity": b"\x30\x82\x00" + validity()[1:]},
    "the signed part ends early": {"short_by": 1},
    "the signature ends early": {"signature": tlv(0x30, ONE + ONE, 1)},
    "a third scalar": {"signature": tlv(0x30, ONE * 3)},
    "an empty scalar": {"signature": tlv(0x30, tlv(0x02, b"") + ONE)},
    "a padded scalar": {"signature": tlv(0x30, tlv(0x02, b"\x00\x01") + ONE)},
    "a negative scalar": {"signature": tlv(0x30, tlv(0x02, b"\x80") + ONE)},
    "a scalar of 257 bits": {"signature": tlv(0x30, tlv(0x02, b"\x01" * 33) + ONE)},
}


def build(sign=None, signature=None, short_by=0, **parts):
    signed = tlv(0x30, b"".join((PARTS | parts).values()), short_by)
    signature = sign(signed) if sign else signature or tlv(0x30, ONE + ONE)
    return tlv(0x30, signed + ALGORITHM + tlv(0x03, b"\0" + signature))


def extensions_of(der):
    signed = x509.load_der_x509_certificate(der).tbs_certificate_bytes
    return signed[signed.index(KEY_INFO) + len(KEY_INFO + POINT) :]


def verdict(card, der):
    transferred, verified = play(card, four_commands(der, 6)[:2])
    assert transferred == 0x9000
    return verified


@pytest.fixture
def extensions(authority):
    return extensions_of(authority.certify(NEW_IMAGE, "T", 6).der)


def test_each_flaw_of_a_firmware_certificate(card, extensions):
    assert verdict(card, build(extensions=extensions)) == SIGNATURE
    flaws = FLAWS | {"another extension": {"extensions": flipped(extensions, 10)}}
    verdicts = {flaw: verdict(card, build(**{"extensions": extensions} | parts)) for flaw, parts in flaws.items()}
    assert verdicts == dict.fromkeys(flaws, MALFORMED)


def test_a_signer_has_exactly_its_extensions(card, authority):
    root = Issuer(authority.keys.signing_key("root"), authority.certificate.subject)
    extensions = extensions_of(root.signer(authority.certificate.public_key(), 1))
    signer = {"subject": name(ORGANISATION, b"T" * 32)}
    assert verdict(card, build(**signer, extensions=extensions)) == SIGNATURE
    assert verdict(card, build(**signer, extensions=flipped(extensions, 23))) == MALFORMED  # a path length of 1


def test_even_the_root_cannot_have_a_point_off_the_curve_multiplied(card, authority, extensions):
    def sign(signed):
        return authority.keys.signing_key("root").sign(signed, ec.ECDSA(SHA256()))

    assert verdict(card, build(sign, extensions=extensions)) == 0x9504
    assert verdict(card, build(sign, extensions=extensions, key=KEY_INFO + flipped(POINT, 64))) == MALFORMED
