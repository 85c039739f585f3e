"""What a meter and a head-end agree on, beyond the standard: titles, four objects, and the use of attribute 7."""

from meterseal._errors import InputError
from meterseal._typed import Number, number
from meterseal._x509 import load_x509

BUNDLE_MAGIC = b"meterseal bundle"
FIRMWARE_IDENTIFIER = "1.0.0.2.0.255"
FIRMWARE_DIGEST = "1.0.0.2.8.255"
FIRMWARE_SIGNER = "0.128.96.0.1.255"
"""The generation of the eSeal's signer, in four bytes."""
LAST_REFUSAL = "0.128.96.0.0.255"
"""Class 18 can only say "other reason". This says which, as "reason: message"."""

HEAD_END_TITLE = b"MSH" + (1).to_bytes(5)

_ALGORITHM = bytes.fromhex("300A06082A8648CE3D040302")


def meter_title(meter_number: Number) -> bytes:
    return b"MSL" + int(number(meter_number, "meter number")).to_bytes(5)


def to_information(der: bytes) -> tuple[bytes, bytes]:
    """The certificate's body and its signature."""
    parsed = load_x509(der)
    return parsed.tbs_certificate_bytes, parsed.signature


def from_information(body: bytes, signature: bytes) -> bytes:
    """The certificate in DER."""
    if len(body) > 512 or len(signature) > 72:
        raise InputError("the certificate is larger than the eSeal takes")
    content = body + _ALGORITHM + bytes([3, len(signature) + 1, 0]) + signature
    return b"\x30\x82" + len(content).to_bytes(2) + content
