"""The meter as its user sees it."""

from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from meterseal import _files
from meterseal._errors import InputError, Refused
from meterseal.card import Card, open_card
from meterseal.card._names import Trace
from meterseal.esam._layouts import CardType
from meterseal.meter._core import Clock, Core
from meterseal.meter._slot import Insertion, Slot
from meterseal.meter._state import FILE_NAME, State
from meterseal.meter._user_card import insert_user_card


@dataclass(frozen=True)
class Display:
    """What the meter shows. Money is in fen."""

    meter_number: str
    customer: str
    balance: int
    purchase_count: int
    illegal_cards: int
    test_keys: bool


class Meter:
    """A meter in memory, around an issued ESAM. `create` and `open` give one that lives in a folder.

    The clock gives the meter's local time.
    """

    def __init__(self, esam: Card, *, clock: Clock = datetime.now) -> None:
        self._core = Core(esam, clock, State(), None)
        self._owned = ExitStack()

    @classmethod
    def create(cls, folder: _files.StrPath, esam: str, *, clock: Clock = datetime.now) -> Self:
        """Build a meter around the ESAM with this card name."""
        home = Path(folder).resolve()
        if (home / FILE_NAME).exists():
            raise InputError(f"there is already a meter in {folder}")
        if esam == "sim:":
            raise InputError("a meter in a folder needs an ESAM that lasts, such as sim:FILE")
        if esam.startswith("sim:"):
            path = Path(esam[4:]).expanduser().resolve()
            esam = f"sim:{path.relative_to(home) if path.is_relative_to(home) else path}"
        _files.make_folder(home)
        return cls._start(home, State(esam=esam), clock, None)

    @classmethod
    def open(cls, folder: _files.StrPath, *, clock: Clock = datetime.now, trace: Trace | None = None) -> Self:
        """Power up a meter. `trace` follows its ESAM, as in `open_card`."""
        if not (Path(folder) / FILE_NAME).exists():
            raise InputError(f"there is no meter in {folder}; make one with `meterseal meter create`")
        return cls._start(Path(folder).resolve(), None, clock, trace)

    @classmethod
    def _start(cls, folder: Path, state: State | None, clock: Clock, trace: Trace | None) -> Self:
        meter = cls.__new__(cls)
        with ExitStack() as owned:
            owned.enter_context(_files.lock(folder / FILE_NAME, "meter"))
            state = state or State.load(folder)
            name = f"sim:{folder / state.esam[4:]}" if state.esam.startswith("sim:") else state.esam
            meter._core = Core(owned.enter_context(open_card(name, trace=trace)), clock, state, folder)
            meter._owned = owned.pop_all()
        return meter

    def press_switch(self, pressed: bool = True) -> None:
        """Press or release the programming switch."""
        self._core.switch_pressed = pressed

    def insert(self, card: Card) -> Insertion:
        """Run a card's flow. A card that was pulled halfway finishes when it is inserted again."""
        try:
            slot = Slot(self._core, card)
            if slot.type is not CardType.USER:
                raise Refused(f"the meter takes no {slot.type} card", "card-type")
            return insert_user_card(slot)
        finally:
            self._core.save()

    def display(self) -> Display:
        core = self._core
        parameters, wallet = core.parameters(), core.esam.wallet()
        return Display(
            parameters.meter_number,
            parameters.customer,
            wallet.amount,
            wallet.count,
            core.state.illegal_cards,
            test_keys=not core.key_version(),
        )

    def close(self) -> None:
        self._owned.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
