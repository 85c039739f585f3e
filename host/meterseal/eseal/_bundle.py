"""A bundle: a certificate and its image in one file, which any standard head-end can send as if it were an image."""

from meterseal._errors import InputError
from meterseal.eseal._certificate import FirmwareCertificate

MAGIC = b"meterseal bundle"
_VERSION = 1
_HEADER = len(MAGIC) + 3


def make_bundle(image: bytes, certificate: FirmwareCertificate) -> bytes:
    return MAGIC + bytes([_VERSION]) + len(certificate.der).to_bytes(2) + certificate.der + image


def is_bundle(data: bytes) -> bool:
    """Whether the bytes start as a bundle does."""
    return data.startswith(MAGIC)


def split_bundle(bundle: bytes) -> tuple[bytes, FirmwareCertificate]:
    """The image and the certificate. Checks neither: that is the eSeal's job."""
    if not is_bundle(bundle) or len(bundle) < _HEADER:
        raise InputError("it is no bundle")
    if bundle[len(MAGIC)] != _VERSION:
        raise InputError(f"the bundle has version {bundle[len(MAGIC)]}; upgrade meterseal")
    end = _HEADER + int.from_bytes(bundle[_HEADER - 2 : _HEADER])
    return bundle[end:], FirmwareCertificate.parse(bundle[_HEADER:end])
