"""The meter's side of the eSeal. Every public method selects the applet first, so a card may be shared with an ESAM."""

import hashlib
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Literal

from construct import Bytes
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._errors import CardError, InputError, Refused
from meterseal._layout import BYTE, WORD, Layout, bcd_time, encode
from meterseal.card._application import ESEAL_AID, OK, Application
from meterseal.eseal._audit import ENTRY_LENGTH, NONCE_LENGTH, AuditExport, Summary, is_signed
from meterseal.eseal._certificate import FirmwareCertificate
from meterseal.eseal._status import ALREADY_INSTALLED, MEANINGS, NOT_NEWER, ONLY_COUNTED

_PIECE = 232
_APPEND_LENGTH = 80
_TRANSFER, _VERIFY_CERTIFICATE, _VERIFY_HASH, _PSO = "00DA011A", "002A0000", "00200001", "002A8000"
_INSTALLED_CERTIFICATE, _OWN_CERTIFICATE, _OWN_KEY, _INSTALL_ENTRY, _EVENT_ENTRY = range(1, 6)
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


class ESeal(Application):
    _aid = ESEAL_AID
    _name = "eSeal"
    _meanings = MEANINGS

    def status(self) -> ESealStatus:
        status = self._status()
        installed = self._read_certificate(_INSTALLED_CERTIFICATE) if status.flags & 1 else None
        return ESealStatus(
            _LIFE_CYCLES.get(status.life_cycle, "unknown"),
            f"{status.major}.{status.minor}",
            FirmwareCertificate.parse(installed) if installed else None,
            confirmed=bool(status.flags & 2),
            fell_back=bool(status.flags & 4),
        )

    def public_key(self) -> ec.EllipticCurvePublicKey:
        """The card's own key. A meter pins it when it is built, and gives it to `boot_check`."""
        self._select()
        try:
            return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), self._get(_OWN_KEY, 0, 65))
        except ValueError as error:
            raise CardError("the card's public key is no point of P-256") from error

    def update(
        self, image: bytes, certificate: FirmwareCertificate, *, now: datetime | None = None, paper: bool = False
    ) -> bool:
        """Have the eSeal check an image and install its certificate. Returns False if it was already installed.

        With `paper`, VERIFY certificate and PSO carry the certificate again, as in the paper's table 6.
        """
        self._verify(certificate, paper)
        self._verify_hash(image, certificate, now or datetime.now(UTC))
        return self._step(_PSO, certificate.der if paper else b"", certificate)

    def boot_check(
        self, image: bytes, identifier: bytes, pinned_key: ec.EllipticCurvePublicKey
    ) -> Literal["installed", "fallback"]:
        """Ask whether an image may boot, as the installed firmware or as the last confirmed one."""
        self._select()
        question = identifier + bytes(6) + hashlib.sha256(image).digest() + os.urandom(NONCE_LENGTH)
        answer = self._send("00200002", question, 256)
        if not is_signed(pinned_key, answer[1:], b"B" + answer[:1] + question):
            raise Refused("the answer does not come from this meter's eSeal: the card was swapped", "wrong-card")
        return "installed" if answer[0] == 1 else "fallback"

    def confirm(self, image: bytes, identifier: bytes) -> None:
        """Say that the installed firmware runs. From now on the one before it no longer boots."""
        self._select()
        self._send("80440000", identifier + hashlib.sha256(image).digest())

    def append(self, record: bytes) -> bool:
        """Add up to 80 bytes to the audit log. Returns False if the cap is reached and they were only counted."""
        if len(record) > _APPEND_LENGTH:
            raise InputError(f"an audit record has at most {_APPEND_LENGTH} bytes, not {len(record)}")
        self._select()
        status = self._try("00E2011D", record.ljust(_APPEND_LENGTH, b"\0")).status
        if status not in (OK, ONLY_COUNTED):
            raise self._refusal(status)
        return status == OK

    def export_log(self, nonce: bytes) -> AuditExport:
        """Read the audit log, signed together with the inspector's 16 fresh bytes."""
        if len(nonce) != NONCE_LENGTH:
            raise InputError(f"a nonce has {NONCE_LENGTH} bytes, not {len(nonce)}")
        if not self._status().is_operational:
            raise Refused("the eSeal's key is not certified; run `meterseal eseal personalize`", "not-personalised")
        answer = self._send("80880000", nonce, 256)
        statement, signature = answer[: Summary._span()[1]], answer[Summary._span()[1] :]
        summary = Summary._parse(statement)
        installs = tuple(self._get(_INSTALL_ENTRY, n, ENTRY_LENGTH) for n in range(summary.installs_kept))
        events = tuple(self._get(_EVENT_ENTRY, n, ENTRY_LENGTH) for n in range(summary.events_kept))
        return AuditExport(nonce, self._own_certificate(), statement, signature, installs, events)

    def _status(self) -> _Status:
        self._select()
        return _Status._parse(self._get(0, 0, _Status._span()[1]))

    def _get(self, what: int, index: int, length: int) -> bytes:
        return self._send(bytes([0x80, 0xCA, what, index]), le=length)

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
        puts = [("00240291", type_key), ("00240292", authority_key)]
        for header, key in reversed(puts) if self._status().flags & 16 else puts:
            self._send(header, key)

    def _put_own_certificate(self, der: bytes) -> None:
        for start in range(0, len(der), _PIECE):
            self._send(_TRANSFER, der[start : start + _PIECE])
        self._send("00240293")

    def _verify(self, certificate: FirmwareCertificate, paper: bool = False) -> None:
        self._select()
        self._step(_TRANSFER, certificate.der, certificate)
        self._step(_VERIFY_CERTIFICATE, certificate.der if paper else b"", certificate)

    def _verify_hash(self, image: bytes, certificate: FirmwareCertificate, now: datetime) -> None:
        # A clock outside the card's century goes as zeros, which the card refuses and logs.
        now = now.astimezone(UTC)
        time = encode(bcd_time(6), now if 2000 <= now.year <= 2099 else None, "time")
        self._step(_VERIFY_HASH, certificate.identifier + time + hashlib.sha256(image).digest(), certificate)

    def _step(self, header: str, data: bytes, certificate: FirmwareCertificate) -> bool:
        """Send one of the four commands, in pieces. Returns False for "already installed"."""
        for start in range(0, len(data) or 1, _PIECE):
            status = self._try(header, data[start : start + _PIECE]).status
            if status == NOT_NEWER:
                installed = self._status().release
                message = f"release {certificate.release} is not newer than the installed release {installed}"
                raise self._refusal(status, message)
            if status not in (OK, ALREADY_INSTALLED):
                raise self._refusal(status)
        return status == OK
