"""Which value of each key one meter's ESAM holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

from meterseal import _typed
from meterseal._errors import InputError
from meterseal.keys import Key, KeyService, Role, Suite, public_test_key

TEST_FACTOR = bytes(7) + b"\x01"
"""What diversifies every test key, whatever the meter's number."""
ESAM_ROLES: tuple[Role, ...] = tuple(role for role in Role if role is not Role.VENDING)
LOCAL_ROLES: tuple[Role, ...] = tuple(role for role in ESAM_ROLES if role is not Role.REMOTE_AUTH)
"""The keys that a key card changes."""

# Usage and id, by which a key block names a role.
BLOCK_NAMES = {
    Role.MASTER: b"\x00\x00",
    Role.CARD_AUTH: b"\x02\x01",
    Role.WRITE_BACK: b"\x02\x02",
    Role.REMOTE_AUTH: b"\x02\x03",
    Role.WALLET: b"\x01\x03",
    Role.FILE_WRITE: b"\x01\x05",
    Role.FILE_READ: b"\x01\x06",
    Role.PARAMETER: b"\x01\x09",
    Role.CONTROL: b"\x01\x0a",
}
HELD_AS_ROOT = (Role.CARD_AUTH, Role.WRITE_BACK, Role.REMOTE_AUTH, Role.FILE_READ)


def meter_factor(meter_number: _typed.Number) -> bytes:
    """What diversifies a production key for this meter. Test keys use `TEST_FACTOR`."""
    return bytes.fromhex("0000" + _typed.number(meter_number, "meter number"))


def key_block(master: Key, role: Role, version: int, new: Key) -> bytes:
    """Usage, id, version and the new key, encrypted under the master key that the ESAM has now."""
    if role not in BLOCK_NAMES:
        raise InputError(f"an ESAM holds no {role} key")
    return master.encrypt(BLOCK_NAMES[role] + bytes([version]) + new.value())


def root(service: KeyService | None, role: Role, suite: Suite, version: int) -> Key:
    if service:
        return service.root(role, suite, version)
    if version:
        raise InputError("production keys need a key store; run `meterseal init`")
    return public_test_key(role, suite)


def transport_key(service: KeyService | None, suite: Suite, for_field: bool) -> Key:
    if not for_field:
        return public_test_key(Role.MASTER, suite)
    if not service:
        raise InputError("an ESAM for the field needs a key store; run `meterseal init`")
    return service.transport_key(suite)


def require_safe_wrapping(service: KeyService | None, master_version: int, for_field: bool, new_version: int) -> None:
    if service and not service.lab and new_version and not master_version and not for_field:
        raise InputError(
            "this key store is not a lab's, so its keys are never wrapped under the public transport key; "
            "use ESAMs issued with --field, or a store made with `meterseal init --lab`"
        )


@dataclass(frozen=True)
class MeterKeys:
    """One meter's keys, as the office knows them. With no versions they are the test keys, and need no service."""

    meter_number: str
    """Twelve digits. It may be given with fewer, or as an `int`."""
    suite: Suite = Suite.AES
    service: KeyService | None = None
    versions: Mapping[Role, int] = field(default_factory=dict)
    for_field: bool = False
    """Whether the ESAM was issued with the service's secret transport key, rather than the public one."""
    guarded: bool | None = None
    """False for a field ESAM of applet 1.0. By default, it is guarded unless the key store is of version 1."""

    if TYPE_CHECKING:

        def __init__(
            self,
            meter_number: _typed.Number,
            suite: Suite = ...,
            service: KeyService | None = ...,
            versions: Mapping[Role, int] = ...,
            for_field: bool = ...,
            guarded: bool | None = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "meter_number", _typed.number(self.meter_number, "meter number"))
        object.__setattr__(self, "suite", Suite(self.suite))
        if any(not 0 <= version <= 0xFF for version in self.versions.values()):
            raise InputError("a key version is 0 to 255")

    @property
    def is_guarded(self) -> bool:
        by_default = bool(self.service and self.service.transport_by_meter)
        return self.for_field and (by_default if self.guarded is None else self.guarded)

    def version(self, role: Role) -> int:
        """0 is the test key."""
        return self.versions.get(role, 0)

    def loaded(self, version: int) -> Self:
        """The keys after a key load card of this version, or with 0, after a key restore card."""
        return replace(self, versions={**self.versions, **dict.fromkeys(LOCAL_ROLES, version)} if version else {})

    def with_version(self, role: Role, version: int) -> Self:
        """The keys after a remote update of this one."""
        return replace(self, versions={**self.versions, role: version})

    def factor(self, role: Role) -> bytes:
        """What this key is diversified by for the meter."""
        return meter_factor(self.meter_number) if self.version(role) else TEST_FACTOR

    def root(self, role: Role) -> Key:
        """The key before it is diversified."""
        # The vending key is on no ESAM. It is as secret as the wallet key that it stands guard over.
        return root(self.service, role, self.suite, self.version(Role.WALLET if role == Role.VENDING else role))

    def diversified(self, role: Role) -> Key:
        """The root, diversified for the meter. A master authenticates, and checks read-backs, with such keys."""
        return self.root(role).diversify(self.factor(role))

    def key(self, role: Role) -> Key:
        """The value that the ESAM holds: a root, or the meter's own."""
        if role not in ESAM_ROLES:
            raise InputError(f"an ESAM holds no {role} key; its keys are {', '.join(ESAM_ROLES)}")
        if role == Role.MASTER and not self.version(role):
            transport = transport_key(self.service, self.suite, self.for_field)
            is_own = self.is_guarded and self.service and self.service.transport_by_meter
            return transport.diversify(meter_factor(self.meter_number)) if is_own else transport
        return self.root(role) if role in HELD_AS_ROOT else self.diversified(role)

    def block(self, role: Role, version: int) -> bytes:
        """The key block that brings one key to this version."""
        require_safe_wrapping(self.service, self.version(Role.MASTER), self.for_field, version)
        return key_block(self.key(Role.MASTER), role, version, self.with_version(role, version).key(role))
