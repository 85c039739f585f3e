"""What every part of the meter works on: its ESAM, its clock and its memory."""

import threading
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

from meterseal import _files
from meterseal._errors import CardError, InputError, Refused
from meterseal.card import Card
from meterseal.dlt645 import find_item
from meterseal.esam import CardType, Chip, Wallet
from meterseal.esam.files import PARAMETERS, TARIFFS, File
from meterseal.esam.layouts import FLAG_TARIFFS1, FLAG_TARIFFS2, NOBODY, EsamParameters
from meterseal.keys import Role
from meterseal.meter import _unwritten
from meterseal.meter._defaults import default
from meterseal.meter._state import FILE_NAME, State

Clock = Callable[[], datetime]
Memory = MutableMapping[str, bytes]
_KEPT_EVENTS = 10
_SWITCH_LASTS = timedelta(hours=4)


class Core:
    """What is read from the ESAM is kept until `forget`, because billing needs it all the time."""

    def __init__(
        self, esam: Card, clock: Clock, state: State, folder: Path | None, memory: Memory | None = None
    ) -> None:
        self.card = esam
        self._chip: Chip | None = None
        self._clock = clock
        self.folder, self.memory = folder, memory
        self._items: dict[int, Any] = {}
        self._saved = state.dump() if state.esam_serial else b""
        self.mutex = threading.RLock()
        self.state = state
        self._pressed_at: datetime | None = None
        self.authenticated_until = datetime.min
        if (found := self.esam.status().type) is not CardType.ESAM:
            raise InputError(f"a meter needs an ESAM, and this is a {found} card")
        if not state.esam_serial:
            state.esam_serial = self.esam.serial.hex()
            state.guarded = bool(self.esam.guard().is_on)
            state.address = self.parameters.meter_number
            state.service.opened = self.parameters.customer != NOBODY
        self.save()

    @property
    def esam(self) -> Chip:
        if self._chip is None:
            chip = Chip.power_up(self.card)
            if self.state.esam_serial not in ("", chip.serial.hex()):
                raise InputError("this is not the ESAM that the meter was built with")
            self._chip = chip
        return self._chip

    @property
    def switch_pressed(self) -> bool:
        if self._pressed_at and self.state.guarded and abs(self._clock() - self._pressed_at) >= _SWITCH_LASTS:
            self._pressed_at = None
        return self._pressed_at is not None

    @switch_pressed.setter
    def switch_pressed(self, pressed: bool) -> None:
        self._pressed_at = self._clock() if pressed else None

    def uses(self, card: Card) -> bool:
        """Whether the ESAM is on this card."""
        return card is self.card

    def lose_esam(self) -> None:
        """The ESAM was reset or deselected: it is powered up again when it is next needed."""
        self._chip = None
        self.authenticated_until = datetime.min
        self.forget()

    @contextmanager
    def working(self, *, afresh: bool = True) -> Iterator[None]:
        """One job at a time, and whatever it changed is saved, also when it fails."""
        with self.mutex:
            if afresh:
                self.forget()
            try:
                self.settle_arrival()
                yield
            except CardError:
                self.lose_esam()
                raise
            finally:
                if afresh:
                    self.forget()
                self.save()

    def save(self) -> None:
        if (self.folder or self.memory is not None) and (data := self.state.dump()) != self._saved:
            if self.folder:
                _files.write(self.folder / FILE_NAME, data)
            elif self.memory is not None:
                self.memory[FILE_NAME] = data
            self._saved = data

    def now(self) -> datetime:
        time = self._clock() + timedelta(seconds=self.state.clock_offset)
        return time.replace(tzinfo=None) if time.tzinfo else time

    def set_time(self, time: datetime) -> None:
        self.state.clock_offset += (time - self.now()).total_seconds()
        self.state.broadcast_drift = 0
        self.authenticated_until = datetime.min  # or setting the clock back would stretch the session

    def forget(self) -> None:
        for name in ("parameters", "wallet", "prices", "is_restored"):
            vars(self).pop(name, None)

    @cached_property
    def parameters(self) -> EsamParameters:
        data = self.in_force(PARAMETERS, 0, self.esam.read_with_checksum(PARAMETERS))
        return EsamParameters.from_file(data, checked=False)

    @cached_property
    def wallet(self) -> Wallet:
        return self.esam.wallet()

    @cached_property
    def prices(self) -> list[Any]:
        """Both sets of tariffs, and their switch time."""
        sets = (file.parse(self.in_force(file, 0, self.esam.read_all(file))).prices for file in TARIFFS)
        return [*sets, self.parameters.switch_time and self.parameters.switch_time.isoformat()]

    def in_force(self, file: File, offset: int, stored: bytes) -> bytes:
        return _unwritten.over(self.state.service.unwritten, file.id, offset, stored)

    def note_written(self, header: bytes) -> None:
        """The ESAM has taken this UPDATE BINARY."""
        _unwritten.drop(self.state.service.unwritten, header)

    def settle_arrival(self) -> None:
        """A purchase brings its settings and binds its card at the moment of its credit, whatever fails after that."""
        service = self.state.service
        if not (arriving := service.arriving):
            return
        self.forget()
        is_credited, service.arriving = self.wallet.count == arriving["count"], {}
        if not is_credited:
            return
        service.bind(arriving["serial"], arriving["age"])
        for header, data in arriving["pieces"]:
            _unwritten.add(service.unwritten, bytes.fromhex(header), bytes.fromhex(data))
        if service.frozen_prices:
            flags = (FLAG_TARIFFS1, FLAG_TARIFFS2, FLAG_TARIFFS2)
            choices = zip(service.frozen_prices, self.prices, flags, strict=True)
            service.frozen_prices = [new if arriving["flags"] & flag else old for old, new, flag in choices]
        self.forget()

    @cached_property
    def is_restored(self) -> bool:
        """Whether a guarded ESAM has fallen back to the public test keys."""
        return self.state.guarded and not self.key_version() and bool(self.esam.guard().highest_version)

    def key_version(self, role: Role = Role.WALLET) -> int:
        """As the chip reports it. File 5 says the same, but anyone can write that."""
        return self.esam.status().version(role)

    def item(self, di: int) -> Any:
        """A parameter of the second or third class."""
        if di not in self._items:
            stored, item = self.state.items.get(f"{di:08X}"), find_item(di)
            self._items[di] = item.parse(bytes.fromhex(stored)) if item and stored else default(di)
        return self._items[di]

    def set_item(self, di: int, value: bytes) -> None:
        self.state.items[f"{di:08X}"] = value.hex()
        self._items.pop(di, None)

    def record_programming(self, operator: bytes, di: int) -> None:
        event = [self.now().isoformat(timespec="seconds"), operator.hex(), f"{di:08X}"]
        self.state.programming_events = [event, *self.state.programming_events][:_KEPT_EVENTS]
        self.state.programming_count += 1

    @contextmanager
    def unfinished(self, flow: str, job: str) -> Iterator[None]:
        """Without this mark, a card that was pulled after its first write would look used when it came back."""
        service = self.state.service
        before, wallet = (dict(service.unfinished), service.frozen_prices), self.wallet
        parameters = self.parameters if flow == "field" else None
        service.unfinished[flow] = job
        if service.opened or flow == "field":  # a meter that is half opened delivers nothing
            service.frozen_prices = service.frozen_prices or self.prices
        self.save()
        try:
            yield
        except Refused:
            self.forget()
            # Refused at the first step: the recharge, or a field card's version.
            if (
                self.wallet == wallet
                if flow in ("user", "remote")
                else flow == "field" and self.parameters == parameters
            ):
                service.unfinished, service.frozen_prices = before
            raise
        finally:
            self.forget()
        del service.unfinished[flow]
        service.frozen_prices = []

    def is_resuming(self, flow: str, job: str) -> bool:
        return self.state.service.unfinished.get(flow) == job
