"""Whether a peer's certificate can be believed."""

from dataclasses import dataclass
from datetime import datetime

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal.dlms._settings import Credentials
from meterseal.dlms._wire import Unacceptable

_UNDERSTOOD = (x509.KeyUsage, x509.BasicConstraints, x509.SubjectAlternativeName)
_UNREADABLE = (
    ValueError,
    TypeError,
    KeyError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)


@dataclass(frozen=True)
class PeerKey:
    key: ec.EllipticCurvePublicKey
    may_agree: bool


def untrusted(detail: str) -> Unacceptable:
    return Unacceptable(detail, "untrusted-client")


def trusted_key(credentials: Credentials, title: bytes, sent: bytes | None, now: datetime) -> PeerKey:
    """The key in the certificate that the peer sent, or else in the one that we hold for it."""
    der, owner = sent or credentials.peer_certificate, title.hex().upper()
    if der is None:
        raise untrusted(f"{owner} sent no certificate, and none is held for it")
    if credentials.authority is None and der != credentials.peer_certificate:
        raise untrusted(f"there is no authority to check the certificate of {owner} against")
    try:
        certificate = x509.load_der_x509_certificate(der)
        former = credentials.former_authority
        authority = former if former and former.subject == certificate.issuer else credentials.authority
        if not (flaw := _flaw(certificate, authority, owner, now)):
            key = certificate.public_key()
            usage = certificate.extensions.get_extension_for_class(x509.KeyUsage).value
            if isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, ec.SECP256R1):
                return PeerKey(key, usage.key_agreement)
            flaw = "has no P-256 key"
    except _UNREADABLE:
        flaw = "cannot be read"
    raise untrusted(f"the certificate of {owner} {flaw}")


def _flaw(certificate: x509.Certificate, authority: x509.Certificate | None, owner: str, now: datetime) -> str | None:
    if authority is not None:
        try:
            certificate.verify_directly_issued_by(authority)
        except (InvalidSignature, ValueError):
            return "is not signed by the trusted authority"
        if not authority.not_valid_before_utc <= now <= authority.not_valid_after_utc:
            return f"is from an authority that is not valid on {now:%Y-%m-%d}"
    if now < certificate.not_valid_before_utc:
        return f"is not valid before {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC; check the clock"
    if now > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    if [name.value for name in certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)] != [owner]:
        return "names another title"
    extensions = certificate.extensions
    if any(extension.critical and not isinstance(extension.value, _UNDERSTOOD) for extension in extensions):
        return "has an unknown critical extension"
    if not any(isinstance(each.value, x509.KeyUsage) and each.value.digital_signature for each in extensions):
        return "does not allow signing"
    return None
