"""Explains whole messages, one after the other, and remembers of each conversation what later ones need."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING

from meterseal._explaining import Decoded, Notes, Recent, Span
from meterseal._typed import Number
from meterseal.decode._explaining import card_line
from meterseal.decode._explaining.dlt645_line import Dlt645Line, stands_alone
from meterseal.decode._explaining.keyring import Keyring
from meterseal.decode._finding.framing import CHARGER_FRAMERS, Splitter
from meterseal.dlms import explain as dlms
from meterseal.dlt645 import explain as dlt645
from meterseal.esam import MeterKeys
from meterseal.eseal.explain import certificate_fields
from meterseal.headend import listener_credentials
from meterseal.keys import KeyService

if TYPE_CHECKING:
    from meterseal.charger import Config

_MOST_LINES = 64
_MOST_CACHED = 4096
_CHARGER_START = re.compile(b"|".join(framer.start for framer in CHARGER_FRAMERS), re.DOTALL)


class Decoder:
    """Explains live traffic, where `decode` reads a file. It takes the same keywords."""

    def __init__(
        self,
        keys: KeyService | None = None,
        *,
        meter_number: Number | None = None,
        accounts: Callable[[str], MeterKeys | None] | None = None,
        chargers: "Config | None" = None,
        show_cards: bool = False,
    ) -> None:
        self._chargers, self._show_cards = chargers, show_cards
        keyring = self._keyring = Keyring(keys, meter_number, accounts)
        self._credentials = lru_cache(256)(partial(listener_credentials, keys)) if keys and keys.may("update") else None
        self._dlt645 = Recent(_MOST_LINES, lambda: Dlt645Line(keyring))
        self._dlms = Recent(_MOST_LINES, self._new_listener)
        self._cards = Recent(_MOST_LINES, lambda: card_line.CardLine(keyring))
        self._reads: dict[bytes, Decoded] = {}
        self._splitters: dict[tuple[str, bool], Splitter] = {}

    def feed(self, data: bytes, *, is_reply: bool, line: str = "") -> list[Decoded]:
        """The frames that these bytes complete, in one direction of a byte line."""
        frames = self._splitters.setdefault((line, is_reply), Splitter()).feed(data)
        return [self.explain(*frame, line=line) for frame in frames]

    def flush(self) -> list[Decoded]:
        """What `feed` still holds."""
        held, self._splitters = self._splitters, {}
        return [self.explain(*frame, line=line) for (line, _), each in held.items() for frame in each.flush()]

    def explain(self, protocol: str, raw: bytes, *, line: str = "") -> Decoded:
        """One whole message. `line` names its conversation. What is wrong with it is in the result, never raised."""
        raw = bytes(raw)
        if protocol in ("hdlc", "wrapper", "xdlms"):
            return self._dlms[line].explain(protocol, raw)
        if protocol == "dlt645" and (known := self._reads.get(raw)):
            return known
        notes = Notes(protocol.removesuffix("-reply"))
        with notes.guarded(raw, _stray_secrets):
            if protocol in ("ministry", "kepco", "gs"):
                from meterseal.charger.explain import explain  # loaded only when such a frame turns up

                notes.secrets.append((0, len(raw)))
                return explain(raw, self._chargers, show_cards=self._show_cards)
            self._fill(notes, protocol, raw, line)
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
            case "apdu":
                self._cards[line].command(notes, raw)
            case "apdu-reply":
                self._cards[line].reply(notes, raw)
            case "atr":
                self._cards[line].atr(notes, raw)
            case "certificate":
                _certificate(notes, raw)
            case _:
                notes.protocol, notes.summary = "unknown", f"{len(raw)} unknown byte{'s' * (len(raw) != 1)}"
                notes.fields["length"] = len(raw)
                notes.problems.append("these bytes are no frame that meterseal knows")
                notes.secrets += _stray_secrets(raw)
                if charger := _CHARGER_START.search(raw):  # a card number may follow
                    notes.secrets.append((charger.end(), len(raw)))

    def _new_listener(self) -> dlms.Listener:
        given = [self._credentials(number) for number in self._keyring.given] if self._credentials else []
        server = next((each.peer_title for each in given if each), None)
        return dlms.Listener(self._credentials, server or b"", certificates=certificate_fields, secrets=_stray_secrets)


def _stray_secrets(raw: bytes) -> list[Span]:
    """Bytes that cannot be parsed may be of any protocol."""
    return dlms.stray_secrets(raw) + dlt645.stray_secrets(raw) + card_line.stray_secrets(raw)


def _certificate(notes: Notes, raw: bytes) -> None:
    # A PEM file may hold a private key too, and what is no certificate may be a key in DER.
    notes.secrets.append((0, len(raw)))
    fields = notes.fields = certificate_fields(raw)
    if b"PRIVATE KEY" not in raw.replace(b"\0", b""):
        notes.secrets.clear()
    if fields["kind"] == "firmware":
        notes.summary = f"certificate of release {fields['release']}"
