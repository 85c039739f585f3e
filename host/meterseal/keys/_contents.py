"""What a key store holds, whatever keeps it, and which party may do what."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._errors import Refused
from meterseal.keys._key import BLOCK

Party = Literal["all", "root", "authority", "utility", "head-end", "factory"]
"""Whose home it is. "all" plays every party."""
Job = Literal["delegate", "certify", "personalise", "issue", "sell", "seal", "update"]
"""What only some parties do."""
Use = Literal["root", "signer", "utility", "factory"]
"""A signing key: the authority's two, that of the utility's CA for DLMS, and a factory's for eSeals."""

USES: tuple[Use, ...] = ("root", "signer", "utility", "factory")
SEEDS = ("seed", "type seed", "dlms seed")
JOBS: dict[Job, tuple[str, tuple[Party, ...]]] = {
    "delegate": ("certifying a signer or a factory", ("authority", "root")),
    "certify": ("certifying firmware", ("authority",)),
    "personalise": ("personalising an eSeal", ("authority", "factory")),
    "issue": ("issuing an ESAM for the field", ("utility", "factory")),
    "sell": ("keeping accounts, selling and issuing cards", ("utility",)),
    "seal": ("sealing a meter", ("utility",)),
    "update": ("updating a meter", ("utility", "head-end")),
}
OWNERS: dict[Party, str] = {
    "all": "every party's",
    "root": "the offline root's",
    "authority": "the authority's",
    "utility": "the utility's",
    "head-end": "a head-end's",
    "factory": "a factory's",
}


def require(party: Party, job: Job) -> None:
    what, parties = JOBS[job]
    if party not in ("all", *parties):
        whose = " or ".join(OWNERS[each] for each in parties)
        raise Refused(f"{what} is {whose} job, and this home is {OWNERS[party]}", "wrong-home")


def scalar(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_numbers().private_value.to_bytes(32)


def fresh_secret(name: str) -> bytes:
    return os.urandom(BLOCK) if name in SEEDS else scalar(ec.generate_private_key(ec.SECP256R1()))


@dataclass(frozen=True)
class Contents:
    party: Party = "all"
    lab: bool = False
    one_seed: bool = False
    """As in stores of version 1, where meter types' and DLMS keys come straight from the seed, and so cannot be handed
    over but one by one. In later stores each kind has a seed of its own, which is derived from the first."""
    lane: int = 0
    """Of the invocation counters. Homes that share DLMS keys but no database each have their own."""
    certificates: Mapping[str, bytes] = field(default_factory=dict)
    secrets: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    """Seeds, signing keys by their use, and derived keys that were handed over without their seed."""
    ids: Mapping[str, bytes] = field(default_factory=dict)
    """Of the seed and the signing keys that are in a token."""

    def holds(self, name: str) -> bool:
        return name in self.secrets or name in self.ids

    def adding(self, **more: Mapping[str, bytes]) -> Self:
        return replace(self, **{name: {**getattr(self, name), **given} for name, given in more.items()})  # type: ignore[arg-type]

    def without(self, *names: str) -> Self:
        secrets, ids = ({name: held[name] for name in held if name not in names} for held in (self.secrets, self.ids))
        return replace(self, secrets=secrets, ids=ids)
