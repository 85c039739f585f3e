"""A simulated card's file, as its applets tell it. They run on a copy in memory, and never give out a key."""

from meterseal._explaining import Decoded, Notes, shown
from meterseal._files import StrPath
from meterseal.decode._explaining.esam_applet import status_fields
from meterseal.esam import Chip, read_chip
from meterseal.eseal import ESeal
from meterseal.eseal.explain import card_fields
from meterseal.testing import SimulatedCard


def explain_card_file(path: StrPath | bytes) -> Decoded:
    notes = Notes("card-file", "card file")
    with notes.guarded(b"", lambda _: []):
        _fill(notes, path)
    return notes.finish(b"")


def _fill(notes: Notes, path: StrPath | bytes) -> None:
    with SimulatedCard.load(path) as card:
        held, names = card.applets, []
        if "eseal" in held:
            notes.fields["eseal"] = card_fields(ESeal(card))
            names.append("eSeal")
        if "esam" in held:
            files = shown(read_chip(card).files)
            esam = notes.fields["esam"] = status_fields(Chip(card).status()) | {"files": files}
            names.append("ESAM" if esam["type"] == "esam" else f"{esam['type']} card")
        notes.summary = f"card file: {' and '.join(names) or 'blank'}"
