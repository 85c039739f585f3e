"""Putting protection on an APDU and taking it off, between two parties. Both roles use it; counters are theirs."""

import hashlib
import hmac
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from cryptography.hazmat.primitives.asymmetric import ec

from meterseal.dlms import _crypto
from meterseal.dlms._crypto import SIGNATURE_SIZE, TAG_SIZE, CipherKey
from meterseal.dlms._envelopes import (
    AUTHENTICATED,
    BROADCAST_KEY,
    ENCRYPTED,
    GENERAL_GLOBAL,
    GLOBAL_KEY_INFO,
    GLOBAL_TAGS,
    STATIC_AGREEMENT,
    SUITE,
    Content,
    GeneralCiphering,
    GeneralSigning,
    GlobalCiphering,
    Header,
    parse_envelope,
)
from meterseal.dlms._settings import Aad, Credentials
from meterseal.dlms._trust import PeerKey, untrusted
from meterseal.dlms._wire import Unacceptable

Ciphering = Literal["specific", "general-global", "identified", "agreed"]
Signing = Literal["inside", "outside"]
CHALLENGE_SIZE = 32

_BOTH = AUTHENTICATED | ENCRYPTED
_LONGEST_LENGTH = 3


@dataclass(frozen=True)
class Form:
    """How an APDU is protected. "identified" is general-ciphering under the global key."""

    ciphering: Ciphering | None = None
    signing: Signing | None = None
    suite: int = 0

    def overhead(self, transaction_id_size: int) -> int:
        """The most bytes that this protection adds."""
        header = 1 + (1 + transaction_id_size) + 2 * (1 + _crypto.TITLE_SIZE) + 2
        content = _LONGEST_LENGTH + 5 + TAG_SIZE
        size = header + _LONGEST_LENGTH + 1 + SIGNATURE_SIZE if self.signing else 0
        if self.ciphering in ("identified", "agreed"):
            return size + header + len(STATIC_AGREEMENT) + content
        return size + (2 + _crypto.TITLE_SIZE + content if self.ciphering else 0)


@dataclass(frozen=True)
class Opened:
    apdu: bytes
    form: Form
    counter: int
    transaction_id: bytes


def check_challenge(mechanism: int, challenge: bytes | None, allow_short: bool) -> bytes:
    least = 8 if mechanism != 7 else 16 if allow_short else 32
    if challenge is None or not least <= len(challenge) <= 64:
        raise Unacceptable(f"the challenge of HLS {mechanism} must be {least} to 64 bytes", "authentication")
    return challenge


class Protection:
    def __init__(self, credentials: Credentials, aad: Aad, peer_title: bytes = b"") -> None:
        self.peer_title = peer_title
        self.peer_key: PeerKey | None = None
        self._own = credentials
        self._header_in_aad = aad == "standard"
        self._global = CipherKey(credentials.encryption_key, credentials.authentication_key)
        self._agreed: dict[bytes, tuple[bytes, CipherKey]] = {}

    def protect(self, apdu: bytes, form: Form, counter: int = 0, transaction_id: bytes = b"") -> bytes:
        header = Header(transaction_id, self._own.title, self.peer_title)
        if form.signing == "inside":
            apdu = self._sign(apdu, header)
        if form.ciphering:
            apdu = self._cipher(apdu, form, counter, header)
        return self._sign(apdu, header) if form.signing == "outside" else apdu

    def unprotect(self, apdu: bytes) -> Opened:
        """Takes off at most one signature and one ciphering, in either order."""
        ciphering: Ciphering | None = None
        signing: Signing | None = None
        suite, counter, transaction_id = 0, 0, b""
        while envelope := parse_envelope(apdu):
            if signing if isinstance(envelope, GeneralSigning) else ciphering:
                raise Unacceptable("the APDU is protected twice in the same way", "too-large")
            if not isinstance(envelope, GlobalCiphering):
                if (envelope.header.originator, envelope.header.recipient) != (self.peer_title, self._own.title):
                    raise untrusted("the APDU names other parties than those of the association")
                transaction_id = transaction_id or envelope.header.transaction_id
            if isinstance(envelope, GeneralSigning):
                apdu, signing = envelope.content, "inside" if ciphering else "outside"
                if not _crypto.is_signed(self._peer().key, envelope.header.encode() + apdu, envelope.signature):
                    raise Unacceptable("the signature is wrong", "bad-signature")
            else:
                apdu, ciphering = self._decipher(envelope)
                suite, counter = envelope.content.control & SUITE, envelope.content.counter
        return Opened(apdu, Form(ciphering, signing, suite), counter, transaction_id)

    def hls_answer(self, mechanism: int, theirs: bytes, ours: bytes, suite: int, counter: int) -> bytes:
        """f(challenge) of table 1. Only HLS 5 uses the suite and the counter."""
        if mechanism == 5:
            return self._gmac(AUTHENTICATED | suite, self._own.title, counter, theirs)
        message = self._own.title + self.peer_title + theirs + ours
        return self._digest(message) if mechanism == 6 else _crypto.sign(self._private_key(), message)

    def is_hls_answer(self, mechanism: int, answer: object, ours: bytes, theirs: bytes) -> bool:
        if not isinstance(answer, bytes):
            return False
        if mechanism == 5:
            if len(answer) != 5 + TAG_SIZE or answer[0] & ~SUITE != AUTHENTICATED:
                return False
            expected = self._gmac(answer[0], self.peer_title, int.from_bytes(answer[1:5]), ours)
            return hmac.compare_digest(answer, expected)
        message = self.peer_title + self._own.title + ours + theirs
        if mechanism == 6:
            return hmac.compare_digest(answer, self._digest(message))
        return _crypto.is_signed(self._peer().key, message, answer)

    def _gmac(self, control: int, title: bytes, counter: int, challenge: bytes) -> bytes:
        tag = self._global.seal(control, title, counter, challenge).text[-TAG_SIZE:]
        return bytes([control]) + counter.to_bytes(4) + tag

    def _digest(self, message: bytes) -> bytes:
        if self._own.hls_secret is None:
            raise Unacceptable("there is no secret for HLS 6", "policy")
        return hashlib.sha256(self._own.hls_secret + message).digest()

    def _sign(self, apdu: bytes, header: Header) -> bytes:
        return GeneralSigning(header, apdu, _crypto.sign(self._private_key(), header.encode() + apdu)).encode()

    def _cipher(self, apdu: bytes, form: Form, counter: int, header: Header) -> bytes:
        control, title = _BOTH | form.suite, self._own.title
        if form.ciphering in ("specific", "general-global"):
            tag = GLOBAL_TAGS.get(apdu[0], GENERAL_GLOBAL) if form.ciphering == "specific" else GENERAL_GLOBAL
            return GlobalCiphering(tag, self._global.seal(control, title, counter, apdu), title).encode()
        agreed = form.ciphering == "agreed"
        key, info = (self._agreed_key(header), STATIC_AGREEMENT) if agreed else (self._global, GLOBAL_KEY_INFO[1])
        return GeneralCiphering(header, info, key.seal(control, title, counter, apdu, self._aad(header))).encode()

    def _decipher(self, envelope: GlobalCiphering | GeneralCiphering) -> tuple[bytes, Ciphering]:
        content = envelope.content
        _require_control(content, _BOTH)
        if isinstance(envelope, GlobalCiphering):
            if envelope.title not in (b"", self.peer_title):
                raise untrusted("the APDU names another sender than the association")
            general = envelope.tag == GENERAL_GLOBAL
            return self._global.open(content, self.peer_title), "general-global" if general else "specific"
        aad = self._aad(envelope.header)
        if envelope.key_info == STATIC_AGREEMENT:
            return self._agreed_key(envelope.header).open(content, self.peer_title, aad), "agreed"
        if envelope.key_info in GLOBAL_KEY_INFO:
            return self._global.open(content, self.peer_title, aad), "identified"
        raise Unacceptable("the key is neither the global one nor agreed by C(0e, 2s)", "policy")

    def _aad(self, header: Header) -> bytes:
        return header.encode() if self._header_in_aad else b""

    def _agreed_key(self, header: Header) -> CipherKey:
        # Unconfirmed blocks share a transaction-id, so the last key of each direction is worth keeping.
        last = self._agreed.get(header.originator)
        if last is None or last[0] != header.transaction_id:
            key = CipherKey(_crypto.agreed_key(self._shared_secret, header), self._own.authentication_key)
            last = self._agreed[header.originator] = header.transaction_id, key
        return last[1]

    @cached_property
    def _shared_secret(self) -> bytes:
        if not self._peer().may_agree:
            raise untrusted("the peer's certificate does not allow key agreement")
        return self._private_key().exchange(ec.ECDH(), self._peer().key)

    def _peer(self) -> PeerKey:
        if self.peer_key is None:
            raise untrusted("the association has no trusted certificate of the peer")
        return self.peer_key

    def _private_key(self) -> ec.EllipticCurvePrivateKey:
        if self._own.private_key is None:
            raise Unacceptable("there is no private key to sign or agree with", "policy")
        return self._own.private_key


def _require_control(content: Content, wanted: int) -> None:
    if content.control & ~SUITE != wanted:
        raise Unacceptable(f"the security control is {content.control:02X}, and must be {wanted >> 4:X}x", "policy")


def broadcast_key(credentials: Credentials) -> CipherKey:
    if credentials.broadcast_key is None:
        raise Unacceptable("there is no broadcast key", "policy")
    authentication_key = credentials.broadcast_authentication_key or credentials.authentication_key
    return CipherKey(credentials.broadcast_key, authentication_key)


def seal_broadcast(key: CipherKey, title: bytes, counter: int, apdu: bytes) -> bytes:
    """General-glo-ciphering, because with no association only the APDU can say who sent it."""
    return GlobalCiphering(GENERAL_GLOBAL, key.seal(_BOTH | BROADCAST_KEY, title, counter, apdu), title).encode()


def open_broadcast(credentials: Credentials, apdu: bytes) -> tuple[bytes, int, bytes]:
    """The sender's title, its counter, and the plain APDU."""
    envelope = parse_envelope(apdu)
    if not isinstance(envelope, GlobalCiphering):
        raise Unacceptable("a broadcast must be ciphered with the broadcast key", "policy")
    _require_control(envelope.content, _BOTH | BROADCAST_KEY)
    title = check_title(credentials, envelope.title or credentials.peer_title)
    return title, envelope.content.counter, broadcast_key(credentials).open(envelope.content, title)


def check_title(credentials: Credentials, title: bytes | None) -> bytes:
    if title is None or len(title) != _crypto.TITLE_SIZE:
        raise untrusted("the peer gave no system title of 8 bytes")
    if title == credentials.title or credentials.peer_title not in (None, title):
        raise untrusted(f"{title.hex().upper()} is not the expected peer")
    return title
