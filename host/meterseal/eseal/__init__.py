"""The eSeal: firmware images, the authority that certifies them, and the applet that checks them."""

from meterseal._x509 import read_authority_certificate
from meterseal.eseal._audit import AuditExport, AuditRecord, AuditReport
from meterseal.eseal._authority import Authority
from meterseal.eseal._bundle import make_bundle, split_bundle
from meterseal.eseal._certificate import FirmwareCertificate, read_certificate
from meterseal.eseal._client import ESeal, ESealStatus
from meterseal.eseal._image import read_image

__all__ = [
    "AuditExport",
    "AuditRecord",
    "AuditReport",
    "Authority",
    "ESeal",
    "ESealStatus",
    "FirmwareCertificate",
    "make_bundle",
    "read_authority_certificate",
    "read_certificate",
    "read_image",
    "split_bundle",
]
