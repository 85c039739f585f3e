"""The keys of one party.

Every root key, transport key, meter type's key and DLMS key is a seed's encryption of a label. So those never change
once a store is made. A party that may have only some of them is given a seed further down, or just their values.
"""

import hashlib
import os
from collections.abc import Callable
from typing import Any, Self

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._errors import InputError, MetersealError, Refused
from meterseal._x509 import p256_key, point
from meterseal.keys._contents import JOBS, SEEDS, Contents, Job, Party, Use, fresh_secret, require
from meterseal.keys._key import BLOCK, Key, PlainKey, Role, Suite

_P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
_LONGEST_SECRET = 1024


def public_test_key(role: Role, suite: Suite = Suite.AES) -> Key:
    """The root of version 0. Everyone knows it."""
    return PlainKey(hashlib.sha256(f"meterseal test key {Role(role)}".encode()).digest()[:BLOCK], suite)


def _label(text: str) -> bytes:
    """A label's first word is its namespace, and free text comes last, so no two purposes share a label."""
    return hashlib.sha256(text.encode()).digest()[:BLOCK]


class KeyService:
    """Get one from `open_keys` or `create_keys`, or from `KeyService.in_memory`. Any thread may use it.

    A key that is another party's raises `Refused`, with the reason "wrong-home".
    """

    _suites: tuple[Suite, ...] = tuple(Suite)

    def __init__(self, seed: Key, authority_key: ec.EllipticCurvePrivateKey, lab: bool) -> None:
        self._take_over(Contents(lab=lab, one_seed=True), {"seed": seed, "root": authority_key})

    def _take_over(self, contents: Contents, objects: dict[str, Any]) -> None:
        self._contents = contents
        self._objects = objects
        self._write_back: Callable[[Contents], None] = lambda _: None
        self._closed = False
        self.lab: bool = contents.lab
        """Only a lab's store wraps its keys under the public transport key."""

    @classmethod
    def _of(cls, contents: Contents) -> Self:
        service = cls.__new__(cls)
        service._take_over(contents, {})
        return service

    @classmethod
    def in_memory(cls, *, lab: bool = True) -> Self:
        """Fresh keys of all parties that are saved nowhere, for tests."""
        return cls._of(Contents(lab=lab, secrets={"seed": os.urandom(BLOCK), "root": fresh_secret("root")}))

    @property
    def party(self) -> Party:
        return self._contents.party

    @property
    def suites(self) -> tuple[Suite, ...]:
        """Those in which it has production keys for ESAMs."""
        return self._suites if self._holds("seed") else ()

    @property
    def derives_inside(self) -> bool:
        """Whether derived keys stay in a token. Only one with CKM_AES_ECB_ENCRYPT_DATA can keep them."""
        return False

    @property
    def transport_by_meter(self) -> bool:
        """Whether a guarded ESAM's transport key is diversified. A store of version 1 has ESAMs that share one."""
        return not self._contents.one_seed if self._holds("seed") else bool(self.certificate("transport by meter"))

    @property
    def counter_lane(self) -> int:
        """For `dlms.Credentials`."""
        return self._contents.lane

    def may(self, job: Job) -> bool:
        return self.party in ("all", *JOBS[job][1])

    def require(self, job: Job) -> None:
        """Raise `Refused`, saying whose job it is, unless it is this party's."""
        require(self.party, job)

    def root(self, role: Role, suite: Suite, version: int) -> Key:
        """The root of a role. Version 0 is the public test key, and 1 to 255 are for production."""
        if not 0 <= version <= 0xFF:
            raise InputError(f"a key version is 0 to 255, not {version}")
        if version == 0:
            return public_test_key(role, suite)
        self.require("sell")
        return self._derive(f"root {Role(role)} {Suite(suite)} {version}", suite)

    def transport_key(self, suite: Suite) -> Key:
        """The secret master key with which an ESAM for the field is issued."""
        self.require("issue")
        label = f"transport {Suite(suite)}"
        if self._holds("seed"):
            return self._derive(label, suite)
        advice = "the utility adds it with `meterseal keys export --role factory`"
        return PlainKey(self._given(label, f"transport key for {Suite(suite).upper()}; {advice}"), suite)

    def signing_key(self, use: Use) -> ec.EllipticCurvePrivateKey:
        if use == "root":
            self.require("delegate")
        if not self._holds(use):
            message = "the root is offline; name its folder with --root" if use == "root" else f"there is no {use} key"
            raise Refused(message, "no-key")
        key: ec.EllipticCurvePrivateKey = self._object(use)
        return key

    def certificate(self, name: str) -> bytes:
        """In DER, or empty: of the "signer", "utility", "head-end", "former" DLMS CA, or "factory METER-TYPE"."""
        return self._contents.certificates.get(name, b"")

    def trusts(self, authority: x509.Certificate) -> bool:
        """Whether this is the root that the store was made for."""
        own = point(self._object("root").public_key()) if self._holds("root") else self.certificate("root key")
        return own == point(p256_key(authority))

    def meter_type_key(self, meter_type: str) -> ec.EllipticCurvePrivateKey:
        """What an eSeal of this meter type decrypts digests with."""
        self.require("personalise")
        return _p256(self._type_secret(meter_type))

    def dlms_keys(self, title: bytes) -> tuple[bytes, bytes, bytes]:
        """One meter's encryption key, authentication key and HLS secret, by its system title."""
        secrets = self._dlms_secret(f"dlms meter {title.hex()}", 48)
        return secrets[:16], secrets[16:32], secrets[32:]

    def broadcast_keys(self) -> tuple[bytes, bytes]:
        """The DLMS encryption and authentication keys that all meters share."""
        secrets = self._dlms_secret("dlms broadcast", 32)
        return secrets[:16], secrets[16:]

    def head_end_key(self) -> ec.EllipticCurvePrivateKey:
        """What the head-end signs and agrees keys with."""
        return _p256(self._dlms_secret("dlms head-end", 48))

    def close(self) -> None:
        """Give up the token, if there is one. No secret key can be had from a closed service."""
        self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _holds(self, name: str) -> bool:
        return name in self._objects or self._contents.holds(name)

    def _object(self, name: str) -> Any:
        """A seed as a `Key`, or a signing key."""
        if name not in self._objects:
            secret = self._contents.secrets[name]
            is_seed = name in SEEDS
            self._objects[name] = (
                PlainKey(secret) if is_seed else ec.derive_private_key(int.from_bytes(secret), ec.SECP256R1())
            )
        return self._objects[name]

    def _require_open(self) -> None:
        if self._closed:
            raise MetersealError("the key service is closed")

    def _given(self, label: str, lacking: str) -> bytes:
        self._require_open()
        if label not in self._contents.secrets:
            raise Refused(f"this home has no {lacking}", "no-key")
        return self._contents.secrets[label]

    def _seed(self, name: str = "seed") -> Key:
        self._require_open()
        if name != "seed" and not self._holds(name):
            return self._seed() if self._contents.one_seed else self._seed()._derive(_label(name), Suite.AES)
        key: Key = self._object(name)
        return key

    def _derive(self, label: str, suite: Suite = Suite.AES, seed: str = "seed") -> Key:
        return self._seed(seed)._derive(_label(label), Suite(suite))

    def _secret(self, label: str, length: int, seed: str = "seed") -> bytes:
        """Bytes for another protocol, the same each time. A short secret is not the start of a longer one."""
        if not 1 <= length <= _LONGEST_SECRET:
            raise InputError(f"a secret has 1 to {_LONGEST_SECRET} bytes, not {length}")
        parts = (self._derive(f"secret {length} {at} {label}", seed=seed).value() for at in range(0, length, BLOCK))
        return b"".join(parts)[:length]

    def _dlms_secret(self, label: str, length: int) -> bytes:
        self.require("update")
        if self._holds("seed") or self._holds("dlms seed"):
            return self._secret(label, length, "dlms seed")
        return self._given(label, "keys for this meter; run `meterseal keys export` again, with it on the list")

    def _type_secret(self, meter_type: str) -> bytes:
        if self._holds("seed") or self._holds("type seed"):
            return b"".join(self._derive(f"meter type {n} {meter_type}", seed="type seed").value() for n in range(3))
        advice = "the authority adds it with `meterseal keys export --role factory`"
        if self.party == "authority":
            advice = "if it has eSeals, repeat `meterseal keys split` with it; if not, run `meterseal keys new-type`"
        return self._given(f"meter type {meter_type}", f"key for the meter type {meter_type}; {advice}")

    def _change(self, contents: Contents) -> None:
        """The file first, so that nothing is used which a crash would lose."""
        self._write_back(contents)
        kept = (*self._contents.secrets.items(), *self._contents.ids.items())
        for name, value in kept:
            if contents.secrets.get(name, contents.ids.get(name)) != value:
                self._objects.pop(name, None)
        self._contents = contents

    def _renew(self, use: Use, certify: Callable[[ec.EllipticCurvePrivateKey], bytes], contents: Contents) -> None:
        """A new signing key takes effect together with its certificate, and with these contents."""
        secret = fresh_secret(use)
        certificate = certify(ec.derive_private_key(int.from_bytes(secret), ec.SECP256R1()))
        self._change(contents.adding(secrets={use: secret}, certificates={use: certificate}))


def _p256(secret: bytes) -> ec.EllipticCurvePrivateKey:
    """From 384 bits, so that the reduction leaves no bias worth the name (FIPS 186-4 B.4.1)."""
    return ec.derive_private_key(int.from_bytes(secret) % (_P256_ORDER - 1) + 1, ec.SECP256R1())
