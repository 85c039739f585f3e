"""The firmware certificate: X.509 with one extension, in the profile that the applet's parser accepts."""

import hashlib
import re
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Self

from construct import Bytes
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.kdf.x963kdf import X963KDF
from cryptography.utils import CryptographyDeprecationWarning

from meterseal import _files
from meterseal._errors import InputError
from meterseal._layout import WORD, Layout

# Under the arc for UUIDs (ITU-T X.667), which needs no registration. A new layout would get a new one.
EXTENSION_OID = x509.ObjectIdentifier("2.25.286878939375656349176145182765236272694")
LONGEST_NAME = 32
LARGEST_FILE = 64 << 10
_warning_filter = threading.RLock()  # the filters belong to the whole process
_OCTET_STRING = b"\x04\x34"


@dataclass(frozen=True)
class Seal(Layout):
    """The contents of the extension."""

    identifier: Annotated[bytes, Bytes(4)]
    release: Annotated[int, WORD]
    size: Annotated[int, WORD]
    type_check: Annotated[bytes, Bytes(8)]
    sealed_digest: Annotated[bytes, Bytes(32)]

    @classmethod
    def of(cls, image: bytes, identifier: bytes, release: int, shared_secret: bytes) -> Self:
        stream = X963KDF(hashes.SHA256(), 40, b"eSeal").derive(shared_secret)
        sealed = bytes(a ^ b for a, b in zip(hashlib.sha256(image).digest(), stream[:32], strict=True))
        return cls(identifier, release, len(image), stream[32:], sealed)

    def extension(self) -> x509.ExtensionType:
        return x509.UnrecognizedExtension(EXTENSION_OID, _OCTET_STRING + self._build())


@dataclass(frozen=True)
class FirmwareCertificate:
    """A certificate, with what it says. Reading one checks nothing: that is the eSeal's job."""

    der: bytes
    authority: str
    meter_type: str
    serial: int
    identifier: bytes
    release: int
    size: int
    not_before: datetime
    not_after: datetime

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """From PEM or DER."""
        certificate = load_x509(data)
        with reading("it is a certificate, but not one for firmware"):
            extension = certificate.extensions.get_extension_for_oid(EXTENSION_OID).value
            seal = Seal._parse(extension.public_bytes().removeprefix(_OCTET_STRING))
            return cls(
                certificate.public_bytes(serialization.Encoding.DER),
                name_of(certificate.issuer),
                name_of(certificate.subject),
                certificate.serial_number,
                seal.identifier,
                seal.release,
                seal.size,
                certificate.not_valid_before_utc,
                certificate.not_valid_after_utc,
            )

    def pem(self) -> bytes:
        return load_x509(self.der).public_bytes(serialization.Encoding.PEM)


def read_certificate(path: _files.StrPath) -> FirmwareCertificate:
    data = _files.read(path, "certificate", LARGEST_FILE)
    try:
        return FirmwareCertificate.parse(data)
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}; make one with `meterseal firmware certify`") from error


@contextmanager
def reading(problem: str) -> Iterator[None]:
    """`cryptography` parses lazily, and reports damage in a dozen unrelated ways, warnings among them."""
    try:
        with _warning_filter, warnings.catch_warnings(action="error", category=CryptographyDeprecationWarning):
            yield
    except Exception as error:
        raise InputError(problem) from error


def load_x509(data: bytes) -> x509.Certificate:
    """One certificate, from DER or from PEM however it was saved."""
    blocks = re.findall("-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----", _files.as_text(data))
    if len(blocks) > 1:
        raise InputError(f"it holds {len(blocks)} certificates, not one")
    with reading("it is no certificate in PEM or DER"):
        if not blocks or data.startswith(b"\x30\x82"):
            return x509.load_der_x509_certificate(data)
        body = "".join(blocks[0].split())
        return x509.load_pem_x509_certificate(
            f"-----BEGIN CERTIFICATE-----\n{body}\n-----END CERTIFICATE-----".encode()
        )


def p256_key(certificate: x509.Certificate) -> ec.EllipticCurvePublicKey:
    with reading("the certificate's key cannot be read"):
        key = certificate.public_key()
    if not isinstance(key, ec.EllipticCurvePublicKey) or key.curve.name != "secp256r1":
        raise InputError("the certificate's key is not on the curve P-256")
    return key


def point(key: ec.EllipticCurvePublicKey) -> bytes:
    return key.public_bytes(serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint)


def name_of(name: x509.Name) -> str:
    return ", ".join(str(attribute.value) for attribute in name)


def checked_name(name: str, what: str) -> str:
    """A name in one normal form, because a meter type's key is derived from it."""
    name = unicodedata.normalize("NFC", name).strip()
    if not name.isprintable() or not 0 < len(name.encode()) <= LONGEST_NAME:
        raise InputError(f"the {what} must be printable text of 1 to {LONGEST_NAME} bytes in UTF-8")
    return name
