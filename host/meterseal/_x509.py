"""Certificates and public keys, read with `cryptography`, so that any damage becomes one clear error."""

import base64
import re
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.utils import CryptographyDeprecationWarning

from meterseal import _files, _typed
from meterseal._errors import InputError

LONGEST_NAME = 32
LARGEST_FILE = 64 << 10
_warning_filter = threading.RLock()  # the filters belong to the whole process


@contextmanager
def reading(problem: str) -> Iterator[None]:
    """`cryptography` parses lazily, and reports damage in a dozen unrelated ways, warnings among them."""
    try:
        with _warning_filter, warnings.catch_warnings(action="error", category=CryptographyDeprecationWarning):
            yield
    except Exception as error:
        raise InputError(problem) from error


def load_chain(data: bytes) -> list[x509.Certificate]:
    """Certificates one after the other, from DER or from PEM however it was saved."""
    blocks = re.findall("-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----", _files.as_text(data))
    with reading("it is no certificate in PEM or DER"):
        if blocks and not data.startswith(b"\x30\x82"):
            return [
                x509.load_der_x509_certificate(base64.b64decode("".join(each.split()), validate=True))
                for each in blocks
            ]
        end = 4 + int.from_bytes(data[2:4]) if data.startswith(b"\x30\x82") else len(data)
        return [x509.load_der_x509_certificate(part) for part in (data[:end], *[data[end:]] * bool(data[end:]))]


def load_x509(data: bytes) -> x509.Certificate:
    first, *more = load_chain(data)
    if more:
        raise InputError(f"it holds {len(more) + 1} certificates, not one")
    return first


def der_of(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def pem_of(der: bytes) -> bytes:
    return load_x509(der).public_bytes(serialization.Encoding.PEM)


def is_issued_by(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    with suppress(InputError), reading(""):
        certificate.verify_directly_issued_by(issuer)
        return True
    return False


def p256_key(certificate: x509.Certificate) -> ec.EllipticCurvePublicKey:
    with reading("the certificate's key cannot be read"):
        key = certificate.public_key()
    if not isinstance(key, ec.EllipticCurvePublicKey) or key.curve.name != "secp256r1":
        raise InputError("the certificate's key is not on the curve P-256")
    return key


def point(key: ec.EllipticCurvePublicKey) -> bytes:
    return key.public_bytes(serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint)


def write_key(key: ec.EllipticCurvePublicKey, format: str) -> str:
    """As "pem", as its point in "hex", or as its point in an array for "c"."""
    if format == "pem":
        return key.public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo).decode()
    data = point(key)
    rows = "".join(f"    {' '.join(f'0x{byte:02X},' for byte in data[at : at + 13])}\n" for at in range(0, 65, 13))
    return data.hex().upper() if format == "hex" else f"static const unsigned char eseal_key[65] = {{\n{rows}}};"


def read_key(path: _files.StrPath) -> ec.EllipticCurvePublicKey:
    """In any form of `write_key`."""
    text = _files.as_text(_files.read(path, "public key", LARGEST_FILE))
    with reading(
        f"{path} is no P-256 public key in PEM, in hex or in a C array; `meterseal eseal public-key` prints one"
    ):
        if pem := re.search("-----BEGIN PUBLIC KEY-----([^-]*)-----END PUBLIC KEY-----", text):
            key = serialization.load_der_public_key(base64.b64decode(pem[1]))
            data = key.public_bytes(serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint)
        else:
            data = _typed.hex_bytes(text.rpartition("{")[2].partition("}")[0], "key")
        return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), data)


def name_of(name: x509.Name) -> str:
    return ", ".join(str(attribute.value) for attribute in name)


def checked_name(name: str, what: str) -> str:
    """A name in one normal form, because a meter type's key is derived from it."""
    name = unicodedata.normalize("NFC", name).strip()
    if not name.isprintable() or not 0 < len(name.encode()) <= LONGEST_NAME:
        raise InputError(f"the {what} must be printable text of 1 to {LONGEST_NAME} bytes in UTF-8")
    return name


def read_authority_certificate(path: _files.StrPath) -> x509.Certificate:
    """From PEM or DER. It is all that an inspector needs."""
    data = _files.read(path, "authority's certificate", LARGEST_FILE)
    try:
        certificate = load_x509(data)
        p256_key(certificate)
        if not is_issued_by(certificate, certificate):
            raise InputError("it is damaged, or not self-signed")
    except InputError as error:
        raise InputError(f"cannot use {path} as the authority's certificate: {error}") from error
    return certificate
