"""A party's home: how one is made, and how keys pass from one to another.

The receiving home is always complete before the giving one forgets anything, so an interrupted step can be run again.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal import _files, _sqlite
from meterseal._errors import InputError, Refused
from meterseal._home import (
    AUTHORITY_NAME,
    COUNTERS_NAME,
    KEYS_NAME,
    LANES_NAME,
    MOVED_NAME,
    RELEASES_NAME,
    begin_counting,
    counter_file,
    moved_to,
)
from meterseal._issuing import Delegation, Issuer, delegation_of, dlms_root_certificate, root_certificate
from meterseal._typed import Number
from meterseal._update_objects import HEAD_END_TITLE, meter_title
from meterseal._witness import LOST, Witness
from meterseal._x509 import checked_name, der_of, load_x509, p256_key, pem_of, point, read_authority_certificate
from meterseal.keys import _store
from meterseal.keys._contents import OWNERS, Contents, Party, fresh_secret
from meterseal.keys._forms import InToken
from meterseal.keys._service import KeyService
from meterseal.keys._store import Secret, open_keys

_FRESH = {"all": ("seed", "root"), "root": ("root",), "authority": ("root",), "utility": ("seed",)}
_LAST = "last signer"
_MOST_GENERATIONS_AT_ONCE = 1000


class Home:
    """A folder with one party's `keys`, and the certificate of the authority that it trusts."""

    def __init__(self, folder: _files.StrPath, keys: KeyService) -> None:
        self.folder = Path(folder)
        self.keys = keys

    @classmethod
    def open(cls, folder: _files.StrPath, *, passphrase: Secret = None, pin: Secret = None) -> Self:
        return cls(folder, open_keys(folder, passphrase=passphrase, pin=pin))

    @classmethod
    def create(
        cls,
        folder: _files.StrPath,
        party: Literal["all", "root", "authority", "utility"] = "all",
        *,
        name: str = "meterseal",
        trust: _files.StrPath | None = None,
        root: "Home | None" = None,
        lab: bool = False,
        passphrase: Secret = None,
        pkcs11: _files.StrPath | None = None,
        token: str | None = None,
        pin: Secret = None,
    ) -> Self:
        """Make a home, or finish one and keep what is there. The last five arguments are those of `create_keys`.

        A utility needs the certificate of the authority to `trust`. An authority gets a root with this `name` and a
        signer, or only a signer if its `root` has a home of its own.
        """
        folder, name = Path(folder), checked_name(name, "authority's name")
        if party not in _FRESH:
            raise InputError(f"{OWNERS.get(party, 'such a')} home is made by `meterseal keys export`")
        if (party == "utility") != (trust is not None):
            raise InputError("a utility, and only a utility, needs --trust with its authority's certificate")
        if (root and party != "authority") or (lab and party in ("root", "authority")):
            raise InputError("--root goes with --role authority, and --lab with a home that has ESAM keys")
        trusted = (
            read_authority_certificate(trust) if trust is not None else root._root(None).certificate if root else None
        )
        if (folder / AUTHORITY_NAME).exists() or (folder / KEYS_NAME).exists():
            keys = open_keys(folder, passphrase=passphrase, pin=pin)
        else:
            contents = Contents(party, bool(lab), certificates=_trusting(trusted) if trusted else {})
            if root and root.keys._contents.one_seed and root.keys.party == "all":
                raise InputError("that home's meter types come from its own seed; use `meterseal keys split`")
            types = root._types() if root else {}
            if party == "authority" and not types:
                types = {"type seed": fresh_secret("type seed")}
            fresh = () if root else _FRESH[party]
            keys = _store.create(
                folder, contents.adding(secrets=types), fresh, passphrase, pkcs11, token, pin if token else None
            )
            if keys.may("update"):
                begin_counting(folder)
        try:
            (home := cls(folder, keys))._finish(party, name, trusted, root, lab)
        except BaseException:
            keys.close()
            raise
        return home

    def _finish(
        self, party: Party, name: str, trusted: x509.Certificate | None, root: "Home | None", lab: bool
    ) -> None:
        keys, elsewhere = self.keys, "and cannot be changed; choose another --home"
        if party not in (keys.party, "all"):
            raise InputError(f"{self.folder} is {OWNERS[keys.party]} home, {elsewhere}")
        if lab and not keys.lab:
            raise InputError(
                f"the key store in {self.folder} is not a lab's, and cannot become one; choose another --home"
            )
        if trusted and not keys.trusts(trusted):
            raise InputError(f"{self.folder} trusts another authority, {elsewhere}")
        if (self.folder / AUTHORITY_NAME).exists():
            _ = self.certificate
            return
        der = der_of(trusted) if trusted else root_certificate(keys.signing_key("root"), name)
        if keys.party == "authority" and not keys.certificate("signer"):
            holder = root or self
            self._renew_signer(holder, Issuer(holder.keys.signing_key("root"), load_x509(der).subject), None)
        if keys.party == "utility" and not keys.certificate("utility"):
            keys._renew("utility", dlms_root_certificate, keys._contents)
        _files.write(self.folder / AUTHORITY_NAME, pem_of(der), replace=False)

    @property
    def certificate(self) -> x509.Certificate:
        """The root's."""
        certificate = read_authority_certificate(self.folder / AUTHORITY_NAME)
        if not self.keys.trusts(certificate):
            raise InputError("the authority's certificate belongs to another key store")
        return certificate

    @property
    def signer(self) -> int:
        """The generation of the home's signer, or 0."""
        return _generation(self.keys.certificate("signer"))

    @property
    def has_root(self) -> bool:
        """Whether the root's private key is here."""
        return self.keys._holds("root")

    def new_signer(self, root: "Home | None" = None, *, generation: int | None = None) -> int:
        """Replace the signer, and return its generation. Each eSeal revokes the old one at its next update."""
        self.keys.require("certify")
        holder = self._root(root)
        return self._renew_signer(holder, holder._issuer(), generation)

    def new_meter_type(self, meter_type: str) -> None:
        """Only an authority that was split from a store of version 1 needs this: others have a key for every type."""
        self.keys.require("certify")
        label, keys = f"meter type {checked_name(meter_type, 'meter type')}", self.keys
        if not any(map(keys._holds, (label, "seed", "type seed"))):
            keys._change(keys._contents.adding(secrets={label: b"".join(fresh_secret("seed") for _ in range(3))}))

    def move_root(self, out: _files.StrPath, *, passphrase: Secret = None) -> None:
        """Take the root out of an authority's home, into a folder that can go offline."""
        keys = self.keys
        keys.require("delegate")
        if not self.has_root:
            raise Refused(f"the root has left {self.folder} already", "no-key")
        if keys.party != "authority" or not self.signer:
            raise InputError(
                "only an authority with a signer can do without its root; see `keys split` and `keys new-signer`"
            )
        if "root" in keys._contents.ids:
            raise InputError(
                "a root cannot leave its token; for one in another, begin with `meterseal init --role root`"
            )
        secrets = {"root": keys._contents.secrets["root"], **self._types()}
        self._give(out, Contents("root", secrets=secrets, certificates={_LAST: keys.certificate("signer")}), passphrase)
        keys._change(keys._contents.without("root").adding(certificates=_trusting(self.certificate)))

    def export_head_end(
        self,
        out: _files.StrPath,
        *,
        meters: Iterable[Number] | None = None,
        lane: int | None = None,
        passphrase: Secret = None,
    ) -> None:
        """Make a worker's home, with the DLMS keys of these meters or else of all. An existing one gains the meters."""
        keys, own = self.keys, self.keys._contents
        keys.require("seal")
        sizes = {f"dlms meter {meter_title(number).hex()}": 48 for number in meters or ()}
        if meters is not None and not sizes:
            raise InputError("the list of meters is empty")
        if not sizes and own.one_seed:
            raise InputError("this store's DLMS keys come from its wallets' seed, so name the meters, with --meters")
        sizes |= {"dlms broadcast": 32, "dlms head-end": 48} if sizes else {}
        secrets = {label: keys._dlms_secret(label, size) for label, size in sizes.items()}
        ca = keys.certificate("utility") or der_of(self.certificate)
        certificates = {"utility": ca, "head-end": keys.certificate("head-end") or self._head_end_certificate()}
        certificates |= {"former": former} if (former := keys.certificate("former")) else {}
        contents = Contents(
            "head-end", certificates=certificates, secrets=secrets or {"dlms seed": keys._seed("dlms seed").value()}
        )
        if sizes and (Path(out) / KEYS_NAME).exists() and _store.read_form(out).contents.holds("dlms seed"):
            raise InputError(f"{out} has the keys of all meters, and cannot lose any; change --out")
        self._give(out, contents, passphrase, lambda: replace(contents, lane=self._share_counters(Path(out), lane)))

    def export_factory(
        self,
        out: _files.StrPath,
        *,
        meter_types: Sequence[str] = (),
        root: "Home | None" = None,
        passphrase: Secret = None,
    ) -> None:
        """Make a factory's home, or add to one. The authority gives it meter types, and the utility transport keys."""
        keys = self.keys
        if meter_types or keys.party == "authority":
            keys.require("certify")
            if not meter_types:
                raise InputError("name the meter types that the factory may make, with --meter-type")
            issuer = self._root(root)._issuer()
        else:
            keys.require("sell")
        names = [checked_name(name, "meter type") for name in meter_types]
        secrets = {f"meter type {name}": keys._type_secret(name) for name in names}
        secrets |= {f"transport {suite}": keys.transport_key(suite).value() for suite in keys.suites}
        marks = {"transport by meter": b"\1"} if keys.suites and keys.transport_by_meter else {}
        with self._give(out, Contents("factory", secrets=secrets, certificates=marks), passphrase) as factory:
            if names:
                contents = factory._contents
                contents = (
                    contents
                    if contents.holds("factory")
                    else contents.adding(secrets={"factory": fresh_secret("factory")})
                )
                key = KeyService._of(contents).signing_key("factory").public_key()
                certificates = {f"factory {name}": issuer.delegate(name, key, Delegation("CARD")) for name in names}
                certificates |= {"signer": signer} if (signer := keys.certificate("signer")) else {}
                factory._change(contents.adding(certificates=certificates))

    def split(self, out: _files.StrPath, *, meter_types: Sequence[str] = (), passphrase: Secret = None) -> None:
        """Move the authority out of an all-in-one home, which becomes the utility's and keeps its books.

        A store of version 1 can hand over only the meter types that are named. Run it again to add more.
        """
        keys, own = self.keys, self.keys._contents
        if keys.party != "all" and not (keys.party == "utility" and own.one_seed and (Path(out) / KEYS_NAME).exists()):
            raise Refused(f"only an all-in-one home can be split, and this one is {OWNERS[keys.party]}", "wrong-home")
        if own.one_seed and not meter_types:
            raise InputError("name every meter type that this home has personalised eSeals for, with --meter-type")
        names = [checked_name(name, "meter type") for name in meter_types]
        types = {f"meter type {name}": keys._type_secret(name) for name in names}
        signing = own.without("seed")
        contents = Contents("authority", secrets=signing.secrets if keys.party == "all" else {})
        contents = contents.adding(secrets=types if own.one_seed else {"type seed": keys._seed("type seed").value()})
        if keys.party == "all":
            contents = replace(contents, ids=signing.ids, certificates={**own.certificates})
            if (self.folder / RELEASES_NAME).exists() and not (Path(out) / KEYS_NAME).exists():
                self._require_free(Path(out))
                _sqlite.copy(self.folder / RELEASES_NAME, Path(out) / RELEASES_NAME)
        self._give(out, contents, passphrase)
        if keys.party == "all":
            # The meters that are sealed already take only a head-end that the root certified.
            kept = {"former": der_of(self.certificate), "head-end": self._head_end_certificate()}
            utility = replace(
                own.without("root", "signer"), party="utility", certificates=kept | _trusting(self.certificate)
            )
            keys._renew("utility", dlms_root_certificate, utility)

    def close(self) -> None:
        self.keys.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _root(self, root: "Home | None") -> "Home":
        """The home that has this authority's root key."""
        (holder := root or self).keys.signing_key("root")
        if not holder.keys.trusts(self.certificate):
            raise InputError(f"the root in {holder.folder} is another authority's")
        return holder

    def _types(self) -> dict[str, bytes]:
        """What the keys of meter types come from. An offline root keeps a copy, so that an authority can be rebuilt."""
        keys = self.keys
        if keys.party == "all" and not keys._contents.one_seed:
            return {"type seed": keys._seed("type seed").value()}
        return {
            name: held for name, held in keys._contents.secrets.items() if name.startswith(("type ", "meter type "))
        }

    def _renew_signer(self, root: "Home", issuer: Issuer, generation: int | None) -> int:
        """The root notes the generation first, so that it never gives one to two keys."""
        last = max(self.signer, root.signer, _generation(root.keys.certificate(_LAST)))
        chosen = last + 1 if generation is None else generation
        if not last < chosen <= last + _MOST_GENERATIONS_AT_ONCE:
            raise InputError(
                f"the generation must be above the present {last}, by at most {_MOST_GENERATIONS_AT_ONCE:,}"
            )

        def certify(key: ec.EllipticCurvePrivateKey) -> bytes:
            der = issuer.signer(key.public_key(), chosen)
            if root is not self:
                types = self._types() | root._types() if root.keys.party == "root" else {}
                root.keys._change(root.keys._contents.adding(secrets=types, certificates={_LAST: der}))
            return der

        self.keys._renew("signer", certify, self.keys._contents)
        return chosen

    def _issuer(self) -> Issuer:
        return Issuer(self.keys.signing_key("root"), self.certificate.subject)

    def _head_end_certificate(self) -> bytes:
        ca = self.keys.certificate("utility")
        issuer = Issuer(self.keys.signing_key("utility"), load_x509(ca).subject) if ca else self._issuer()
        return issuer.dlms_party(HEAD_END_TITLE, self.keys.head_end_key().public_key())

    def _require_free(self, out: Path) -> None:
        if out.resolve() == self.folder.resolve():
            raise InputError("--out must be another folder than the home")
        if (out / AUTHORITY_NAME).exists() and not self.keys.trusts(read_authority_certificate(out / AUTHORITY_NAME)):
            raise InputError(f"{out} belongs to another authority, and is kept; change --out")
        _files.make_folder(out)

    def _give(
        self, out: _files.StrPath, contents: Contents, passphrase: Secret, if_new: Callable[[], Contents] | None = None
    ) -> KeyService:
        """Writes a home. One of that party which exists already gains what it lacks, and loses nothing."""
        out, certificate = Path(out), self.certificate
        self._require_free(out)
        if (out / KEYS_NAME).exists():
            form = _store.read_form(out)
            if (party := form.contents.party) != contents.party:
                raise InputError(f"{out} is {OWNERS[party]} home, and is kept; change --out")
            if form.name == "plain" and passphrase is not None:
                raise InputError(f"the key store in {out} has no passphrase; set one with `meterseal keys passphrase`")
            keys = (
                open_keys(out, passphrase=passphrase)
                if not isinstance(form, InToken)
                else _store.without_token(out, form)
            )
            known = {**keys._contents.secrets, **keys._contents.ids}
            clashes = [
                name for name, value in {**contents.secrets, **contents.ids}.items() if known.get(name, value) != value
            ]
            is_others = (
                contents.party == "head-end"
                and keys.head_end_key().public_key() != self.keys.head_end_key().public_key()
            )
            if clashes or is_others:
                raise InputError(f"{out} has other keys ({min(clashes, default='DLMS')}), and is kept; change --out")
            keys._change(keys._contents.adding(secrets=contents.secrets, certificates=contents.certificates))
        else:
            contents = (if_new() if if_new else contents).adding(certificates=_trusting(certificate))
            if contents.ids and isinstance(form := _store.read_form(self.folder), InToken):
                _store.write(out / KEYS_NAME, form := replace(form, contents=contents))
                keys = _store.without_token(out, form)
            else:
                keys = _store.create(out, contents, (), passphrase)
        _files.write(out / AUTHORITY_NAME, pem_of(der_of(certificate)))
        return keys

    def _share_counters(self, out: Path, lane: int | None) -> int:
        """Gives a worker the invocation counters as they stand, and returns its lane."""
        from meterseal.dlms import LANES, SqliteCounters

        if database := moved_to(self.folder):
            _files.write(out / MOVED_NAME, database.encode())
            return self.keys.counter_lane
        self.keys._change(self.keys._contents)  # to version 2, which no release without lanes opens
        with _files.lock(self.folder / LANES_NAME, "list of lanes"):
            given = (witness := Witness(self.folder / LANES_NAME)).read()
            if lane is None and (given.is_copy or given.progress == LOST):
                raise InputError(
                    "this home was restored or copied, so it may have forgotten a worker; give --lane, above "
                    f"{given.highest} and above what `meterseal keys show` says in every worker's home"
                )
            if not given.highest < (lane := given.highest + 1 if lane is None else lane) < LANES:
                raise InputError(f"lanes up to {given.highest} are taken, of {LANES - 1}; more workers need PostgreSQL")
            witness.write(0, lane)
        with SqliteCounters(counter_file(self.folder)):
            _sqlite.copy(self.folder / COUNTERS_NAME, out / COUNTERS_NAME)
        return lane


def _generation(signer: bytes) -> int:
    return found.generation if signer and (found := delegation_of(signer)) else 0


def _trusting(certificate: x509.Certificate) -> dict[str, bytes]:
    """A store names the root that it trusts, so that a passphrase guards against a swapped authority.pem."""
    return {"root key": point(p256_key(certificate))}
