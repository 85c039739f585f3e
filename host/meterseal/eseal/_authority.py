"""The type-approval authority: it certifies firmware, and personalises eSeals."""

import hashlib
import logging
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal import _files
from meterseal._errors import InputError, MetersealError, Refused
from meterseal._home import AUTHORITY_NAME, RELEASES_NAME, begin_counting
from meterseal._issuing import ALWAYS, SIGNING, Issuer, common_name, root_certificate, serial_of
from meterseal._x509 import checked_name, load_x509, p256_key, pem_of, point, read_authority_certificate
from meterseal.card import Card
from meterseal.eseal._certificate import FirmwareCertificate, Seal
from meterseal.eseal._client import ESeal
from meterseal.eseal._image import Image, read_image
from meterseal.eseal._register import Register
from meterseal.keys import KeyService

DEFAULT_NAME = "meterseal"
DEFAULT_VALIDITY = timedelta(days=3650)
_LEEWAY = timedelta(days=1)  # for a meter whose clock is behind

_log = logging.getLogger("meterseal.authority")


class Authority:
    """The authority, as one home knows it. Get one from `create` or `open`.

    `certificate` is the root's, which eSeals, OpenSSL and inspectors trust. What the home's keys do not allow raises
    `Refused`, and says whose job it is.
    """

    def __init__(self, keys: KeyService, certificate: x509.Certificate) -> None:
        if not keys.trusts(certificate):
            raise InputError("the authority's certificate belongs to another key store")
        self.keys = keys
        self.certificate = certificate
        self._register = Register(None)

    @classmethod
    def create(cls, keys: KeyService, home: _files.StrPath | None = None, *, name: str = DEFAULT_NAME) -> Self:
        """Make the root's self-signed certificate, and with a home, save it there."""
        der = root_certificate(keys.signing_key("root"), name)
        if home is None:
            return cls(keys, load_x509(der))
        _files.write(Path(home) / AUTHORITY_NAME, pem_of(der), replace=False)
        begin_counting(Path(home))
        return cls.open(keys, home)

    @classmethod
    def open(cls, keys: KeyService, home: _files.StrPath) -> Self:
        """With the certificate of this home, of any party."""
        authority = cls(keys, read_authority_certificate(Path(home) / AUTHORITY_NAME))
        authority._register = Register(Path(home) / RELEASES_NAME)
        return authority

    def certify(
        self,
        image: Image,
        meter_type: str,
        release: int,
        *,
        identifier: bytes | None = None,
        not_before: datetime | None = None,
        not_after: datetime | None = None,
        root: KeyService | None = None,
        on_warning: Callable[[str], None] = _log.warning,
    ) -> FirmwareCertificate:
        """Approve an image. By default its identifier is its release, and it is valid from yesterday for ten years.

        The home's signer signs, if it has one. Give `root` to have the root sign, for eSeals that know no signer.
        """
        self.keys.require("certify")
        image = _files.loaded(image, read_image)
        if not 0 <= release <= 0xFFFFFFFF:
            raise InputError(f"a release is 0 to 4,294,967,295, not {release}")
        identifier = release.to_bytes(4) if identifier is None else identifier
        if len(identifier) != 4:
            raise InputError(f"a firmware identifier has 4 bytes, not {len(identifier)}")
        start = (not_before or datetime.now(UTC) - _LEEWAY).astimezone(UTC)
        end = (not_after or min(start, ALWAYS[1] - DEFAULT_VALIDITY) + DEFAULT_VALIDITY).astimezone(UTC)
        if not ALWAYS[0] <= start < end:
            raise InputError("a certificate must start in the year 2000 or later, and end after it starts")
        meter_type = checked_name(meter_type, "meter type")
        issuer, signer = self._issuer(root)
        # The certificate's own key is the ephemeral half of the key agreement. Its private half is dropped here.
        ephemeral = ec.generate_private_key(ec.SECP256R1())
        secret = ephemeral.exchange(ec.ECDH(), self.keys.meter_type_key(meter_type).public_key())
        extension = Seal.of(image, identifier, release, secret).extension()
        der = issuer.sign(common_name(meter_type), ephemeral.public_key(), extension, validity=(start, end))
        try:
            digest = hashlib.sha256(image).digest()
            earlier = self._register.add(meter_type, release, digest)
        except MetersealError as error:
            earlier = []
            on_warning(f"it is not known whether release {release} was used before: {error}")
        if others := [other for number, other in earlier if number == release and other != digest]:
            on_warning(
                f"release {release} of {meter_type} was certified before for another image "
                f"(SHA-256 {min(others).hex()[:16]}...); a meter that has one of them refuses the other"
            )
        if signer and earlier and release < (highest := max(earlier)[0]):
            on_warning(
                f"release {highest} of {meter_type} is certified too; a meter that has it from an earlier signer "
                f"can be taken back to release {release} with this certificate"
            )
        if root and self.keys.certificate("signer"):
            on_warning(
                "give this only to eSeals of applet 1.0; a newer one that installs it can be taken back, once, "
                "to any release that the signer has certified"
            )
        return FirmwareCertificate.parse(der + signer)

    def personalize(self, card: Card, meter_type: str, *, root: KeyService | None = None) -> int:
        """Put both keys into an eSeal, and certify the key that it makes. Safe to run again after an interruption.

        Returns the serial of that certificate. Keep it: it is how an inspector tells this eSeal from another.
        Give `root` for applet 1.0, which trusts nobody else.
        """
        self.keys.require("personalise")
        meter_type = checked_name(meter_type, "meter type")
        type_key = self.keys.meter_type_key(meter_type)
        issuer, delegate = self._issuer(root) if root else self._card_issuer(meter_type)
        authority_point = point(p256_key(self.certificate))
        eseal = ESeal(card)
        status = eseal._status()
        if delegate and not status.is_operational:
            eseal._require_delegates()
        if not status.has_keys:
            eseal._put_keys(type_key.private_numbers().private_value.to_bytes(32), authority_point)
        elif status.authority_fingerprint != _fingerprint(authority_point):
            raise Refused("the eSeal is already personalised by another authority; take a blank card", "locked")
        elif status.type_fingerprint != _fingerprint(point(type_key.public_key())[1:33]):
            raise Refused("the eSeal is already personalised for another meter type; take a blank card", "locked")
        if not status.is_operational:
            # With the present signer, a new eSeal never takes a revoked one, and its meter need not deliver any.
            if not root and (signer := self.keys.certificate("signer")):
                eseal.accept_signer(signer)
            key = eseal.public_key()
            der = issuer.sign(common_name(meter_type), key, SIGNING, serial=serial_of(key))
            eseal._put_own_certificate(der, delegate)
        return load_x509(eseal._own_certificate()).serial_number

    def _issuer(self, root: KeyService | None = None) -> tuple[Issuer, bytes]:
        """Who signs, and the root's certificate for that key unless it is the root."""
        if not root and (signer := self.keys.certificate("signer")):
            return Issuer(self.keys.signing_key("signer"), load_x509(signer).subject), signer
        key = (root or self.keys).signing_key("root")
        if key.public_key() != p256_key(self.certificate):
            raise InputError("that root is another authority's")
        return Issuer(key, self.certificate.subject), b""

    def _card_issuer(self, meter_type: str) -> tuple[Issuer, bytes]:
        if own := self.keys.certificate(f"factory {meter_type}"):
            return Issuer(self.keys.signing_key("factory"), load_x509(own).subject), own
        return self._issuer()


def _fingerprint(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:8]
