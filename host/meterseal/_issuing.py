"""Makes the certificates that say whose a key is: of roots, signers, factories, eSeals and DLMS parties."""

import hashlib
import secrets
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from meterseal._x509 import LONGEST_NAME, checked_name, load_x509, name_of, point, reading

ALWAYS = (datetime(2000, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC))  # RFC 5280 4.1.2.5
DLMS_ALWAYS = (datetime(1969, 1, 1, tzinfo=UTC), ALWAYS[1])
"""Valid even for a meter whose clock has gone back to 1970."""
SIGNING = x509.KeyUsage(True, False, False, False, False, False, False, False, False)
_AGREEING = x509.KeyUsage(True, False, False, False, True, False, False, False, False)
_CERTIFYING = x509.KeyUsage(False, False, False, False, False, True, False, False, False)
_DELEGATION_OID = x509.ObjectIdentifier("2.25.335911824560566133225050823635055527171")
_OCTET_STRING = b"\x04\x08"


class Delegation(NamedTuple):
    """What a key may certify: "SIGN" is firmware and eSeals, and "CARD" only eSeals of the type in its name."""

    power: Literal["SIGN", "CARD"]
    generation: int = 0


class Issuer(NamedTuple):
    key: ec.EllipticCurvePrivateKey
    name: x509.Name

    def sign(
        self,
        subject: x509.Name,
        key: ec.EllipticCurvePublicKey,
        *extensions: x509.ExtensionType,
        validity: tuple[datetime, datetime] = ALWAYS,
        serial: int | None = None,
    ) -> bytes:
        serial = serial or 1 << 62 | secrets.randbits(62)  # always eight bytes in DER
        builder = x509.CertificateBuilder(self.name, subject, key, serial, *validity)
        for each in extensions:
            builder = builder.add_extension(each, critical=not isinstance(each, x509.UnrecognizedExtension))
        return builder.sign(self.key, hashes.SHA256()).public_bytes(serialization.Encoding.DER)

    def delegate(self, name: str, key: ec.EllipticCurvePublicKey, what: Delegation) -> bytes:
        value = _OCTET_STRING + what.power.encode() + what.generation.to_bytes(4)
        own = x509.UnrecognizedExtension(_DELEGATION_OID, value)
        return self.sign(organisation(name), key, x509.BasicConstraints(True, 0), _CERTIFYING, own)

    def signer(self, key: ec.EllipticCurvePublicKey, generation: int) -> bytes:
        mark = f" #{generation}"
        name = name_of(self.name).encode()[: LONGEST_NAME - len(mark)].decode(errors="ignore")
        return self.delegate(name + mark, key, Delegation("SIGN", generation))

    def dlms_party(self, title: bytes, key: ec.EllipticCurvePublicKey) -> bytes:
        return self.sign(common_name(title.hex().upper()), key, _AGREEING, validity=DLMS_ALWAYS)


def organisation(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.ORGANIZATION_NAME, name)])


def common_name(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def root_certificate(key: ec.EllipticCurvePrivateKey, name: str) -> bytes:
    # An organisation, where a meter type is a common name: so no certificate of a meter type looks self-signed.
    subject = organisation(checked_name(name, "authority's name"))
    return Issuer(key, subject).sign(subject, key.public_key(), x509.BasicConstraints(True, 1), _CERTIFYING)


def dlms_root_certificate(key: ec.EllipticCurvePrivateKey) -> bytes:
    subject, limits = common_name("meterseal DLMS CA"), x509.BasicConstraints(True, 0)
    return Issuer(key, subject).sign(subject, key.public_key(), limits, _CERTIFYING, validity=DLMS_ALWAYS)


def delegation_of(der: bytes) -> Delegation | None:
    """What a certificate claims. This checks no signature."""
    certificate = load_x509(der)
    with reading("the certificate is damaged"):
        found = [each.value.public_bytes() for each in certificate.extensions if each.oid == _DELEGATION_OID]
    for power in ("SIGN", "CARD"):
        if found and found[0][:-4] == _OCTET_STRING + power.encode():
            return Delegation(power, int.from_bytes(found[0][-4:]))
    return None


def is_signer(der: bytes) -> bool:
    return (found := delegation_of(der)) is not None and found.power == "SIGN"


def serial_of(key: ec.EllipticCurvePublicKey) -> int:
    """It follows from the eSeal's key, so that no factory can give a second key the same one later."""
    return 1 << 62 | int.from_bytes(hashlib.sha256(point(key)).digest()[:8]) >> 2
