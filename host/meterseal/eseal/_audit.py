"""The eSeal's audit log: its records, the signed export, and the check that needs no card."""

import hashlib
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from construct import Bytes, BytesInteger
from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal import _files
from meterseal._errors import InputError, Refused
from meterseal._issuing import SIGNING, delegation_of, serial_of
from meterseal._layout import BYTE, WORD, Layout, text
from meterseal._status import MEANINGS, OK
from meterseal._x509 import is_issued_by, load_x509, name_of, p256_key, reading

NONCE_LENGTH = 16
ENTRY_LENGTH = 124
AUDIT_LOG = _files.Format("audit log", version=2)
"""Version 2 adds the issuer's certificate. A log that has none is saved as version 1, for earlier inspectors."""

_EVENTS = (
    "appended",
    "verify-certificate",
    "verify-hash",
    "install",
    "boot-check",
    "fallback",
    "confirm",
    "cap",
    "transfer",
    "signer",
)
_APPENDED = 1


@dataclass(frozen=True)
class Summary(Layout):
    """What the card signs, after the letter L and the nonce."""

    installs_head: Annotated[bytes, Bytes(32)]
    installs_count: Annotated[int, WORD]
    installs_kept: Annotated[int, BYTE]
    events_head: Annotated[bytes, Bytes(32)]
    events_count: Annotated[int, WORD]
    events_kept: Annotated[int, BYTE]
    only_counted: Annotated[int, WORD]


@dataclass(frozen=True)
class _Entry(Layout):
    previous_head: Annotated[bytes, Bytes(32)]
    event: Annotated[int, BYTE]
    spare: Annotated[int, BYTE]
    status: Annotated[int, BytesInteger(2)]
    installed_identifier: Annotated[bytes, Bytes(4)]
    installed_release: Annotated[int, WORD]
    serial: Annotated[int, BytesInteger(8)]
    identifier: Annotated[bytes, Bytes(4)]
    release: Annotated[int, WORD]
    authority: Annotated[str, text(32)]
    meter_type: Annotated[str, text(32)]


@dataclass(frozen=True)
class AuditRecord:
    """One record. With the event "appended" it has only `data`, which the meter wrote and the card did not check.

    Otherwise it names the certificate that the verdict is about, and the firmware that was installed before it.
    Where the result is "signature", the names are whatever the forger claimed.
    With the event "signer", `release` is the new signer's generation and `meter_type` its name.
    """

    number: int
    event: str
    result: str = "ok"
    authority: str = ""
    meter_type: str = ""
    serial: int = 0
    identifier: bytes = b""
    release: int = 0
    previous_identifier: bytes = b""
    previous_release: int = 0
    data: bytes = b""


@dataclass(frozen=True)
class AuditReport:
    """A log that has passed the check. A first record whose number is above 1 shows that older ones were dropped."""

    meter_type: str
    card_serial: int
    installs: tuple[AuditRecord, ...]
    events: tuple[AuditRecord, ...]
    only_counted: int


def is_signed(key: ec.EllipticCurvePublicKey, signature: bytes, message: bytes) -> bool:
    try:
        key.verify(signature, message, ec.ECDSA(hashes.SHA256()))
    except InvalidSignature:
        return False
    return True


@dataclass(frozen=True)
class AuditExport:
    """The log as the card gave it. Nothing in it can be believed before `check`."""

    nonce: bytes
    card_certificate: bytes
    summary: bytes
    signature: bytes
    installs: tuple[bytes, ...]
    events: tuple[bytes, ...]
    issuer_certificate: bytes = b""
    """The root's for the signer or factory that certified the card, if one did."""

    def save(self, path: _files.StrPath) -> None:
        fields = [(name, value) for name, value in vars(self).items() if value or name != "issuer_certificate"]
        contents = {name: v.hex() if isinstance(v, bytes) else [entry.hex() for entry in v] for name, v in fields}
        _files.write(path, replace(AUDIT_LOG, version=2 if self.issuer_certificate else 1).dump(contents))

    @classmethod
    def load(cls, path: _files.StrPath) -> Self:
        return AUDIT_LOG.load(path, cls._decode)

    @classmethod
    def _decode(cls, document: dict[str, Any]) -> Self:
        nonce, certificate, summary, signature = (
            bytes.fromhex(document[name]) for name in ("nonce", "card_certificate", "summary", "signature")
        )
        installs, events = (tuple(map(bytes.fromhex, document[name])) for name in ("installs", "events"))
        return cls(
            nonce,
            certificate,
            summary,
            signature,
            installs,
            events,
            bytes.fromhex(document.get("issuer_certificate", "")),
        )

    def check(self, authority: x509.Certificate, nonce: bytes | None, card_serial: int | None = None) -> AuditReport:
        """Check the log against the authority's certificate.

        Without the nonce an old export passes too, and without the serial that `personalize` gave, another eSeal's.
        """
        if nonce is not None and nonce != self.nonce:
            raise _false("it was made for another nonce, so it may be an old one")
        try:
            with reading("the card's certificate"):
                card = load_x509(self.card_certificate)
                # A firmware certificate has no key usage, and a signer's or a DLMS party's has another.
                usage = card.extensions.get_extension_for_class(x509.KeyUsage).value
                if usage != SIGNING or not (is_issued_by(card, authority) or self._is_delegated(card, authority)):
                    raise InputError("not an eSeal's certificate")
        except InputError as error:
            raise _false("its card was not certified by this authority") from error
        if len(self.nonce) != NONCE_LENGTH or not is_signed(
            p256_key(card), self.signature, b"L" + self.nonce + self.summary
        ):
            raise _false("the card's signature does not match")
        if card_serial not in (None, card.serial_number):
            raise _false(f"it comes from another eSeal, {card.serial_number:016X}")
        summary = Summary.parse(self.summary)
        installs = _follow(self.installs, summary.installs_head, summary.installs_count, summary.installs_kept)
        events = _follow(self.events, summary.events_head, summary.events_count, summary.events_kept)
        return AuditReport(name_of(card.subject), card.serial_number, installs, events, summary.only_counted)

    def _is_delegated(self, card: x509.Certificate, authority: x509.Certificate) -> bool:
        issuer, found = load_x509(self.issuer_certificate), delegation_of(self.issuer_certificate)
        may = found and (found.power == "SIGN" or name_of(issuer.subject) == name_of(card.subject))
        is_chain = is_issued_by(issuer, authority) and is_issued_by(card, issuer)
        return bool(may) and is_chain and card.serial_number == serial_of(p256_key(card))


def _false(why: str) -> Refused:
    return Refused(f"the audit log cannot be trusted: {why}", "audit")


def _follow(entries: tuple[bytes, ...], head: bytes, count: int, kept: int) -> tuple[AuditRecord, ...]:
    """Walk a chain back from its signed head."""
    if len(entries) != kept:
        raise _false(f"it has {len(entries)} records where the card signed for {kept}")
    records = []
    for number, entry in zip(range(count, 0, -1), reversed(entries), strict=False):
        if hashlib.sha256(entry).digest() != head:
            raise _false(f"record {number} was changed")
        head = entry[:32]
        records.append(_record(number, entry))
    return tuple(reversed(records))


def _record(number: int, raw: bytes) -> AuditRecord:
    entry = _Entry.parse(raw)
    if entry.event == _APPENDED:
        return AuditRecord(number, "appended", data=raw[_Entry.span("installed_identifier")[0] :][:80])
    if not 0 < entry.event <= len(_EVENTS):
        raise InputError(f"record {number} has the unknown event {entry.event}; upgrade meterseal")
    return AuditRecord(
        number,
        _EVENTS[entry.event - 1],
        "ok" if entry.status == OK else MEANINGS.get(entry.status, ("unknown",))[0],
        entry.authority,
        entry.meter_type,
        entry.serial,
        entry.identifier,
        entry.release,
        entry.installed_identifier,
        entry.installed_release,
    )
