"""The recipes of the security suites: GCM under a security control byte, the agreed key, and ECDSA as r ‖ s."""

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature, encode_dss_signature
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.concatkdf import ConcatKDFHash

from meterseal.dlms._aria import AriaGcm
from meterseal.dlms._envelopes import AUTHENTICATED, COMPRESSED, ENCRYPTED, SUITE, Content, Header
from meterseal.dlms._wire import Unacceptable, counted

AES_SUITE, AES_ECC_SUITE, ARIA_SUITE = 0, 1, 15
KEY_SIZE, TAG_SIZE, SIGNATURE_SIZE, TITLE_SIZE = 16, 12, 64, 8

_AES_GCM_128 = bytes.fromhex("60857405080300")
_ECDSA = ec.ECDSA(hashes.SHA256())


class _AesGcm:
    def __init__(self, key: bytes, tag_size: int) -> None:
        self._aead, self._algorithm, self._tag_size = AESGCM(key), algorithms.AES(key), tag_size

    def encrypt(self, iv: bytes, plain: bytes, aad: bytes) -> bytes:
        return self._aead.encrypt(iv, plain, aad)[: len(plain) + self._tag_size]

    def decrypt(self, iv: bytes, text: bytes, tag: bytes, aad: bytes) -> bytes | None:
        # AESGCM is quicker, but checks only whole tags.
        context = Cipher(self._algorithm, modes.GCM(iv, tag, self._tag_size)).decryptor()
        context.authenticate_additional_data(aad)
        try:
            return context.update(text) + context.finalize()
        except InvalidTag:
            return None


class CipherKey:
    """An encryption key and the authentication key that goes with it. `title` is always the sender's."""

    def __init__(self, key: bytes, authentication_key: bytes) -> None:
        self._key, self._authentication_key = key, authentication_key
        self._ciphers: dict[int, _AesGcm | AriaGcm] = {}

    def _cipher(self, control: int) -> _AesGcm | AriaGcm:
        suite = control & (SUITE | COMPRESSED)
        if suite not in self._ciphers:
            if suite not in (AES_SUITE, AES_ECC_SUITE, ARIA_SUITE):
                raise Unacceptable(f"the security control {control:02X} is not supported", "policy")
            self._ciphers[suite] = (AriaGcm if suite == ARIA_SUITE else _AesGcm)(self._key, TAG_SIZE)
        return self._ciphers[suite]

    def seal(self, control: int, title: bytes, counter: int, plain: bytes, header: bytes = b"") -> Content:
        cipher, iv = self._cipher(control), title + counter.to_bytes(4)
        aad = bytes([control]) + self._authentication_key + header
        if not control & ENCRYPTED:
            return Content(control, counter, plain + cipher.encrypt(iv, b"", aad + plain))
        text = cipher.encrypt(iv, plain, aad)
        return Content(control, counter, text if control & AUTHENTICATED else text[:-TAG_SIZE])

    def open(self, content: Content, title: bytes, header: bytes = b"") -> bytes:
        """Whether the security control is strong enough is for the caller to say."""
        control = content.control
        cipher, iv = self._cipher(control), title + content.counter.to_bytes(4)
        if not control & AUTHENTICATED:
            return cipher.encrypt(iv, content.text, b"")[:-TAG_SIZE] if control & ENCRYPTED else content.text
        if len(content.text) < TAG_SIZE:
            raise Unacceptable("the ciphered content is shorter than its tag")
        text, tag = content.text[:-TAG_SIZE], content.text[-TAG_SIZE:]
        aad = bytes([control]) + self._authentication_key + header
        plain = cipher.decrypt(iv, text, tag, aad) if control & ENCRYPTED else cipher.decrypt(iv, b"", tag, aad + text)
        if plain is None:
            raise Unacceptable("the authentication tag is wrong", "bad-tag")
        return plain if control & ENCRYPTED else text


def agreed_key(shared_secret: bytes, header: Header) -> bytes:
    """C(0e, 2s): the single-step KDF of NIST SP 800-56A, with the transaction-id as the nonce."""
    other = _AES_GCM_128 + header.originator + counted(header.transaction_id) + header.recipient
    return ConcatKDFHash(hashes.SHA256(), KEY_SIZE, other).derive(shared_secret)


def sign(key: ec.EllipticCurvePrivateKey, message: bytes) -> bytes:
    r, s = decode_dss_signature(key.sign(message, _ECDSA))
    return r.to_bytes(32) + s.to_bytes(32)


def is_signed(key: ec.EllipticCurvePublicKey, message: bytes, signature: bytes) -> bool:
    if len(signature) != SIGNATURE_SIZE:
        return False
    try:
        key.verify(
            encode_dss_signature(int.from_bytes(signature[:32]), int.from_bytes(signature[32:])), message, _ECDSA
        )
    except InvalidSignature:
        return False
    return True
