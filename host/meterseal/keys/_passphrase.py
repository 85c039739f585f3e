"""Bytes under a passphrase: scrypt (RFC 7914) makes the key, and AES-256-GCM protects them."""

import os
import unicodedata
from dataclasses import dataclass
from typing import Any, Self

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from meterseal._errors import InputError, MetersealError

_SALT, _NONCE, _TAG = 16, 12, 16


@dataclass(frozen=True)
class Cost:
    """scrypt's parameters. They come from a file, so they are held to 1 GiB and 8 times the default's work."""

    n: int = 1 << 17
    r: int = 8
    p: int = 1

    def __post_init__(self) -> None:
        n, r, p = self.n, self.r, self.p
        if any(type(number) is not int for number in (n, r, p)):
            raise TypeError("scrypt's parameters are whole numbers")
        if n < 1 << 14 or n.bit_count() != 1 or r < 8 or p < 1 or n * r * p > 1 << 23:
            raise ValueError("scrypt's parameters are out of bounds")

    def cipher(self, passphrase: str, salt: bytes) -> AESGCM:
        try:
            # Keyboards and systems disagree on whether an accent is a letter of its own.
            text = unicodedata.normalize("NFC", passphrase).encode()
        except UnicodeError:
            raise InputError("the passphrase is not valid Unicode; check the terminal's encoding") from None
        try:
            return AESGCM(Scrypt(salt, 32, self.n, self.r, self.p).derive(text))
        except MemoryError as error:
            raise MetersealError(f"the passphrase needs {self.n * self.r >> 13} MiB of free memory") from error


@dataclass(frozen=True)
class Sealed:
    """`context` is not stored here, but the bytes open only with the one that they were sealed with."""

    cost: Cost
    salt: bytes
    nonce: bytes
    ciphertext: bytes

    @classmethod
    def of(cls, plain: bytes, passphrase: str, context: bytes) -> Self:
        if not passphrase:
            raise InputError("a passphrase cannot be empty")
        cost, salt, nonce = Cost(), os.urandom(_SALT), os.urandom(_NONCE)
        return cls(cost, salt, nonce, cost.cipher(passphrase, salt).encrypt(nonce, plain, context))

    def open(self, passphrase: str, context: bytes) -> bytes | None:
        """None for a wrong passphrase, which cannot be told from altered bytes."""
        try:
            return self.cost.cipher(passphrase, self.salt).decrypt(self.nonce, self.ciphertext, context)
        except InvalidTag:
            return None

    def dump(self, *, without_ciphertext: bool = False) -> dict[str, Any]:
        return {
            "scrypt": {**vars(self.cost), "salt": self.salt.hex()},
            "aes_gcm": {"nonce": self.nonce.hex(), "ciphertext": "" if without_ciphertext else self.ciphertext.hex()},
        }

    @classmethod
    def parse(cls, fields: dict[str, Any], size: int | None = None, ciphertext: bytes = b"") -> Self:
        scrypt, gcm = fields["scrypt"], fields["aes_gcm"]
        salt, nonce, stored = map(bytes.fromhex, (scrypt["salt"], gcm["nonce"], gcm["ciphertext"]))
        ciphertext = stored or ciphertext
        if (len(salt), len(nonce)) != (_SALT, _NONCE) or size not in (None, len(ciphertext) - _TAG):
            raise ValueError("a field has the wrong length")
        return cls(Cost(scrypt["n"], scrypt["r"], scrypt["p"]), salt, nonce, ciphertext)
