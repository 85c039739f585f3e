"""Finds the key behind an ESAM's MAC or cryptogram, or the mistake that was made with it.

Every key that could be right is tried first, and then each usual mistake, one at a time. A MAC that fits nothing is
wrong only where the right key is known to be among those tried.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from meterseal._explaining import Fields, Notes, hexed
from meterseal._typed import Number
from meterseal.esam import TEST_FACTOR, MeterKeys, meter_factor
from meterseal.keys import Key, KeyService, Role, Suite, public_test_key

VERSIONS = range(1, 9)
"""The production versions that are tried, beside those that an account, a chip or a key update names."""

_KEPT_CHALLENGES = 4
_TELLING_PADDING = 4  # with fewer known bytes, a wrong key would now and then seem to decrypt


class Want(NamedTuple):
    """A key that could be right. Without a factor it is the meter's."""

    role: Role
    factor: bytes | None = None


class Candidate(NamedTuple):
    role: Role
    suite: Suite
    version: int
    factor: bytes

    def __str__(self) -> str:
        key = f"production {self.role} key, version {self.version}" if self.version else f"public test key {self.role}"
        return f"the {key} ({self.suite.upper()}, {f'factor {hexed(self.factor)}' if self.factor else 'no factor'})"


class Claim(NamedTuple):
    """A MAC, or without a header a cryptogram, and what it should have been made from."""

    value: bytes
    challenge: bytes
    header: bytes = b""
    data: bytes = b""
    bound_to: int | None = None

    def under(self, key: Key) -> bytes:
        if not self.header:
            return key.cryptogram(self.challenge)
        return key.mac(self.challenge, self.header, self.data, count=self.bound_to)


@dataclass
class Peer:
    """What a conversation has shown of one chip's keys."""

    numbers: tuple[str, ...] = ()
    """The meter numbers that its keys may be diversified by."""
    suite: Suite | None = None
    versions: dict[Role, int] = field(default_factory=dict)
    authenticated: Candidate | None = None
    challenges: deque[bytes] = field(default_factory=lambda: deque(maxlen=_KEPT_CHALLENGES))
    unsure: bool = False
    """What was shown may be of another chip, or out of date."""
    doubt: str = ""
    """Why the chip may refuse the last request, although its MAC fits a key."""


class Keyring:
    def __init__(
        self,
        service: KeyService | None,
        meter_number: Number | None,
        accounts: Callable[[str], MeterKeys | None] | None,
    ) -> None:
        self.service = service if service and service.suites else None
        self.given = (MeterKeys(meter_number).meter_number,) if meter_number else ()
        self.account = lru_cache(256)(accounts or (lambda _: None))
        self._key = lru_cache(2048)(self._derive)
        self._seen: dict[str, None] = {}
        self.last_count: int | None = None
        """Of the last purchase seen, to which a guarded card binds its MACs for settings."""

    def _derive(self, candidate: Candidate) -> Key:
        role, suite, version, _ = candidate
        key = self.service.root(role, suite, version) if self.service else public_test_key(role, suite)
        return key.diversify(candidate.factor) if candidate.factor else key

    def saw(self, meter_number: str) -> None:
        """A card's line and the ESAM's need each other's meter number."""
        if meter_number.isdecimal() and int(meter_number) > 1:
            self._seen = dict.fromkeys([meter_number, *self._seen][:3])

    def numbers(self, peer: Peer) -> tuple[str, ...]:
        return peer.numbers or tuple(dict.fromkeys((*self.given, *self._seen)))

    def _versions(self, peer: Peer, role: Role) -> list[int]:
        if not self.service:
            return [0]
        accounts = [account for number in self.numbers(peer) if (account := self.account(number))]
        named = [version for account in accounts for version in account.versions.values()]
        likely = peer.versions.get(role, peer.authenticated.version if peer.authenticated else 0)
        return list(dict.fromkeys([likely, 0, *peer.versions.values(), *named, *VERSIONS]))

    def _roots(self, peer: Peer, role: Role) -> Iterator[Candidate]:
        versions = self._versions(peer, role)
        for suite in sorted(Suite, key=lambda suite: suite is not peer.suite):
            usable = versions if self.service and suite in self.service.suites else [0]
            yield from (Candidate(role, suite, version, b"") for version in usable)

    def _candidates(self, peer: Peer, wants: Sequence[Want]) -> Iterator[Candidate]:
        for role, factor in wants:
            for each in self._roots(peer, role):
                meters = map(meter_factor, self.numbers(peer)) if each.version else [TEST_FACTOR]
                yield from (each._replace(factor=one) for one in ([factor] if factor else meters))

    def check(
        self, notes: Notes, into: Fields, name: str, peer: Peer, wants: Sequence[Want], claim: Claim
    ) -> Candidate | None:
        """Writes the verdict beside the value, and gives the key if it is the right one."""
        into[name], verdict = hexed(claim.value), f"{name}_check"
        if not claim.challenge or not wants:
            into[verdict] = f"unchecked: the {'challenge' if wants else 'serial or factor'} was not seen"
            return None
        fit = self._fit(peer, wants, claim)
        if not fit and self.last_count and claim.header[:2] == b"\x04\xd6":
            fit = self._fit(peer, wants, claim._replace(bound_to=self.last_count))
            into |= {"bound_to_purchase": self.last_count} if fit else {}
        mistake = _other_key(peer, fit) if fit else self._mistake(peer, wants, claim)
        if fit and not mistake:
            into[verdict] = f"right: made with {fit}"
            if claim.header:
                _note_doubt(peer, fit)
            return fit
        known = self._known(peer, wants[0])
        if not mistake and not known:
            into[verdict] = f"unchecked: {self._tried(peer)}"
            return None
        if not mistake:
            other = "another key" if self.service else "a production key, for which there is no key store"
            mistake = f"none of the usual mistakes fits, so it was made from other data or with {other}"
        if known and not known.version:  # for a production key, the right value would be a forgery ready to send
            mistake += f"; it should be {hexed(claim.under(self._key(known)))}"
        into[verdict] = f"wrong: {mistake}"
        notes.problems.append(
            f"the {name.upper() if name.startswith('mac') else name.replace('_', ' ')} is wrong: {mistake}"
        )
        return None

    def _fit(self, peer: Peer, wants: Sequence[Want], claim: Claim) -> Candidate | None:
        return next((c for c in self._candidates(peer, wants) if claim.under(self._key(c)) == claim.value), None)

    def _tried(self, peer: Peer) -> str:
        if not self.service:
            return "no public test key fits, and there is no key store"
        tried = f"no public test key fits, nor a production key of versions {VERSIONS[0]} to {VERSIONS[-1]}"
        return tried if self.numbers(peer) else f"{tried}; the meter number is not known"

    def _known(self, peer: Peer, want: Want) -> Candidate | None:
        """The right key, if the conversation has shown that we hold it."""
        shown = peer.authenticated
        version = peer.versions.get(want.role, shown.version if shown else None)
        if peer.unsure or peer.suite is None or version is None:
            return None
        if not version:
            return Candidate(want.role, peer.suite, 0, want.factor or TEST_FACTOR)
        factor = want.factor or next(map(meter_factor, peer.numbers or self.given), None)
        return Candidate(want.role, peer.suite, version, factor) if shown and self.service and factor else None

    def _mistake(self, peer: Peer, wants: Sequence[Want], claim: Claim) -> str:
        slips = [(what, other) for what, other in _slips(peer, claim) if other != claim]
        candidates = [c for c in self._candidates(peer, wants) if peer.suite in (None, c.suite)]
        for candidate in candidates:
            for what, other in slips:
                if other.under(self._key(candidate)) == other.value:
                    return f"{what}, under {candidate}"
        meters = [meter_factor(number) for number in dict.fromkeys((*self.numbers(peer), *self.given, *self._seen))]
        for candidate in candidates:
            own = candidate.factor
            factors = {b"": "the root key was not diversified", own[::-1]: "the factor's bytes are reversed"}
            factors[own[:2] + own[:1:-1]] = "the bytes of the meter number are reversed"
            factors |= dict.fromkeys(meters, "a meter number was used")
            factors[TEST_FACTOR] = "the test factor was used"
            for factor, what in factors.items():
                used = candidate._replace(factor=factor)
                if factor != own and claim.under(self._key(used)) == claim.value:
                    return f"wrong factor: {what}; it fits {used}, and the factor should be {hexed(own)}"
        return ""

    def decrypt(self, peer: Peer, role: Role, text: bytes, fit: Candidate | None, start: bytes = b"") -> bytes | None:
        """Without a key that the MAC has proved, the padding or a known start must show the right one."""
        for candidate in [fit] if fit else self._candidates(peer, [Want(role)]):
            if (plain := self._key(candidate).decrypt(text)) is None:
                continue
            if fit or (plain.startswith(start) and len(start) + len(text) - len(plain) > _TELLING_PADDING):
                return plain
        return None


def _slips(peer: Peer, claim: Claim) -> Iterator[tuple[str, Claim]]:
    value, challenge, _, data, _ = claim
    yield f"byte order: the {'MAC' if claim.header else 'cryptogram'} is reversed", claim._replace(value=value[::-1])
    yield "byte order: the challenge is reversed", claim._replace(challenge=challenge[::-1])
    yield "byte order: the data is reversed", claim._replace(data=data[::-1])
    if len(data) % 4 == 0:
        swapped = b"".join(data[at : at + 4][::-1] for at in range(0, len(data), 4))
        yield "byte order: each number in the data is reversed", claim._replace(data=swapped)
    for earlier in peer.challenges:
        if len(earlier) == len(challenge):
            yield f"stale challenge: it was made for the earlier {hexed(earlier)}", claim._replace(challenge=earlier)


def _other_key(peer: Peer, fit: Candidate) -> str:
    if peer.suite not in (None, fit.suite):
        return f"the other cipher: it fits {fit}, but the chip uses {str(peer.suite).upper()}"
    version = peer.versions.get(fit.role)
    likely = peer.authenticated.version if version is None and peer.authenticated else version
    if likely and not fit.version:
        return f"test key against production key: it fits {fit}, but the chip has production keys"
    if version == 0 and fit.version:
        return f"production key against test key: it fits {fit}, but the chip has the public test key"
    return ""


def _note_doubt(peer: Peer, fit: Candidate) -> None:
    """A key load card leaves remote-auth a test key, so this mixture is no mistake until the meter refuses it."""
    if fit.version and fit.role not in peer.versions and peer.authenticated and not peer.authenticated.version:
        peer.doubt = f"production key against test key: the MAC fits {fit}, but the authentication used a test key"
