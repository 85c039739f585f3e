"""A simulated card's file, as its applets tell it. They run on a copy in memory, and never give out a key."""

from typing import Any

from meterseal._files import StrPath
from meterseal.card._sim import CARD_FILE, SimulatedCard, _decode
from meterseal.decode import _explain_esam, _explain_eseal
from meterseal.decode._explain_notes import Fields, Notes, shown
from meterseal.esam import read_chip
from meterseal.esam._chip import Chip
from meterseal.eseal import ESeal


def explain_card_file(notes: Notes, path: StrPath) -> None:
    with CARD_FILE.load(path, _copy) as card:
        held = card._held()
        names = []
        if "eseal" in held:
            notes.fields["eseal"] = _eseal(ESeal(card))
            names.append("eSeal")
        if "esam" in held:
            esam = notes.fields["esam"] = _esam(card)
            names.append("ESAM" if esam["type"] == "esam" else f"{esam['type']} card")
        notes.summary = f"card file: {' and '.join(names) or 'blank'}"


def _copy(document: dict[str, Any]) -> SimulatedCard:
    state, manager = _decode(document)
    return SimulatedCard(state, manager=manager)


def _esam(card: SimulatedCard) -> Fields:
    chip = Chip(card)
    chip._select()
    return _explain_esam.status_fields(chip.status()) | {"files": shown(read_chip(card).files)}


def _eseal(eseal: ESeal) -> Fields:
    fields = _explain_eseal.status_fields(eseal._status())
    if installed := eseal.status().installed:
        fields["installed"] = _explain_eseal.certificate_fields(installed.der)
    return fields
