"""The three forms of keys.json. Parsing one needs no secret; opening it may."""

import importlib.util
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, get_args

from meterseal._errors import InputError
from meterseal.keys._contents import SEEDS, USES, Contents, Party
from meterseal.keys._key import BLOCK
from meterseal.keys._passphrase import Sealed
from meterseal.keys._service import KeyService

if TYPE_CHECKING:
    from meterseal.keys._token import Token

ID_SIZE = 16
_SCALAR = 32
_NEEDED = {"all": ("seed", "root"), "root": ("root",), "utility": ("seed",)}


@dataclass(frozen=True)
class Plain:
    name: ClassVar[str] = "plain"
    contents: Contents

    @classmethod
    def parse(cls, document: dict[str, Any]) -> Self:
        stored = document[cls.name]
        secrets = _two_secrets(bytes.fromhex(stored)) if document["version"] == 1 else _from_hex(stored)
        return cls(_checked(replace(_public(document), secrets=secrets)))

    def dump(self) -> dict[str, Any]:
        return _facts(self.contents) | {self.name: _to_hex(self.contents.secrets)}


@dataclass(frozen=True)
class Protected:
    """All but the secrets is in the clear, and is authenticated with them: a lab's keys go under a public one."""

    name: ClassVar[str] = "passphrase"
    contents: Contents
    sealed: Sealed
    version: int = 2

    @classmethod
    def of(cls, contents: Contents, passphrase: str) -> Self:
        sealed = Sealed.of(json.dumps(_to_hex(contents.secrets)).encode(), passphrase, _context(contents, 2))
        return cls(replace(contents, secrets={}), sealed)

    @classmethod
    def parse(cls, document: dict[str, Any]) -> Self:
        size = BLOCK + _SCALAR if document["version"] == 1 else None
        return cls(_public(document), Sealed.parse(document[cls.name], size), document["version"])

    def dump(self) -> dict[str, Any]:
        return _facts(self.contents) | {self.name: self.sealed.dump()}

    def unlock(self, passphrase: str, path: Path) -> Contents:
        opened = self.sealed.open(passphrase, _context(self.contents, self.version))
        if opened is None:
            raise InputError(f"wrong passphrase for the key store {path}, or the file has been edited")
        secrets = _two_secrets(opened) if self.version == 1 else _from_hex(json.loads(opened))
        return replace(self.contents, secrets=secrets)


@dataclass(frozen=True)
class InToken:
    """An authority's secrets for meter types lie in the file, since it asks nothing of its token but ECDSA."""

    name: ClassVar[str] = "pkcs11"
    contents: Contents
    module: str
    token: str

    @classmethod
    def parse(cls, document: dict[str, Any]) -> Self:
        fields = document[cls.name]
        module, token = fields["module"], fields["token"]
        if document["version"] == 1:
            document = {"lab": False} | document  # the token says
            fields = {"ids": {"seed": fields["seed_id"], "root": fields["authority_id"]}, "secrets": {}}
        ids, secrets = _from_hex(fields["ids"]), _from_hex(fields["secrets"])
        well_named = set(ids) <= {"seed", *USES} and {len(id) for id in ids.values()} <= {ID_SIZE}
        if not isinstance(token, str) or not module.isprintable() or not well_named:
            raise ValueError("a field has the wrong form")
        return cls(_checked(replace(_public(document), ids=ids, secrets=secrets)), module, token)

    def dump(self) -> dict[str, Any]:
        held = {"ids": _to_hex(self.contents.ids), "secrets": _to_hex(self.contents.secrets)}
        return _facts(self.contents) | {self.name: {"module": self.module, "token": self.token, **held}}

    def log_in(self, pin: Callable[[], str]) -> "Token":
        if importlib.util.find_spec("pkcs11") is None:
            raise InputError('keys in a PKCS#11 token need the extra `hsm`; run `pip install "meterseal[hsm]"`')
        from meterseal.keys._token import Token

        return Token(self.module, self.token, pin)


Form = Plain | Protected | InToken


def parse(document: dict[str, Any]) -> Form:
    (form,) = (form for form in (Plain, Protected, InToken) if form.name in document)
    return form.parse(document)


def _to_hex(values: Mapping[str, bytes]) -> dict[str, str]:
    return {name: value.hex() for name, value in values.items()}


def _from_hex(values: dict[str, str]) -> dict[str, bytes]:
    return {name: bytes.fromhex(value) for name, value in values.items()}


def _two_secrets(joined: bytes) -> dict[str, bytes]:
    return {"seed": joined[:BLOCK], "root": joined[BLOCK:]}


def _facts(contents: Contents) -> dict[str, Any]:
    facts = {name: getattr(contents, name) for name in ("party", "lab", "one_seed", "lane")}
    return facts | {"certificates": _to_hex(contents.certificates)}


def _public(document: dict[str, Any]) -> Contents:
    if document["version"] == 1:
        document = _facts(Contents(one_seed=True)) | {"lab": document["lab"]}
    party, lab, one_seed, lane = (document[name] for name in ("party", "lab", "one_seed", "lane"))
    if party not in get_args(Party) or (type(lab), type(one_seed), type(lane)) != (bool, bool, int):
        raise ValueError("a field has the wrong form")
    return Contents(party, lab, one_seed, lane, _from_hex(document["certificates"]))


def _checked(contents: Contents) -> Contents:
    sizes = dict.fromkeys(SEEDS, BLOCK) | dict.fromkeys(USES, _SCALAR)
    for name in sizes.keys() & contents.secrets.keys():
        if len(contents.secrets[name]) != sizes[name]:
            raise ValueError("a secret has the wrong length")
        KeyService._of(contents)._object(name)  # a scalar out of range is damage too
    if not all(map(contents.holds, _NEEDED.get(contents.party, ()))):
        raise ValueError("a secret is missing")
    return contents


def _context(contents: Contents, version: int) -> bytes:
    if version == 1:
        return b"meterseal key store, lab " + (b"true" if contents.lab else b"false")
    return b"meterseal key store 2 " + json.dumps(_facts(contents), sort_keys=True).encode()
