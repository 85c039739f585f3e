"""The meter's side of the eSeal. Every public method selects the applet first, so a card may be shared with an ESAM."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Literal

from construct import Bytes
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal import _files
from meterseal._application import Application, refusal
from meterseal._commands import ESEAL_AID, ESealCommand
from meterseal._errors import CardError, InputError, Refused
from meterseal._layout import BYTE, WORD, Layout, bcd_time, encode
from meterseal._status import ALREADY_INSTALLED, NOT_NEWER, OK, ONLY_COUNTED
from meterseal.eseal._audit import ENTRY_LENGTH, NONCE_LENGTH, AuditExport, AuditRecord, Summary, _follow, is_signed
from meterseal.eseal._certificate import FirmwareCertificate, read_certificate
from meterseal.eseal._image import Image, read_image

_PIECE = 232
_APPEND_LENGTH = 80
_INSTALLED_CERTIFICATE, _OWN_CERTIFICATE, _OWN_KEY, _INSTALL_ENTRY, _EVENT_ENTRY, _ISSUER, _SIGNER = range(1, 8)
_HAS_ISSUER, _HAS_SIGNER = 0x20, 0x40
_LIFE_CYCLES = {1: "blank", 3: "keyed", 5: "operational"}


@dataclass(frozen=True)
class _Status(Layout):
    major: Annotated[int, BYTE]
    minor: Annotated[int, BYTE]
    life_cycle: Annotated[int, BYTE]
    flags: Annotated[int, BYTE]
    type_fingerprint: Annotated[bytes, Bytes(8)]
    authority_fingerprint: Annotated[bytes, Bytes(8)]
    identifier: Annotated[bytes, Bytes(4)]
    release: Annotated[int, WORD]

    @property
    def has_keys(self) -> bool:
        return self.life_cycle >= 3

    @property
    def is_operational(self) -> bool:
        return self.life_cycle == 5


@dataclass(frozen=True)
class ESealStatus:
    life_cycle: str
    """ "blank", "keyed" (both keys are in) or "operational" (its own key is certified too)."""
    applet_version: str
    installed: FirmwareCertificate | None
    confirmed: bool
    fell_back: bool
    signer: int = 0
    """The generation of the signer in force, or 0 while the root signs firmware itself."""


def _digest(image: Image) -> bytes:
    return hashlib.sha256(_files.loaded(image, read_image)).digest()


class ESeal(Application):
    """The eSeal, as a meter's firmware sees it. An image is its bytes, or the `Path` of its file."""

    _aid = ESEAL_AID
    _name = "eSeal"

    def status(self) -> ESealStatus:
        """The life cycle and the installed firmware."""
        status = self._status()
        installed = self._read_certificate(_INSTALLED_CERTIFICATE) if status.flags & 1 else None
        return ESealStatus(
            _LIFE_CYCLES.get(status.life_cycle, "unknown"),
            f"{status.major}.{status.minor}",
            FirmwareCertificate.parse(installed) if installed else None,
            confirmed=bool(status.flags & 2),
            fell_back=bool(status.flags & 4),
            signer=int.from_bytes(self._get(_SIGNER, 0, 4)) if status.flags & _HAS_SIGNER else 0,
        )

    def public_key(self) -> ec.EllipticCurvePublicKey:
        """The card's own key. A meter pins it when it is built, and gives it to `boot_check`."""
        self._select()
        try:
            return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), self._get(_OWN_KEY, 0, 65))
        except ValueError as error:
            raise CardError("the card's public key is no point of P-256") from error

    def update(
        self,
        image: Image,
        certificate: FirmwareCertificate | os.PathLike[str],
        *,
        now: datetime | None = None,
        paper: bool = False,
    ) -> bool:
        """Have the eSeal check an image and install its certificate. Returns False if it was already installed.

        With `paper`, VERIFY certificate and PSO carry the certificate again, as in the paper's table 6.
        """
        certificate = _files.loaded(certificate, read_certificate)
        self.verify(certificate, image, now=now, paper=paper)
        return self._step(ESealCommand.PSO, certificate.der if paper else b"", certificate)

    def verify(
        self,
        certificate: FirmwareCertificate | os.PathLike[str],
        image: Image | None = None,
        *,
        now: datetime | None = None,
        paper: bool = False,
    ) -> None:
        """The steps of `update` before the install: for the certificate alone, or for its image too."""
        certificate = _files.loaded(certificate, read_certificate)
        digest = None if image is None else _digest(image)
        if certificate.signer:
            self.accept_signer(certificate.signer)
        self._select()
        self._step(ESealCommand.TRANSFER, certificate.der, certificate)
        self._step(ESealCommand.VERIFY_CERTIFICATE, certificate.der if paper else b"", certificate)
        if digest:
            # A clock outside the card's century goes as zeros, which the card refuses and logs.
            now = (now or datetime.now(UTC)).astimezone(UTC)
            time = encode(bcd_time(6), now if 2000 <= now.year <= 2099 else None, "time")
            self._step(ESealCommand.VERIFY_HASH, certificate.identifier + time + digest, certificate)

    def accept_signer(self, der: bytes) -> bool:
        """Put a signer in force, which revokes those before it. Returns False if it was so already.

        `update` and `verify` do this for a certificate that has its signer's with it.
        """
        self._require_delegates()
        self._transfer(der)
        status = self._try(ESealCommand.VERIFY_CERTIFICATE()).status
        if status not in (OK, ALREADY_INSTALLED):
            raise refusal(status)
        return status == OK

    def boot_check(
        self, image: Image, identifier: bytes, pinned_key: ec.EllipticCurvePublicKey
    ) -> Literal["installed", "fallback"]:
        """Ask whether an image may boot, as the installed firmware or as the last confirmed one."""
        self._select()
        question = identifier + bytes(6) + _digest(image) + os.urandom(NONCE_LENGTH)
        answer = self._send(ESealCommand.BOOT_CHECK(data=question, le=256))
        if not is_signed(pinned_key, answer[1:], b"B" + answer[:1] + question):
            raise Refused("the answer does not come from this meter's eSeal: the card was swapped", "wrong-card")
        return "installed" if answer[0] == 1 else "fallback"

    def confirm(self, image: Image, identifier: bytes, pinned_key: ec.EllipticCurvePublicKey | None = None) -> None:
        """Say that the installed firmware runs. From now on the one before it no longer boots.

        With `pinned_key`, the eSeal must sign that it has heard. Applet 1.0 cannot: ask it `has_logged_confirm`.
        """
        self._select()
        firmware = identifier + _digest(image)
        if pinned_key is None:
            self._send(ESealCommand.CONFIRM(data=firmware))
            return
        question = firmware + os.urandom(NONCE_LENGTH)
        if not is_signed(pinned_key, self._send(ESealCommand.CONFIRM(data=question, le=256)), b"C" + question):
            raise Refused("the firmware is unconfirmed: this meter's eSeal has signed no receipt", "unconfirmed")

    def has_logged_confirm(self, identifier: bytes, pinned_key: ec.EllipticCurvePublicKey) -> bool:
        """Whether the signed audit log shows that this firmware is installed and confirmed. It keeps 100 records."""
        self._select()
        nonce, size = os.urandom(NONCE_LENGTH), Summary.span()[1]
        answer = self._send(ESealCommand.SIGN_LOG(data=nonce, le=256))
        if not is_signed(pinned_key, answer[size:], b"L" + nonce + answer[:size]):
            return False
        log = Summary.parse(answer[:size])
        installs = self._newest_first(_INSTALL_ENTRY, log.installs_head, log.installs_count, log.installs_kept)
        installed = next((record for record in installs if record.event == "install"), None)
        if not installed or installed.identifier != identifier:
            return False
        events = self._newest_first(_EVENT_ENTRY, log.events_head, log.events_count, log.events_kept)
        return any((each.event, each.result, each.serial) == ("confirm", "ok", installed.serial) for each in events)

    def append(self, record: bytes) -> bool:
        """Add up to 80 bytes to the audit log. Returns False if the cap is reached and they were only counted."""
        if len(record) > _APPEND_LENGTH:
            raise InputError(f"an audit record has at most {_APPEND_LENGTH} bytes, not {len(record)}")
        self._select()
        status = self._try(ESealCommand.APPEND(data=record.ljust(_APPEND_LENGTH, b"\0"))).status
        if status not in (OK, ONLY_COUNTED):
            raise refusal(status)
        return status == OK

    def export_log(self, nonce: bytes) -> AuditExport:
        """Read the audit log, signed together with the inspector's 16 fresh bytes."""
        if len(nonce) != NONCE_LENGTH:
            raise InputError(f"a nonce has {NONCE_LENGTH} bytes, not {len(nonce)}")
        if not (status := self._status()).is_operational:
            raise Refused("the eSeal's key is not certified; run `meterseal eseal personalize`", "not-personalised")
        answer = self._send(ESealCommand.SIGN_LOG(data=nonce, le=256))
        statement, signature = answer[: Summary.span()[1]], answer[Summary.span()[1] :]
        summary = Summary.parse(statement)
        installs = tuple(self._get(_INSTALL_ENTRY, n, ENTRY_LENGTH) for n in range(summary.installs_kept))
        events = tuple(self._get(_EVENT_ENTRY, n, ENTRY_LENGTH) for n in range(summary.events_kept))
        issuer = self._read_certificate(_ISSUER) if status.flags & _HAS_ISSUER else b""
        return AuditExport(nonce, self._own_certificate(), statement, signature, installs, events, issuer)

    def _newest_first(self, chain: int, head: bytes, count: int, kept: int) -> Iterator[AuditRecord]:
        """Reads a chain back from its signed head, no further than it is asked."""
        for back in range(kept):
            entry = self._get(chain, kept - 1 - back, ENTRY_LENGTH)
            yield from _follow((entry,), head, count - back, 1)
            head = entry[: len(head)]

    def _status(self) -> _Status:
        self._select()
        return _Status.parse(self._get(0, 0, _Status.span()[1]))

    def _get(self, what: int, index: int, length: int) -> bytes:
        return self._send(ESealCommand.GET_DATA(what, index, le=length))

    def _read_certificate(self, which: int) -> bytes:
        der = self._get(which, 0, _PIECE)  # no certificate of the profile is shorter than one piece
        length = 4 + int.from_bytes(der[2:4])
        for index, start in enumerate(range(_PIECE, min(length, 512), _PIECE), 1):
            der += self._get(which, index, min(_PIECE, length - start))
        return der

    def _own_certificate(self) -> bytes:
        return self._read_certificate(_OWN_CERTIFICATE)

    def _put_keys(self, type_key: bytes, authority_key: bytes) -> None:
        # An interrupted attempt may have left one key behind. Ours of the same kind goes first and replaces it:
        # the other order would lock the card with the stale one.
        puts = [ESealCommand.PUT_TYPE_KEY(data=type_key), ESealCommand.PUT_AUTHORITY_KEY(data=authority_key)]
        for command in reversed(puts) if self._status().flags & 16 else puts:
            self._send(command)

    def _require_delegates(self) -> None:
        status = self._status()
        if (status.major, status.minor) < (1, 1):
            advice = "have the authority use --by-root, or flash a blank card with this release"
            raise Refused(f"this eSeal has applet 1.0, which trusts only the root; {advice}", "old-applet")

    def _transfer(self, der: bytes) -> None:
        for start in range(0, len(der), _PIECE):
            self._send(ESealCommand.TRANSFER(data=der[start : start + _PIECE]))

    def _put_own_certificate(self, der: bytes, issuer: bytes = b"") -> None:
        if issuer:
            self._transfer(issuer)
            self._send(ESealCommand.PUT_ISSUER())
        self._transfer(der)
        self._send(ESealCommand.PUT_OWN_CERTIFICATE())

    def _step(self, command: ESealCommand, data: bytes, certificate: FirmwareCertificate) -> bool:
        """Send one of the four commands, in pieces. Returns False for "already installed"."""
        for start in range(0, len(data) or 1, _PIECE):
            status = self._try(command(data=data[start : start + _PIECE])).status
            if status == NOT_NEWER:
                installed = self._status().release
                message = f"release {certificate.release} is not newer than the installed release {installed}"
                raise refusal(status, message)
            if status not in (OK, ALREADY_INSTALLED):
                raise refusal(status)
        return status == OK
