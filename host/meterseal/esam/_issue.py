"""Turns blank chips into ESAMs and user cards."""

import os
from collections.abc import Mapping
from dataclasses import replace

from meterseal._commands import EsamCommand
from meterseal._errors import InputError
from meterseal.card import Card
from meterseal.esam import files as profiles
from meterseal.esam._chip import Chip
from meterseal.esam._keys import ESAM_ROLES, MeterKeys
from meterseal.esam.layouts import CardType, EsamParameters, KeyInformation, Tariffs, WriteBack
from meterseal.keys import Key, Role, Suite

VersionedKeys = Mapping[Role, tuple[int, Key]]


def new_serial() -> bytes:
    """Random, and never with the 00 00 that marks a meter factor."""
    while (serial := os.urandom(8)).startswith(bytes(2)):
        pass
    return serial


def is_recent(card: Card) -> bool:
    """Whether a blank chip has applet 1.1 or later, and so can be guarded and keep a journal."""
    (chip := Chip(card)).select()
    return chip._status().can_attest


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
    guarded: bool = False,
) -> None:
    """Build a profile on a chip and lock it. A chip on which this was interrupted can be issued again."""
    profile = profile or profiles.PROFILES[type]
    directory = profiles.MF if type is CardType.ESAM else profiles.DF
    chip = Chip(card)
    chip.select()
    chip._issue(EsamCommand.BEGIN_ISSUE(data=bytes([type, suite.number]) + directory + serial))
    for file in (profiles.KEY_FILE, *profile.files):
        chip._issue(EsamCommand.CREATE_FILE(data=file.descriptor()))
    for grant in profile.grants:
        chip._issue(EsamCommand.ADD_GRANT(data=grant._entry()))
    for p1, group in enumerate((keys, handed_out or {})):
        for role, (version, key) in group.items():
            chip._issue(EsamCommand.PUT_KEY(p1, role.number, data=bytes([version]) + key.value()))
    for name, data in contents.items():
        for offset, length in profile[name].parts():
            chip._issue(EsamCommand.FILL_FILE(profile[name].id, offset, data=data[offset : offset + length]))
    if guarded:
        chip._issue(EsamCommand.GUARD())
    chip._issue(EsamCommand.LOCK())


def issue_esam(card: Card, keys: MeterKeys) -> bytes:
    """Issue an ESAM with the test keys and an empty wallet, and return its serial."""
    if any(keys.versions.values()):
        raise InputError("an ESAM is issued with the test keys; production keys come from a key load card")
    guarded = keys.for_field and keys.guarded is not False and is_recent(card)
    keys, serial = replace(keys, guarded=guarded), new_serial()
    profile = profiles.GUARDED_ESAM if guarded else None
    contents = {
        "parameters": EsamParameters(meter_number=keys.meter_number).to_file(),
        "tariffs1": Tariffs().to_file(),
        "tariffs2": Tariffs().to_file(),
        "local_key_information": KeyInformation.local(0).build(),
        "running_information": WriteBack().to_file(),
    }
    held = {role: (0, keys.key(role)) for role in ESAM_ROLES}
    issue(card, CardType.ESAM, keys.suite, serial, held, contents, profile=profile, guarded=guarded)
    return serial
