"""The type-approval authority: it certifies firmware, and personalises eSeals."""

import hashlib
import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from meterseal import _files
from meterseal._errors import InputError, Refused
from meterseal._home import AUTHORITY_NAME
from meterseal._x509 import LARGEST_FILE, checked_name, load_x509, p256_key, point, reading
from meterseal.card import Card
from meterseal.eseal._certificate import FirmwareCertificate, Seal
from meterseal.eseal._client import ESeal
from meterseal.eseal._image import Image, read_image
from meterseal.keys import KeyService

DEFAULT_NAME = "meterseal"
DEFAULT_VALIDITY = timedelta(days=3650)
_LEEWAY = timedelta(days=1)  # for a meter whose clock is behind
_ALWAYS = (datetime(2000, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC))  # RFC 5280 4.1.2.5


def _key_usage(*, certificates: bool) -> x509.KeyUsage:
    return x509.KeyUsage(not certificates, False, False, False, False, certificates, False, False, False)


def read_authority_certificate(path: _files.StrPath) -> x509.Certificate:
    """From PEM or DER. It is all that an inspector needs."""
    data = _files.read(path, "authority's certificate", LARGEST_FILE)
    try:
        certificate = load_x509(data)
        p256_key(certificate)
        with reading("it is damaged, or not self-signed"):
            certificate.verify_directly_issued_by(certificate)
    except InputError as error:
        raise InputError(f"cannot use {path} as the authority's certificate: {error}") from error
    return certificate


class Authority:
    """Get one from `create` or `open`. `certificate` is what OpenSSL and inspectors trust."""

    def __init__(self, keys: KeyService, certificate: x509.Certificate) -> None:
        if p256_key(certificate) != keys.authority_key.public_key():
            raise InputError("the authority's certificate belongs to another key store")
        self.keys = keys
        self.certificate = certificate

    @classmethod
    def create(cls, keys: KeyService, home: _files.StrPath | None = None, *, name: str = DEFAULT_NAME) -> Self:
        """Make the authority's self-signed certificate, and with a home, save it there."""
        # An organisation, where a meter type is a common name: so no certificate of a meter type looks self-signed.
        subject = x509.Name([x509.NameAttribute(NameOID.ORGANIZATION_NAME, checked_name(name, "authority's name"))])
        certificate = (
            _builder(subject, subject, keys.authority_key.public_key(), *_ALWAYS)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_key_usage(certificates=True), critical=True)
            .sign(keys.authority_key, hashes.SHA256())
        )
        if home is not None:
            _files.write(
                Path(home) / AUTHORITY_NAME, certificate.public_bytes(serialization.Encoding.PEM), replace=False
            )
        return cls(keys, certificate)

    @classmethod
    def open(cls, keys: KeyService, home: _files.StrPath) -> Self:
        return cls(keys, read_authority_certificate(Path(home) / AUTHORITY_NAME))

    def certify(
        self,
        image: Image,
        meter_type: str,
        release: int,
        *,
        identifier: bytes | None = None,
        not_before: datetime | None = None,
        not_after: datetime | None = None,
    ) -> FirmwareCertificate:
        """Approve an image. By default its identifier is its release, and it is valid from yesterday for ten years."""
        image = _files.loaded(image, read_image)
        if not 0 <= release <= 0xFFFFFFFF:
            raise InputError(f"a release is 0 to 4,294,967,295, not {release}")
        identifier = release.to_bytes(4) if identifier is None else identifier
        if len(identifier) != 4:
            raise InputError(f"a firmware identifier has 4 bytes, not {len(identifier)}")
        start = (not_before or datetime.now(UTC) - _LEEWAY).astimezone(UTC)
        end = (not_after or min(start, _ALWAYS[1] - DEFAULT_VALIDITY) + DEFAULT_VALIDITY).astimezone(UTC)
        if not _ALWAYS[0] <= start < end:
            raise InputError("a certificate must start in the year 2000 or later, and end after it starts")
        meter_type = checked_name(meter_type, "meter type")
        # The certificate's own key is the ephemeral half of the key agreement. Its private half is dropped here.
        ephemeral = ec.generate_private_key(ec.SECP256R1())
        secret = ephemeral.exchange(ec.ECDH(), self.keys.meter_type_key(meter_type).public_key())
        extension = Seal.of(image, identifier, release, secret).extension()
        return FirmwareCertificate.parse(self._sign(meter_type, ephemeral.public_key(), extension, start, end))

    def personalize(self, card: Card, meter_type: str) -> int:
        """Put both keys into an eSeal, and certify the key that it makes. Safe to run again after an interruption.

        Returns the serial of that certificate. Keep it: it is how an inspector tells this eSeal from another.
        """
        meter_type = checked_name(meter_type, "meter type")
        type_key = self.keys.meter_type_key(meter_type)
        authority_point = point(p256_key(self.certificate))
        eseal = ESeal(card)
        status = eseal._status()
        if not status.has_keys:
            eseal._put_keys(type_key.private_numbers().private_value.to_bytes(32), authority_point)
        elif status.authority_fingerprint != _fingerprint(authority_point):
            raise Refused("the eSeal is already personalised by another authority; take a blank card", "locked")
        elif status.type_fingerprint != _fingerprint(point(type_key.public_key())[1:33]):
            raise Refused("the eSeal is already personalised for another meter type; take a blank card", "locked")
        if not status.is_operational:
            usage = _key_usage(certificates=False)
            eseal._put_own_certificate(self._sign(meter_type, eseal.public_key(), usage, *_ALWAYS))
        return load_x509(eseal._own_certificate()).serial_number

    def certify_party(self, system_title: bytes, key: ec.EllipticCurvePublicKey) -> bytes:
        """A DLMS client's or server's certificate. It is valid even for a meter whose clock has gone back to 1970."""
        usage = x509.KeyUsage(True, False, False, False, True, False, False, False, False)
        return self._sign(system_title.hex().upper(), key, usage, datetime(1969, 1, 1, tzinfo=UTC), _ALWAYS[1])

    def _sign(
        self,
        meter_type: str,
        key: ec.EllipticCurvePublicKey,
        extension: x509.ExtensionType,
        start: datetime,
        end: datetime,
    ) -> bytes:
        subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, meter_type)])
        builder = _builder(self.certificate.subject, subject, key, start, end)
        builder = builder.add_extension(extension, critical=isinstance(extension, x509.KeyUsage))
        return builder.sign(self.keys.authority_key, hashes.SHA256()).public_bytes(serialization.Encoding.DER)


def _builder(
    issuer: x509.Name, subject: x509.Name, key: ec.EllipticCurvePublicKey, start: datetime, end: datetime
) -> x509.CertificateBuilder:
    serial = 1 << 62 | secrets.randbits(62)  # always eight bytes in DER
    return x509.CertificateBuilder(issuer, subject, key, serial, start, end)


def _fingerprint(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:8]
