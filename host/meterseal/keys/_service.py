"""The keys of one utility.

A service keeps two secrets: a seed, and the authority's signing key. Every root key, transport key and meter type's key
is the seed's encryption of a label. So the keys never change once a store is made, and one backup is enough.
"""

import hashlib
import os
from typing import Self

from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._errors import InputError, MetersealError
from meterseal.keys._key import BLOCK, Key, PlainKey, Role, Suite

_P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
_LONGEST_SECRET = 1024


def public_test_key(role: Role, suite: Suite = Suite.AES) -> Key:
    """The root of version 0. Everyone knows it."""
    return PlainKey(hashlib.sha256(f"meterseal test key {Role(role)}".encode()).digest()[:BLOCK], suite)


def _label(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()[:BLOCK]


class KeyService:
    """Get one from `open_keys` or `create_keys`, or from `KeyService.in_memory`. Any thread may use it."""

    suites: tuple[Suite, ...] = tuple(Suite)
    """Those in which it has production keys."""

    def __init__(self, seed: Key, authority_key: ec.EllipticCurvePrivateKey, lab: bool) -> None:
        self._seed = seed
        self.authority_key = authority_key
        self._closed = False
        self.lab = lab
        """Only a lab's store wraps its keys under the public transport key."""

    @classmethod
    def in_memory(cls, *, lab: bool = True) -> Self:
        """Fresh keys that are saved nowhere, for tests."""
        return cls(PlainKey(os.urandom(BLOCK)), ec.generate_private_key(ec.SECP256R1()), lab)

    def root(self, role: Role, suite: Suite, version: int) -> Key:
        """The root of a role. Version 0 is the public test key, and 1 to 255 are for production."""
        if not 0 <= version <= 0xFF:
            raise InputError(f"a key version is 0 to 255, not {version}")
        if version == 0:
            return public_test_key(role, suite)
        return self._derive(f"root {Role(role)} {Suite(suite)} {version}", suite)

    def transport_key(self, suite: Suite) -> Key:
        """The secret master key with which an ESAM for the field is issued."""
        return self._derive(f"transport {Suite(suite)}", suite)

    def close(self) -> None:
        """Give up the token, if there is one. No secret key can be had from a closed service."""
        self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _derive(self, label: str, suite: Suite = Suite.AES) -> Key:
        """A label's first word is its namespace, and free text comes last, so no two purposes share a label."""
        if self._closed:
            raise MetersealError("the key service is closed")
        return self._seed._derive(_label(label), Suite(suite))

    def _secret(self, label: str, length: int) -> bytes:
        """Bytes for another protocol, the same each time. A short secret is not the start of a longer one."""
        if not 1 <= length <= _LONGEST_SECRET:
            raise InputError(f"a secret has 1 to {_LONGEST_SECRET} bytes, not {length}")
        parts = (self._derive(f"secret {length} {start} {label}").value() for start in range(0, length, BLOCK))
        return b"".join(parts)[:length]

    def meter_type_key(self, meter_type: str) -> ec.EllipticCurvePrivateKey:
        """What an eSeal of this meter type decrypts digests with."""
        return _p256(b"".join(self._derive(f"meter type {part} {meter_type}").value() for part in range(3)))

    def dlms_keys(self, title: bytes) -> tuple[bytes, bytes, bytes]:
        """One meter's encryption key, authentication key and HLS secret, by its system title."""
        secrets = self._secret(f"dlms meter {title.hex()}", 48)
        return secrets[:16], secrets[16:32], secrets[32:]

    def broadcast_keys(self) -> tuple[bytes, bytes]:
        """The DLMS encryption and authentication keys that all meters share."""
        secrets = self._secret("dlms broadcast", 32)
        return secrets[:16], secrets[16:]

    def head_end_key(self) -> ec.EllipticCurvePrivateKey:
        """What the head-end signs and agrees keys with."""
        return _p256(self._secret("dlms head-end", 48))


def _p256(secret: bytes) -> ec.EllipticCurvePrivateKey:
    """From 384 bits, so that the reduction leaves no bias worth the name (FIPS 186-4 B.4.1)."""
    return ec.derive_private_key(int.from_bytes(secret) % (_P256_ORDER - 1) + 1, ec.SECP256R1())
