"""Opens DLMS protection with the client's keys, as a listener who is neither party."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._errors import InputError
from meterseal._explaining import Fields, Notes, hexed
from meterseal._x509 import load_x509, p256_key
from meterseal.dlms import Credentials, _crypto
from meterseal.dlms._crypto import CipherKey
from meterseal.dlms._envelopes import (
    AUTHENTICATED,
    BROADCAST_KEY,
    ENCRYPTED,
    GLOBAL_KEY_INFO,
    STATIC_AGREEMENT,
    GeneralCiphering,
    GeneralSigning,
    GlobalCiphering,
)
from meterseal.dlms._protection import Protection, broadcast_key
from meterseal.dlms._trust import PeerKey
from meterseal.dlms._wire import Unacceptable


class _Missing(Exception):
    """What it would take to check."""


class Knowledge(NamedTuple):
    """What a listener was given."""

    credentials: Callable[[bytes], Credentials | None] | None
    server: bytes
    certificates: Callable[[bytes], Fields]


class Parties:
    """The two ends of one association. A tag is called wrong only once another has fitted the same key store."""

    def __init__(self, keys: Knowledge, client: bytes = b"", server: bytes = b"") -> None:
        self.client, self.server = client, server
        self._keys = keys
        self._public: dict[bool, ec.EllipticCurvePublicKey] = {}
        self._proved = False
        self._shared_secret = b""

    def certified(self, is_server: bool, der: bytes) -> None:
        self._public[is_server], self._shared_secret = p256_key(load_x509(der)), b""

    def _find(self, title: bytes) -> Credentials | None:
        if not self._keys.credentials:
            raise _Missing("there is no key store")
        return self._keys.credentials(title)

    def _any_credentials(self) -> Credentials:
        """For what all meters share: the broadcast key, and the client's title."""
        if not (credentials := self._find(b"")):
            raise _Missing("there are no keys")
        return credentials

    def _credentials(self, title: bytes) -> Credentials:
        credentials = self._find(title)
        if not title:
            raise _Missing("the meter's system title was not seen")
        if not credentials:
            raise _Missing(f"the key store has no keys for the system title {hexed(title)}")
        return credentials

    def open(self, notes: Notes, into: Fields, envelope: GlobalCiphering | GeneralCiphering) -> bytes | None:
        content = envelope.content
        if not content.control & AUTHENTICATED:
            into["tag_check"] = "unchecked: the APDU has no tag"
            if not content.control & ENCRYPTED:
                return content.text
            if not self._proved:  # nothing would show that the key is wrong
                return None
        try:
            plain, name = self._decipher(notes.is_reply, envelope)
        except _Missing as missing:
            into["tag_check"] = f"unchecked: {missing}"
        except Unacceptable as error:
            if self._proved and not content.control & BROADCAST_KEY:
                into["tag_check"] = f"wrong: {error}"
                notes.problems.append(str(error))
            else:
                into["tag_check"] = "unchecked: the key store's key does not fit, and may not be this meter's"
        else:
            self._proved |= not content.control & BROADCAST_KEY
            into.setdefault("tag_check", f"right: made with {name}")
            return plain
        return None if content.control & ENCRYPTED else content.text[: -_crypto.TAG_SIZE]

    def _decipher(self, is_reply: bool, envelope: GlobalCiphering | GeneralCiphering) -> tuple[bytes, str]:
        content, server = envelope.content, self.server or self._keys.server
        shared = self._any_credentials()
        if isinstance(envelope, GeneralCiphering):
            header = envelope.header
            sender, meter = (
                header.originator,
                header.recipient if header.originator == shared.title else header.originator,
            )
            headers = [header.encode(), b""]
        else:
            sender = envelope.title or (server if is_reply else self.client or shared.title)
            meter, headers = sender if sender and self._find(sender) else server, [b""]
        credentials = shared if content.control & BROADCAST_KEY else self._credentials(meter)
        if len(sender) != _crypto.TITLE_SIZE:
            raise _Missing("the sender's system title does not have 8 bytes")
        if content.control & BROADCAST_KEY:
            key, name = broadcast_key(credentials), "the broadcast key"
        elif isinstance(envelope, GlobalCiphering) or envelope.key_info in GLOBAL_KEY_INFO:
            key = CipherKey(credentials.encryption_key, credentials.authentication_key)
            name = f"the global key of {hexed(meter)}"
        elif envelope.key_info == STATIC_AGREEMENT:
            agreed = _crypto.agreed_key(self._secret(credentials, meter), envelope.header)
            key, name = CipherKey(agreed, credentials.authentication_key), f"the key agreed with {hexed(meter)}"
        else:
            raise _Missing("the key is neither the global one nor agreed by C(0e, 2s)")
        try:
            return key.open(content, sender, headers[0]), name
        except Unacceptable:
            if len(headers) == 1:
                raise
        return key.open(content, sender, headers[1]), f"{name}, with the header left out of the AAD"

    def _secret(self, credentials: Credentials, meter: bytes) -> bytes:
        if True not in self._public or meter != self.server or not credentials.private_key:
            raise _Missing("the meter's certificate, which comes in the AARE, was not seen")
        if not self._shared_secret:
            self._shared_secret = credentials.private_key.exchange(ec.ECDH(), self._public[True])
        return self._shared_secret

    def verify(self, notes: Notes, into: Fields, envelope: GeneralSigning) -> None:
        signer = envelope.header.originator
        key = self._public.get(signer == self.server) if signer in (self.client, self.server) else None
        if key is None:
            into["signature_check"] = "unchecked: the signer's certificate was not seen"
        elif _crypto.is_signed(key, envelope.header.encode() + envelope.content, envelope.signature):
            into["signature_check"] = f"right: made with the key in the certificate of {hexed(signer)}"
        else:
            into["signature_check"] = "wrong"
            notes.problems.append(f"the signature does not fit the certificate of {hexed(signer)}")

    def check_hls(self, notes: Notes, into: Fields, mechanism: int, answer: object, asked: bytes, own: bytes) -> None:
        """`asked` is the challenge that is answered, and `own` that of the party who answers."""
        try:
            credentials = self._credentials(self.server)
            listener, speaker = (self.client, self.server) if notes.is_reply else (self.server, self.client)
            protection = Protection(replace(credentials, title=listener, peer_title=speaker), "standard", speaker)
            if key := self._public.get(notes.is_reply):
                protection.peer_key = PeerKey(key, may_agree=False)
            is_right = protection.is_hls_answer(mechanism, answer, asked, own)
        except (_Missing, InputError) as missing:
            into["answer_check"] = f"unchecked: {missing}"
            return
        if is_right:
            into["answer_check"] = f"right: HLS {mechanism}"
        elif self._proved or mechanism == 7:
            into["answer_check"] = "wrong"
            notes.problems.append(f"the answer to the challenge of HLS {mechanism} is wrong")
        else:
            into["answer_check"] = "unchecked: the key store's key does not fit, and may not be this meter's"
