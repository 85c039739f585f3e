"""The meter as its user sees it."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from meterseal import _files
from meterseal._errors import CardError, InputError, Refused
from meterseal._link import LocalLink
from meterseal.card import Card, open_card
from meterseal.card._names import Trace
from meterseal.dlt645 import Client, Responder
from meterseal.esam._layouts import NOBODY, CardType
from meterseal.keys import Role
from meterseal.meter import _purse, _supply
from meterseal.meter._core import Clock, Core
from meterseal.meter._port import Port
from meterseal.meter._slot import Insertion, Slot
from meterseal.meter._state import FILE_NAME, Kind, State
from meterseal.meter._tool_cards import insert_tool_card
from meterseal.meter._user_card import insert_user_card


@dataclass(frozen=True)
class Display:
    """What the meter shows. Money is in fen."""

    meter_number: str
    address: str
    customer: str
    balance: int
    overdraft: int
    consumed: int
    purchase_count: int
    energy_wh: int
    supply: bool
    alarm: bool
    illegal_cards: int
    programming_events: int
    test_keys: bool


class Meter:
    """A meter in memory, around an issued ESAM. `create` and `open` give one that lives in a folder.

    A "local" meter bills by itself. A "remote" one has no card slot and no wallet, and only obeys its master.
    The clock gives the meter's local time. Any thread may use a meter.
    """

    def __init__(self, esam: Card, *, kind: Kind = "local", clock: Clock = datetime.now) -> None:
        self._power_up(Core(esam, clock, _new_state(kind), None), ExitStack())

    def _power_up(self, core: Core, owned: ExitStack) -> None:
        self._core, self._port, self._owned = core, Port(core), owned

    @classmethod
    def create(cls, folder: _files.StrPath, esam: str, *, kind: Kind = "local", clock: Clock = datetime.now) -> Self:
        """Build a meter around the ESAM with this card name."""
        home, state = Path(folder).resolve(), _new_state(kind)
        if (home / FILE_NAME).exists():
            raise InputError(f"there is already a meter in {folder}")
        state.esam = _lasting_name(esam, home)
        _files.make_folder(home)
        return cls._start(home, state, clock, None)

    @classmethod
    def open(cls, folder: _files.StrPath, *, clock: Clock = datetime.now, trace: Trace | None = None) -> Self:
        """Power up a meter. `trace` follows its chips, as in `open_card`."""
        if not (Path(folder) / FILE_NAME).exists():
            raise InputError(f"there is no meter in {folder}; make one with `meterseal meter create`")
        return cls._start(Path(folder).resolve(), None, clock, trace)

    @classmethod
    def _start(cls, folder: Path, state: State | None, clock: Clock, trace: Trace | None) -> Self:
        meter = cls.__new__(cls)
        with ExitStack() as owned:
            owned.enter_context(_files.lock(folder / FILE_NAME, "meter"))
            state = state or State.load(folder)
            esam = owned.enter_context(open_card(_full_name(state.esam, folder), trace=trace))
            meter._power_up(Core(esam, clock, state, folder), owned.pop_all())
        return meter

    def press_switch(self, pressed: bool = True) -> None:
        """Press or release the programming switch. A restart releases it."""
        self._core.switch_pressed = pressed

    def insert(self, card: Card) -> Insertion:
        """Run a card's flow. A card that was pulled halfway finishes when it is inserted again."""
        core = self._core
        if core.state.kind == "remote":
            raise Refused("a meter with remote fee control has no card slot", "no-slot")
        with core.working():
            core.authenticated_until = datetime.min  # the card's flow takes the ESAM's challenge from the master
            _purse.settle(core)
            slot = Slot(core, card)
            return insert_user_card(slot) if slot.type is CardType.USER else insert_tool_card(slot)

    def consume(self, wh: int) -> int:
        """Draw energy at the clock's present time. Returns how many Wh flowed before the relay opened."""
        if not isinstance(wh, int) or wh < 0:
            raise InputError("energy is a whole number of Wh, and not negative")
        with self._core.working(afresh=False):
            return _supply.consume(self._core, wh)

    def display(self) -> Display:
        core, service = self._core, self._core.state.service
        with core.working():
            credit, is_local = _purse.credit(core), core.state.kind == "local"
            return Display(
                meter_number=core.parameters.meter_number,
                address=core.state.address,
                customer=core.parameters.customer if service.opened or not is_local else NOBODY,
                balance=max(credit, 0),
                overdraft=max(-credit, 0),
                consumed=service.charged // _purse.PER_FEN,
                purchase_count=core.wallet.count,
                energy_wh=sum(service.energy.values()),
                supply=_supply.is_on(core),
                alarm=_supply.is_alarming(core),
                illegal_cards=service.illegal_cards,
                programming_events=core.state.programming_count,
                test_keys=not core.key_version(Role.WALLET if is_local else Role.CONTROL),
            )

    def dlt645_session(self) -> Callable[[bytes], bytes]:
        """One line to the meter: give it the bytes that arrive, and send back the bytes that it returns."""
        return Responder(self._port)

    def dlt645_client(self) -> Client:
        """A master on a line of its own, in this process."""
        return Client(LocalLink(self.dlt645_session()), self._core.state.address)

    def close(self) -> None:
        """Power down, which debits what is owed (4.5)."""
        with self._owned, suppress(CardError), self._core.working():
            _purse.settle(self._core)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _new_state(kind: Kind) -> State:
    if kind not in ("local", "remote"):
        raise InputError(f"a meter's kind is 'local' or 'remote', not {kind!r}")
    return State(kind)


def _lasting_name(card: str, folder: Path) -> str:
    """A card file inside the folder is named from there, so that the folder can be moved."""
    if card == "sim:":
        raise InputError("a meter in a folder needs chips that last, such as sim:FILE")
    if not card.startswith("sim:"):
        return card
    path = Path(card[4:]).expanduser().resolve()
    return f"sim:{path.relative_to(folder) if path.is_relative_to(folder) else path}"


def _full_name(card: str, folder: Path) -> str:
    return f"sim:{folder / card[4:]}" if card.startswith("sim:") else card
