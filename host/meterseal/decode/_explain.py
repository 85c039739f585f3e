"""Explains whole messages, one after the other, and remembers of each conversation what later ones need."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from meterseal._errors import MetersealError
from meterseal._files import StrPath
from meterseal.decode._decoded import Decoded
from meterseal.decode._explain_apdu import CardLine
from meterseal.decode._explain_card_file import explain_card_file
from meterseal.decode._explain_chargers import explain_charger, stray_charger_data
from meterseal.decode._explain_dlt645 import Dlt645Line, stands_alone
from meterseal.decode._explain_eseal import certificate_fields
from meterseal.decode._explain_links import DlmsLine
from meterseal.decode._explain_notes import Notes, Recent
from meterseal.decode._explain_secrets import stray_secrets
from meterseal.decode._keys import Keyring
from meterseal.decode._keys_dlms import DlmsKeys
from meterseal.esam import MeterKeys
from meterseal.keys import KeyService

if TYPE_CHECKING:
    from meterseal.charger import Config

_MOST_LINES = 64
_MOST_CACHED = 4096


class Explainer:
    """The public test keys are always tried. `meter_number` helps where the traffic does not name its meter."""

    def __init__(
        self,
        keys: KeyService | None = None,
        *,
        meter_number: str | None = None,
        accounts: Callable[[str], MeterKeys | None] | None = None,
        chargers: "Config | None" = None,
        show_cards: bool = False,
    ) -> None:
        self._chargers, self._show_cards = chargers, show_cards
        keyring = Keyring(keys, meter_number, accounts)
        dlms_keys = DlmsKeys(keys, keyring.given)
        self._dlt645 = Recent(_MOST_LINES, lambda: Dlt645Line(keyring))
        self._dlms = Recent(_MOST_LINES, lambda: DlmsLine(dlms_keys))
        self._cards = Recent(_MOST_LINES, lambda: CardLine(keyring))
        self._reads: dict[bytes, Decoded] = {}

    def explain(self, protocol: str, raw: bytes, *, line: str = "") -> Decoded:
        """`line` names the conversation. What is wrong with the bytes is in the result, and never raised."""
        raw = bytes(raw)
        if protocol == "dlt645" and (known := self._reads.get(raw)):
            return known
        notes = Notes(protocol.removesuffix("-reply"))
        try:
            self._fill(notes, protocol, raw, line)
        except MetersealError as error:
            notes.problems.append(str(error))
            if not notes.fields:
                notes.secrets += stray_secrets(raw)
        decoded = notes.finish(raw)
        if protocol == "dlt645" and decoded.valid and stands_alone(notes):
            if len(self._reads) >= _MOST_CACHED:
                self._reads.clear()
            self._reads[raw] = decoded
        return decoded

    def _fill(self, notes: Notes, protocol: str, raw: bytes, line: str) -> None:
        match protocol:
            case "dlt645":
                self._dlt645[line].explain(notes, raw)
            case "hdlc":
                self._dlms[line].hdlc(notes, raw)
            case "wrapper":
                self._dlms[line].wrapper(notes, raw)
            case "xdlms":
                self._dlms[line].bare(notes, raw)
            case "apdu":
                self._cards[line].command(notes, raw)
            case "apdu-reply":
                self._cards[line].reply(notes, raw)
            case "atr":
                self._cards[line].atr(notes, raw)
            case "certificate":
                _certificate(notes, raw)
            case "ministry" | "kepco" | "gs":
                explain_charger(notes, raw, self._chargers, self._show_cards)
            case _:
                notes.protocol, notes.summary = "unknown", f"{len(raw)} unknown byte{'s' * (len(raw) != 1)}"
                notes.fields["length"] = len(raw)
                notes.problems.append("these bytes are no frame that meterseal knows")
                notes.secrets += stray_secrets(raw) + stray_charger_data(raw)

    def explain_file(self, path: StrPath) -> Decoded:
        """A card file. It is read once, and neither changed nor locked."""
        notes = Notes("card-file", "card file")
        try:
            explain_card_file(notes, path)
        except MetersealError as error:
            notes.problems.append(str(error))
        return notes.finish(b"")


def _certificate(notes: Notes, raw: bytes) -> None:
    # A PEM file may hold a private key too, and what is no certificate may be a key in DER.
    notes.secrets.append((0, len(raw)))
    fields = notes.fields = certificate_fields(raw)
    if b"PRIVATE KEY" not in raw.replace(b"\0", b""):
        notes.secrets.clear()
    if fields["kind"] == "firmware":
        notes.summary = f"certificate of release {fields['release']}"
