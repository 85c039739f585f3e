"""Reads and explains any ESAM or card. Needs no key, because every file but the key file is free to read."""

from dataclasses import dataclass
from typing import Any

from meterseal.card import Card
from meterseal.esam._chip import Chip
from meterseal.esam._files import Kind
from meterseal.esam.files import PROFILES
from meterseal.esam.layouts import CardType
from meterseal.keys import Role, Suite


@dataclass(frozen=True)
class ChipContents:
    """What `read_chip` found."""

    type: CardType
    suite: Suite
    serial: bytes
    key_versions: dict[Role, int]
    """Version 0 is a public test key, or no key of that role."""
    files: dict[str, dict[str, Any]]
    """Each file's fields by name. Money is in fen, and prices are in ten-thousandths of a yuan per kWh."""

    @property
    def test_keys(self) -> bool:
        return not self.key_versions[Role.CARD_AUTH]


def read_chip(card: Card) -> ChipContents:
    """Read every file of an ESAM or a card. It needs no key."""
    chip = Chip(card)
    chip.select()
    status = chip.status()
    if status.type is not CardType.ESAM:
        chip.select_application()
    # A key card's blocks are not stored, and computing them would cost a use.
    stored = [file for file in PROFILES[status.type].files if file.kind is not Kind.KEY_BLOCKS]
    files = {file.name: file.explain(chip.read_all(file)) for file in stored}
    return ChipContents(status.type, status.suite, status.serial, {role: status.version(role) for role in Role}, files)
