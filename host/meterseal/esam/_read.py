"""Reads and explains any ESAM or card. Needs no key, because every file but the key file is free to read."""

from dataclasses import asdict, dataclass
from typing import Any

from meterseal._errors import InputError
from meterseal.card import Card
from meterseal.esam._chip import Chip
from meterseal.esam._files import File, Kind
from meterseal.esam._layouts import CardType, Framed
from meterseal.esam._profiles import PROFILES
from meterseal.keys import Role, Suite


@dataclass(frozen=True)
class ChipContents:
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
    chip = Chip(card)
    chip._select()
    status = chip.status()
    if status.type is not CardType.ESAM:
        chip.select_application()
    # A key card's blocks are not stored, and computing them would cost a use.
    stored = [file for file in PROFILES[status.type].files if file.kind is not Kind.KEY_BLOCKS]
    files = {file.name: explain(file, chip.read_all(file)) for file in stored}
    return ChipContents(status.type, status.suite, status.serial, {role: status.version(role) for role in Role}, files)


def explain(file: File, data: bytes) -> dict[str, Any]:
    if isinstance(file.holds, int):
        return {"data": data.rstrip(b"\0")}
    try:
        framed = issubclass(file.holds, Framed)
        value = file.holds._from_file(data, checked=False) if framed else file.holds._parse(data)  # type: ignore[attr-defined]
    except InputError as error:  # some files can be written by anyone
        return {"data": data, "problem": str(error)}
    return {name: field for name, field in asdict(value).items() if name not in ("reserved", "nothing")}
