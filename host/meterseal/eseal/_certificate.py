"""The firmware certificate: X.509 with one extension, in the profile that the applet's parser accepts."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Self

from construct import Bytes
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.kdf.x963kdf import X963KDF

from meterseal import _files
from meterseal._errors import InputError, Refused
from meterseal._issuing import is_signer
from meterseal._layout import WORD, Layout
from meterseal._x509 import LARGEST_FILE, der_of, is_issued_by, load_chain, load_x509, name_of, pem_of, reading

# Under the arc for UUIDs (ITU-T X.667), which needs no registration. A new layout would get a new one.
EXTENSION_OID = x509.ObjectIdentifier("2.25.286878939375656349176145182765236272694")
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
        return x509.UnrecognizedExtension(EXTENSION_OID, _OCTET_STRING + self.build())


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
    signer: bytes = field(default=b"", compare=False, repr=False)
    """The root's certificate for the key that signed this one, in DER. Empty if the root itself did."""

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """From PEM or DER. Its signer's certificate may follow it."""
        certificate, *more = load_chain(data)
        if more[1:] or (more and not is_signer(der_of(more[0]))):
            raise InputError(f"it holds {len(more) + 1} certificates, not one, or one and its signer's")
        with reading("it is a certificate, but not one for firmware"):
            extension = certificate.extensions.get_extension_for_oid(EXTENSION_OID).value
            seal = Seal.parse(extension.public_bytes().removeprefix(_OCTET_STRING))
            return cls(
                der_of(certificate),
                name_of(certificate.issuer),
                name_of(certificate.subject),
                certificate.serial_number,
                seal.identifier,
                seal.release,
                seal.size,
                certificate.not_valid_before_utc,
                certificate.not_valid_after_utc,
                der_of(more[0]) if more else b"",
            )

    @property
    def chain(self) -> bytes:
        """What a file holds in DER: this certificate, and then its signer's."""
        return self.der + self.signer

    def pem(self) -> bytes:
        """The same in PEM."""
        return b"".join(pem_of(der) for der in (self.der, self.signer) if der)

    def check(self, authority: x509.Certificate) -> None:
        """Raise `Refused` unless it comes from this authority. Only an eSeal knows whether its signer is revoked."""
        issuer = load_x509(self.signer) if self.signer else authority
        if not (is_issued_by(issuer, authority) and is_issued_by(load_x509(self.der), issuer)):
            message = f"the certificate is not from the trusted authority {name_of(authority.subject)}"
            raise Refused(f"{message}, or lacks its signer's certificate", "signature")


def read_certificate(path: _files.StrPath) -> FirmwareCertificate:
    """From a file in PEM or DER."""
    data = _files.read(path, "certificate", LARGEST_FILE)
    try:
        return FirmwareCertificate.parse(data)
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}; make one with `meterseal firmware certify`") from error
