"""The card slot: what all card flows share. The meter carries bytes between two chips, and can forge none of them."""

import hmac
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TypeVar

from meterseal._commands import EsamCommand
from meterseal._errors import InputError, Refused
from meterseal.card import Card
from meterseal.dlt645.security import MAC_SIZE
from meterseal.esam import CardType, Chip, meter_factor
from meterseal.esam.files import PROFILES, TARIFFS, File, For, Grant, Write
from meterseal.esam.layouts import FRAME_HEADER, FieldParameters, Framed
from meterseal.keys import Role
from meterseal.meter import _tries
from meterseal.meter._core import Core

_F = TypeVar("_F", bound=Framed)
_FIRST_FILE = File(1, "instruction", FRAME_HEADER)


@dataclass(frozen=True)
class Insertion:
    """What a card did."""

    card_type: CardType
    message: str
    credited: int = 0
    """In fen."""


class Slot:
    """One insertion of one card. Making it runs the first three steps of every table in 7.2.11."""

    def __init__(self, core: Core, card: Card) -> None:
        self.core = core
        self.esam = core.esam
        try:
            self.card = Chip.power_up(card)
            self.card.select_application()
            self._authenticate()
            header = self.card.read_all(_FIRST_FILE)
        except Refused as error:
            message = "the card is not from this meter's system: it is blank, or has other keys or another cipher"
            raise self.illegal(message, "illegal-card") from error
        if len(header) != FRAME_HEADER or not CardType.USER <= header[1] <= CardType.RELAY_TEST:
            raise self.illegal("the card is of no known type", "card-type")
        self.type = CardType(header[1])
        self.profile = PROFILES[self.type]
        self.first_file = self.card.read_all(self.profile.files[0])
        if len(self.first_file) != self.profile.files[0].size:
            raise self.tampered()
        self.parameters = core.parameters

    def _authenticate(self) -> None:
        """Table 7.46."""
        challenge = self.esam.challenge(8)
        expected = self.esam.cryptogram(Role.CARD_AUTH, self.card.serial, challenge)
        if not hmac.compare_digest(expected, self.card.internal_authenticate(challenge)):
            raise Refused("wrong cryptogram", "authentication")

    def illegal(self, message: str, reason: str) -> Refused:
        """Count an illegal card (3.17.14), and return the refusal to raise."""
        service = self.core.state.service
        service.illegal_cards = min(service.illegal_cards + 1, 999_999)
        return Refused(message, reason)

    def parse(self, layout: type[_F], data: bytes | None = None) -> _F:
        try:
            return layout.from_file(self.first_file if data is None else data)
        except InputError as error:
            raise Refused(f"the card's data is damaged: {error}", "damaged-card") from error

    def copy_to_esam(self, grants: Iterable[Grant]) -> None:
        """For each grant whose update flag is set: the ESAM's challenge, the card's MAC read, the ESAM's write."""
        for grant in grants:
            if grant.holds(self.first_file):
                factor = meter_factor(self.parameters.meter_number) if grant.receiver is For.ANY_METER else b""
                challenge = self.esam.challenge()
                data = self.card.read_with_mac(grant.file, grant.offset, challenge, grant.header, factor)
                self.require_as_read(grant, data)
                self.forward(grant.header, data)

    def require_as_read(self, grant: Grant, data_and_mac: bytes) -> None:
        """The meter has acted on file 1 as it came in plain text. The ESAM's check of a piece of it must cover that."""
        data = data_and_mac[:-MAC_SIZE]
        is_fixed = grant.file == self.profile.files[0] and grant.file.write is not Write.FREE
        if self.core.state.guarded and is_fixed and not self.first_file.startswith(data, grant.offset):
            raise self.tampered()

    def spending_tries(self) -> AbstractContextManager[None]:
        is_bound = self.card.serial.hex() == self.core.state.service.bound_card
        return _tries.spending(self.core, "bound card" if is_bound else "other cards")

    def tampered(self) -> Refused:
        return self.illegal("the card's answers contradict each other", "tampered")

    def forward(self, header: bytes, data_and_mac: bytes) -> None:
        if len(data_and_mac) != header[-1]:
            raise self.tampered()
        with self.spending_tries():
            self.esam.forward(header, data_and_mac)
        for file in TARIFFS:  # which takes effect with its second part
            first, second = (file.write_header(*part) for part in file.parts())
            if header == first:
                return
            if header == second:
                self.core.note_written(first)
        if header.startswith(EsamCommand.UPDATE_BINARY_MAC.code):
            self.core.note_written(header)

    def copy_to_card(self, source: File, target: File, parts: Iterable[tuple[int, int]]) -> None:
        """The same the other way round."""
        for offset, length in parts:
            header = target.write_header(offset, length)
            challenge = self.card.challenge()
            self.card.forward(header, self.esam.read_with_mac(source, offset, challenge, header, self.card.serial))

    def record_programming(self, test_keys: bool) -> None:
        """7.1.6."""
        has_flags = self.type in (CardType.USER, CardType.FIELD_PARAMETER, CardType.PRESET)
        flags = self.first_file[FieldParameters.place("flags")[0]] if has_flags else 0
        self.core.record_programming(self.card.serial[4:], 0x99990000 * test_keys | self.type << 8 | flags)
