"""The hands and eyes that the card tests need, and the pair that works the reference meter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from meterseal._errors import MetersealError, Refused
from meterseal._recorder import tap_card
from meterseal.card import Card
from meterseal.meter import Meter

Verdict = Literal["ok", "meter-number", "customer-number", "card-type", "count", "used-up", "illegal", "other"]
"""What a meter shows after a card."""


class NotPossible(MetersealError):
    """A rig cannot do what a test needs. The test is then skipped."""


@dataclass(frozen=True)
class Reading:
    balance: int
    """In fen."""
    energy_wh: int
    alarm: bool
    supply: bool


class Rig:
    """Override what your bench can do. This base can do nothing, so with it every card test is skipped."""

    can_emulate = False
    """Whether `insert` takes any `Card` object, as an emulator in the slot would, and not only its own cards."""

    def blank_card(self) -> Card:
        """A card with a blank ESAM applet, which the suite will issue and later hand to `insert`."""
        raise NotPossible("the rig has no cards")

    def insert(self, card: Card) -> Verdict:
        """Put the card into the meter, wait for the verdict, and take it out."""
        raise NotPossible("the rig cannot insert a card")

    def press_switch(self, pressed: bool) -> None:
        raise NotPossible("the rig cannot press the programming switch")

    def apply_load(self, wh: int) -> None:
        """Draw this much energy, or until the relay opens."""
        raise NotPossible("the rig cannot apply a load")

    def read_display(self) -> Reading:
        raise NotPossible("the rig cannot read the display")


_VERDICTS: dict[str, Verdict] = {
    "meter-number": "meter-number",
    "customer-number": "customer-number",
    "card-type": "card-type",
    "count-wrong": "count",
    "count-repeated": "count",
    "used-up": "used-up",
    **dict.fromkeys(("illegal-card", "replaced-card", "unknown-card"), "illegal"),
}


class ReferenceRig(Rig):
    can_emulate = True

    def __init__(self, meter: Meter, new_card: Callable[[], Card]) -> None:
        self._meter = meter
        self._new_card = new_card

    def blank_card(self) -> Card:
        return self._new_card()

    def insert(self, card: Card) -> Verdict:
        try:
            self._meter.insert(tap_card(card, "card"))
        except Refused as refusal:
            return _VERDICTS.get(refusal.reason, "other")
        return "ok"

    def press_switch(self, pressed: bool) -> None:
        self._meter.press_switch(pressed)

    def apply_load(self, wh: int) -> None:
        self._meter.consume(wh)

    def read_display(self) -> Reading:
        display = self._meter.display()
        return Reading(display.balance, display.energy_wh, display.alarm, display.supply)
