"""A rig that is a person with a card reader, a load, and a pile of blank cards."""

from collections.abc import Callable
from typing import TypeVar, get_args

from meterseal import _typed
from meterseal._errors import InputError
from meterseal.card import Card, open_card
from meterseal.conformance._rig import NotPossible, Reading, Rig, Verdict

_T = TypeVar("_T")


class _NumberedCard(Card):
    def __init__(self, number: int, fetch: Callable[[int], Card]) -> None:
        self.number = number
        self._fetch = fetch
        self.protocol = fetch(number).protocol

    def reset(self) -> bytes:
        return self._fetch(self.number).reset()

    def transmit(self, command: bytes) -> bytes:
        return self._fetch(self.number).transmit(command)


class OperatorRig(Rig):
    """`reader` is the card name of the office's reader. `ask` shows a prompt and returns the answer.

    Answering "skip" to any prompt skips the test.
    """

    def __init__(self, reader: str = "pcsc:", ask: Callable[[str], str] = input) -> None:
        self._reader = reader
        self._prompt = ask
        self._cards = 0
        self._in_reader: tuple[int, Card] | None = None
        self._pressed = False

    def _ask(self, prompt: str, convert: Callable[[str], _T]) -> _T:
        problem = ""
        while (answer := self._prompt(f"{problem}{prompt} ").strip().lower()) != "skip":
            try:
                return convert(answer)
            except InputError as error:
                problem = f"({error}) "
        raise NotPossible(f"the operator skipped: {prompt}")

    def _tell(self, instruction: str) -> None:
        self._ask(f"{instruction}, then press Enter.", str)

    def _choose(self, question: str, choices: tuple[_T, ...]) -> _T:
        def convert(answer: str) -> _T:
            fitting = [choice for choice in choices if answer and str(choice).startswith(answer)]
            if len(fitting) != 1:
                raise InputError("type one of the choices")
            return fitting[0]

        return self._ask(f"{question} [{', '.join(map(str, choices))}]", convert)

    def _fetch(self, number: int) -> Card:
        if not self._in_reader or self._in_reader[0] != number:
            self.close()
            is_new = number > self._cards
            self._tell(
                f"Write {number} on a blank card and put it into the reader"
                if is_new
                else f"Put card {number} into the reader"
            )
            self._cards = max(number, self._cards)
            self._in_reader = number, open_card(self._reader)
        return self._in_reader[1]

    def blank_card(self) -> Card:
        return _NumberedCard(self._cards + 1, self._fetch)

    def insert(self, card: Card) -> Verdict:
        if not isinstance(card, _NumberedCard):
            raise NotPossible("an operator can insert physical cards only")
        self.close()
        verdicts: tuple[Verdict, ...] = get_args(Verdict)
        return self._choose(f"Insert card {card.number} into the meter, and take it out. What did it show?", verdicts)

    def press_switch(self, pressed: bool) -> None:
        if pressed != self._pressed:
            self._tell(f"Turn the programming switch {'on' if pressed else 'off'}")
            self._pressed = pressed

    def apply_load(self, wh: int) -> None:
        self._tell(f"Draw {wh} Wh through the meter, or until its relay opens")

    def read_display(self) -> Reading:
        return Reading(
            self._ask("What is the balance, in yuan?", _typed.parse_amount),
            self._ask("What is the total energy, in kWh?", lambda text: _typed.decimal(text, 3, "energy")),
            self._choose("Is the alarm on?", ("yes", "no")) == "yes",
            self._choose("Is the supply on?", ("yes", "no")) == "yes",
        )

    def close(self) -> None:
        """Let go of the reader."""
        if self._in_reader:
            self._in_reader[1].close()
        self._in_reader = None
