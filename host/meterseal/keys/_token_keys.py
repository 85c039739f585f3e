"""Keys that stay in a PKCS#11 token.

The token stores the seed and the signing keys. Any other key is only the list of blocks that leads to it from
the seed. Each operation derives it as a session object and destroys it again, so a token with little memory can serve
any number of meters, and nothing waits for the garbage collector.

Many tokens cannot derive. There the seed enciphers the block, and the result is the same key, but in the host's memory.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, NoReturn, Self

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils
from pkcs11 import Attribute, KeyType, Mechanism, MechanismFlag, ObjectClass, Session

from meterseal._errors import InputError, MetersealError
from meterseal.keys._contents import Contents, Use
from meterseal.keys._forms import ID_SIZE
from meterseal.keys._key import BLOCK, Key, PlainKey, Suite
from meterseal.keys._service import KeyService
from meterseal.keys._token import Token

_P256 = bytes.fromhex("06082A8648CE3D030107")  # the curve's OID, in DER
_POINT = 65
_FOR_A_SEED = (Mechanism.AES_KEY_GEN, Mechanism.AES_CBC)
_FOR_SIGNING = (Mechanism.EC_KEY_PAIR_GEN, Mechanism.ECDSA)
_NAMES = {"seed": "seed", "root": "authority's key", "signer": "signer's key", "utility": "utility's key"}
_GUARDED = {Attribute.PRIVATE: True, Attribute.SENSITIVE: True, Attribute.EXTRACTABLE: False}
_FIXED = {Attribute.PRIVATE: True, Attribute.MODIFIABLE: False}  # stored objects only: SoftHSM2 derives none like it
_USES = MechanismFlag.ENCRYPT | MechanismFlag.DERIVE
# The token says whether a store is a lab's, so that editing keys.json cannot make it one.
_SEED_LABELS = {False: "meterseal seed", True: "meterseal lab seed"}


class TokenKey(Key):
    suite = Suite.AES

    def __init__(self, token: Token, seed: Any, path: tuple[bytes, ...] = (), *, derives: bool = True) -> None:
        self.derives = derives
        self._token = token
        self._seed = seed
        self._path = path

    @contextmanager
    def _object(self) -> Iterator[Any]:
        with self._token.session(), ExitStack() as derived:
            key = self._seed
            for block in self._path:
                key = key.derive_key(
                    KeyType.AES,
                    8 * BLOCK,
                    capabilities=_USES | MechanismFlag.DECRYPT,
                    mechanism=Mechanism.AES_ECB_ENCRYPT_DATA,
                    mechanism_param=block,
                    template=_GUARDED,
                )
                derived.callback(key.destroy)
            yield key

    def _cbc(self, data: bytes, *, encrypt: bool = True) -> bytes:
        with self._object() as key:
            operation = key.encrypt if encrypt else key.decrypt
            return bytes(operation(bytes(data), mechanism=Mechanism.AES_CBC, mechanism_param=bytes(BLOCK)))

    def _derive(self, block: bytes, suite: Suite) -> Key:
        if suite is not Suite.AES:
            raise InputError(
                f"the token {self._token.label!r} lacks SM4 for production keys, as PKCS#11 has no standard SM4 "
                "mechanism; use the suite aes, or a key store in a file"
            )
        if not self.derives:
            return PlainKey(self._cbc(block))
        return TokenKey(self._token, self._seed, (*self._path, bytes(block)))

    def value(self) -> bytes:
        if not self._path:
            raise MetersealError("the seed never leaves the token")
        # No object gives up its value. The parent enciphers the block from which this key is derived.
        return TokenKey(self._token, self._seed, self._path[:-1])._cbc(self._path[-1])


class TokenSigner(ec.EllipticCurvePrivateKey):
    """A signing key, in the form that cryptography's X.509 builder takes."""

    def __init__(self, token: Token, private: Any, public: ec.EllipticCurvePublicKey) -> None:
        self._token = token
        self._private = private
        self._public = public

    def sign(self, data: bytes | bytearray | memoryview, signature_algorithm: Any) -> bytes:
        digest = bytes(data)
        if not isinstance(signature_algorithm.algorithm, utils.Prehashed):  # many tokens lack ECDSA with a hash
            hasher = hashes.Hash(signature_algorithm.algorithm)
            hasher.update(digest)
            digest = hasher.finalize()
        with self._token.session():
            pair = self._private.sign(digest, mechanism=Mechanism.ECDSA)
        half = len(pair) // 2
        return utils.encode_dss_signature(int.from_bytes(pair[:half]), int.from_bytes(pair[half:]))

    def public_key(self) -> ec.EllipticCurvePublicKey:
        return self._public

    @property
    def curve(self) -> ec.EllipticCurve:
        return self._public.curve

    @property
    def key_size(self) -> int:
        return self._public.key_size

    def _refuse(self, *arguments: object, **named: object) -> NoReturn:
        raise MetersealError("the authority's key only signs, and never leaves the token")

    exchange = private_numbers = private_bytes = _refuse

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        return self


class TokenService(KeyService):
    _suites = (Suite.AES,)

    def __init__(self, token: Token, contents: Contents) -> None:
        self._token = token
        objects: dict[str, Any] = {name: self._open(name, id) for name, id in contents.ids.items()}
        with token.session():
            lab = "seed" in objects and objects["seed"]._seed[Attribute.LABEL] == _SEED_LABELS[True]
        self._take_over(replace(contents, lab=lab), objects)

    @property
    def derives_inside(self) -> bool:
        return self._holds("seed") and self._object("seed").derives

    def _open(self, name: str, id: bytes) -> TokenKey | TokenSigner:
        token, what = self._token, _NAMES.get(name, name)
        with token.session() as session:
            key = self._find(session, what, ObjectClass.SECRET_KEY if name == "seed" else ObjectClass.PRIVATE_KEY, id)
            if key[Attribute.EXTRACTABLE] or not key[Attribute.SENSITIVE]:
                raise InputError(f"the token {token.label!r} would let the keys out; they must be non-extractable")
            if name == "seed":
                return TokenKey(token, key, derives=_can_derive(session) and bool(key[Attribute.DERIVE]))
            public = self._find(session, what.replace(" key", " public key"), ObjectClass.PUBLIC_KEY, id)
            point = public[Attribute.EC_POINT][-_POINT:]  # some tokens leave out the OCTET STRING around it
        try:
            return TokenSigner(token, key, ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point))
        except ValueError as error:
            raise InputError(f"the {what} in the token {token.label!r} is not on P-256") from error

    def _find(self, session: Session, what: str, kind: ObjectClass, id: bytes) -> Any:
        found = list(session.get_objects({Attribute.CLASS: kind, Attribute.ID: id}))
        if len(found) != 1:
            problem = "is missing from" if not found else f"is {len(found)} times in"
            raise InputError(f"the {what} (id {id.hex()}) {problem} the token {self._token.label!r}; restore the token")
        return found[0]

    def _renew(self, use: Use, certify: Callable[[ec.EllipticCurvePrivateKey], bytes], contents: Contents) -> None:
        """The key before it stays in the token, since a backup of keys.json may still name it."""
        generate(self._token, {use: (id := os.urandom(ID_SIZE))}, self.lab)
        key: Any = self._open(use, id)
        self._change(contents.adding(ids={use: id}, certificates={use: certify(key)}))
        self._objects[use] = key

    def close(self) -> None:
        super().close()
        self._token.close()


def _can_derive(session: Session) -> bool:
    return Mechanism.AES_ECB_ENCRYPT_DATA in session.token.slot.get_mechanisms()


def generate(token: Token, ids: Mapping[str, bytes], lab: bool) -> None:
    with token.session() as session:
        offered, needed = session.token.slot.get_mechanisms(), _FOR_A_SEED * ("seed" in ids) + _FOR_SIGNING
        if missing := [f"CKM_{mechanism.name}" for mechanism in needed if mechanism not in offered]:
            raise InputError(f"the token {token.label!r} lacks {', '.join(missing)}; use another token")
        with session.token.open(rw=True) as writing:
            for name, id in ids.items():
                if name == "seed":
                    uses = _USES if _can_derive(session) else MechanismFlag.ENCRYPT
                    options = {"label": _SEED_LABELS[lab], "capabilities": uses, "template": _GUARDED | _FIXED}
                    writing.generate_key(KeyType.AES, 8 * BLOCK, id=id, store=True, **options)  # type: ignore[arg-type]
                    continue
                curve = writing.create_domain_parameters(KeyType.EC, {Attribute.EC_PARAMS: _P256}, local=True)
                curve.generate_keypair(
                    id=id,
                    label=f"meterseal {'authority' if name == 'root' else name}",
                    store=True,
                    capabilities=MechanismFlag.SIGN | MechanismFlag.VERIFY,
                    public_template=_FIXED,
                    private_template=_GUARDED | _FIXED,
                )


def destroy(token: Token, *ids: bytes) -> None:
    with token.session() as session, session.token.open(rw=True) as writing:
        for id in ids:
            for stored in list(writing.get_objects({Attribute.ID: id})):
                stored.destroy()
