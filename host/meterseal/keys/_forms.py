"""The three forms of keys.json. Parsing one needs no secret; opening it may."""

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._errors import InputError
from meterseal.keys._key import BLOCK, PlainKey
from meterseal.keys._passphrase import Sealed
from meterseal.keys._service import KeyService

if TYPE_CHECKING:
    from meterseal.keys._token import Token

_SCALAR = 32
ID_SIZE = 16


@dataclass(frozen=True)
class Plain:
    name: ClassVar[str] = "plain"
    lab: bool
    secrets: bytes = field(repr=False)
    """The seed, then the authority's private scalar."""

    @classmethod
    def fresh(cls, lab: bool) -> Self:
        keys = KeyService.in_memory()
        return cls(lab, keys._seed.value() + keys.authority_key.private_numbers().private_value.to_bytes(_SCALAR))

    @classmethod
    def parse(cls, document: dict[str, Any]) -> Self:
        plain = cls(_lab(document), bytes.fromhex(document[cls.name]))
        if len(plain.secrets) != BLOCK + _SCALAR:
            raise ValueError("the secrets have the wrong length")
        plain.service()  # a scalar out of range is damage too
        return plain

    def dump(self) -> dict[str, Any]:
        return {"lab": self.lab, self.name: self.secrets.hex()}

    def protect(self, passphrase: str) -> "Protected":
        return Protected(self.lab, Sealed.of(self.secrets, passphrase, _context(self.lab)))

    def service(self) -> KeyService:
        authority_key = ec.derive_private_key(int.from_bytes(self.secrets[BLOCK:]), ec.SECP256R1())
        return KeyService(PlainKey(self.secrets[:BLOCK]), authority_key, self.lab)


@dataclass(frozen=True)
class Protected:
    name: ClassVar[str] = "passphrase"
    lab: bool
    sealed: Sealed

    @classmethod
    def parse(cls, document: dict[str, Any]) -> Self:
        return cls(_lab(document), Sealed.parse(document[cls.name], BLOCK + _SCALAR))

    def dump(self) -> dict[str, Any]:
        return {"lab": self.lab, self.name: self.sealed.dump()}

    def unlock(self, passphrase: str, path: Path) -> Plain:
        secrets = self.sealed.open(passphrase, _context(self.lab))
        if secrets is None:
            raise InputError(f"wrong passphrase for the key store {path}, or the file has been edited")
        return Plain(self.lab, secrets)


@dataclass(frozen=True)
class InToken:
    name: ClassVar[str] = "pkcs11"
    module: str
    token: str
    seed_id: bytes
    authority_id: bytes

    @classmethod
    def parse(cls, document: dict[str, Any]) -> Self:
        fields = document[cls.name]
        module, token = fields["module"], fields["token"]
        ids = bytes.fromhex(fields["seed_id"]), bytes.fromhex(fields["authority_id"])
        if not isinstance(token, str) or not module.isprintable() or {len(id) for id in ids} != {ID_SIZE}:
            raise ValueError("a field has the wrong form")
        return cls(module, token, *ids)

    def dump(self) -> dict[str, Any]:
        ids = {"seed_id": self.seed_id.hex(), "authority_id": self.authority_id.hex()}
        return {self.name: {"module": self.module, "token": self.token, **ids}}

    def log_in(self, pin: Callable[[], str]) -> "Token":
        if importlib.util.find_spec("pkcs11") is None:
            raise InputError('keys in a PKCS#11 token need the extra `hsm`; run `pip install "meterseal[hsm]"`')
        from meterseal.keys._token import Token

        return Token(self.module, self.token, pin)


Form = Plain | Protected | InToken


def parse(document: dict[str, Any]) -> Form:
    (form,) = (form for form in (Plain, Protected, InToken) if form.name in document)
    return form.parse(document)


def _lab(document: dict[str, Any]) -> bool:
    if not isinstance(lab := document["lab"], bool):
        raise TypeError("lab is true or false")
    return lab


def _context(lab: bool) -> bytes:
    """A lab's store wraps its keys under a public one, so the flag is authenticated with them."""
    return b"meterseal key store, lab " + (b"true" if lab else b"false")
