"""Turns blank chips into ESAMs and user cards."""

import os
from collections.abc import Mapping

from meterseal._errors import InputError
from meterseal.card import Card
from meterseal.esam import _profiles as profiles
from meterseal.esam._chip import SUITE_NUMBERS, Chip
from meterseal.esam._files import role_number
from meterseal.esam._keys import ESAM_ROLES, MeterKeys
from meterseal.esam._layouts import CardType, EsamParameters, KeyInformation, Tariffs, UserParameters, WriteBack
from meterseal.keys import Key, Role, Suite

VersionedKeys = Mapping[Role, tuple[int, Key]]


def new_serial() -> bytes:
    """Random, and never with the 00 00 that marks a meter factor."""
    while (serial := os.urandom(8)).startswith(bytes(2)):
        pass
    return serial


def issue(
    card: Card,
    type: CardType,
    suite: Suite,
    serial: bytes,
    keys: VersionedKeys,
    contents: Mapping[str, bytes],
    *,
    handed_out: VersionedKeys | None = None,
    profile: profiles.Profile | None = None,
) -> None:
    """Build a profile on a chip and lock it. A chip on which this was interrupted can be issued again."""
    profile = profile or profiles.PROFILES[type]
    directory = profiles.MF if type is CardType.ESAM else profiles.DF
    chip = Chip(card)
    chip._select()
    chip._send("80100000", bytes([type, SUITE_NUMBERS[suite]]) + directory + serial)
    for file in (profiles.KEY_FILE, *profile.files):
        chip._send("80E00000", file.descriptor())
    for grant in profile.grants:
        chip._send("80E20000", grant.entry())
    for p1, group in enumerate((keys, handed_out or {})):
        for role, (version, key) in group.items():
            chip._send(bytes([0x80, 0xD4, p1, role_number(role)]), bytes([version]) + key.value())
    for name, data in contents.items():
        for offset, length in profile[name].parts():
            chip._send(bytes([0x80, 0xD6, profile[name].id, offset]), data[offset : offset + length])
    chip._send("80440000")


def issue_esam(card: Card, keys: MeterKeys) -> bytes:
    """Issue an ESAM with the test keys and an empty wallet, and return its serial."""
    if any(keys.versions.values()):
        raise InputError("an ESAM is issued with the test keys; production keys come from a key load card")
    serial = new_serial()
    contents = {
        "parameters": EsamParameters(meter_number=keys.meter_number)._to_file(),
        "tariffs1": Tariffs()._to_file(),
        "tariffs2": Tariffs()._to_file(),
        "local_key_information": KeyInformation._local(0)._build(),
        "running_information": WriteBack()._to_file(),
    }
    issue(card, CardType.ESAM, keys.suite, serial, {role: (0, keys._held(role)) for role in ESAM_ROLES}, contents)
    return serial


def issue_user_card(card: Card, keys: MeterKeys, customer: str, serial: bytes) -> None:
    """Issue a user card for one meter, with no purchase on it."""
    own = (Role.CARD_AUTH, Role.WRITE_BACK, Role.FILE_READ, Role.VENDING)
    held = {role: keys._root(role).diversify(serial) for role in own}
    held |= {role: keys._held(role) for role in (Role.WALLET, Role.FILE_WRITE)}
    contents = {"parameters": UserParameters(meter_number=keys.meter_number, customer=customer)._to_file()}
    versioned = {role: (keys.version(Role.WALLET if role is Role.VENDING else role), key) for role, key in held.items()}
    issue(card, CardType.USER, keys.suite, serial, versioned, contents)
