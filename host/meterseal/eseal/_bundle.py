"""A bundle: a certificate and its image in one file, which any standard head-end can send as if it were an image."""

from os import PathLike

from meterseal import _files
from meterseal._errors import InputError
from meterseal._update_objects import BUNDLE_MAGIC as MAGIC
from meterseal.eseal._certificate import FirmwareCertificate, read_certificate
from meterseal.eseal._image import Image, read_image

_VERSIONS = (1, 2)
"""In version 2 the signer's certificate follows the firmware's."""
_HEADER = len(MAGIC) + 3


def make_bundle(image: Image, certificate: FirmwareCertificate | PathLike[str]) -> bytes:
    """One file for any DLMS head-end."""
    image, certificate = _files.loaded(image, read_image), _files.loaded(certificate, read_certificate)
    chain = certificate.chain
    return MAGIC + bytes([_VERSIONS[bool(certificate.signer)]]) + len(chain).to_bytes(2) + chain + image


def split_bundle(bundle: bytes) -> tuple[bytes, FirmwareCertificate]:
    """The image and the certificate. Checks neither: that is the eSeal's job."""
    if not bundle.startswith(MAGIC) or len(bundle) < _HEADER:
        raise InputError("it is no bundle")
    if bundle[len(MAGIC)] not in _VERSIONS:
        raise InputError(f"the bundle has version {bundle[len(MAGIC)]}; upgrade meterseal")
    end = _HEADER + int.from_bytes(bundle[_HEADER - 2 : _HEADER])
    return bundle[end:], FirmwareCertificate.parse(bundle[_HEADER:end])
