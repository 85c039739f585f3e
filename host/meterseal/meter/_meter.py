"""The meter as its user sees it."""

import re
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Self

from meterseal import _files
from meterseal._errors import CardError, InputError, Refused
from meterseal._witness import Witness
from meterseal._x509 import point
from meterseal.card import Card, open_card
from meterseal.dlms import Credentials, MemoryCounters, Policy, SqliteCounters
from meterseal.dlt645 import Client, Responder
from meterseal.esam import CardType
from meterseal.esam.layouts import NOBODY
from meterseal.eseal import ESeal, FirmwareCertificate, read_certificate, read_image
from meterseal.keys import Role
from meterseal.link import LocalLink, Session
from meterseal.meter import _chips, _purse, _supply
from meterseal.meter._boot import CRASH_MARK
from meterseal.meter._core import Clock, Core, Memory
from meterseal.meter._dlms import COUNTERS_NAME, KEYS_NAME, SealedFirmware, load_credentials, save_credentials
from meterseal.meter._flash import CAPACITY, Flash
from meterseal.meter._port import Port
from meterseal.meter._slot import Insertion, Slot
from meterseal.meter._state import FILE_NAME, Kind, Seal, State
from meterseal.meter._tool_cards import insert_tool_card
from meterseal.meter._updater import describe
from meterseal.meter._user_card import insert_user_card

_DLMS_START = re.compile(rb"\x7e[\xa0-\xaf]|\x00\x01\x00")  # HDLC, or the wrapper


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
    firmware_release: int | None
    """None for a meter without an eSeal, or one whose eSeal lets nothing boot."""


class Meter:
    """A meter in memory, around an issued ESAM. `create` and `open` give one that lives in a folder.

    A "local" meter bills by itself. A "remote" one has no card slot and no wallet, and only obeys its master.
    The clock gives the meter's local time. Any thread may use a meter.
    `memory` stands for its EEPROM: after a power cut, a new `Meter` with the same one goes on from what was saved.
    """

    def __init__(
        self, esam: Card, *, kind: Kind = "local", clock: Clock = datetime.now, memory: Memory | None = None
    ) -> None:
        state = State.parse(memory[FILE_NAME]) if memory and FILE_NAME in memory else _new_state(kind)
        if state.kind != kind:
            raise InputError(f"this memory is that of a {state.kind} meter")
        self._power_up(Core(esam, clock, state, None, memory), ExitStack())

    def _power_up(self, core: Core, owned: ExitStack) -> None:
        self._core, self._port, self._owned = core, Port(core), owned
        self._firmware: SealedFirmware | None = None

    @classmethod
    def create(
        cls, folder: _files.StrPath, esam: _files.StrPath, *, kind: Kind = "local", clock: Clock = datetime.now
    ) -> Self:
        """Build a meter around the ESAM with this card name, or in the card file at this `Path`."""
        home, state = Path(folder).resolve(), _new_state(kind)
        if (home / FILE_NAME).exists():
            raise InputError(f"there is already a meter in {folder}")
        state.esam = _chips.lasting_name(esam, home)
        _files.make_folder(home)
        return cls._start(home, state, clock, None)

    @classmethod
    def open(
        cls,
        folder: _files.StrPath,
        *,
        clock: Clock = datetime.now,
        trace: Callable[[str], None] | None = None,
        esam: _files.StrPath | None = None,
        eseal: _files.StrPath | None = None,
    ) -> Self:
        """Power up a meter. `trace` follows its chips, as in `open_card`.

        `esam` and `eseal` say where its chips are from now on. They must be its own, or copies of them.
        """
        if not (Path(folder) / FILE_NAME).exists():
            raise InputError(f"there is no meter in {folder}; make one with `meterseal meter create`")
        return cls._start(Path(folder).resolve(), None, clock, trace, esam, eseal)

    @classmethod
    def _start(
        cls,
        folder: Path,
        state: State | None,
        clock: Clock,
        trace: Callable[[str], None] | None,
        esam: _files.StrPath | None = None,
        eseal: _files.StrPath | None = None,
    ) -> Self:
        meter = cls.__new__(cls)
        with ExitStack() as owned:
            owned.enter_context(_files.lock(folder / FILE_NAME, "meter"))
            _files.tidy(folder / KEYS_NAME, locked=True)
            if not state:
                _chips.locate(state := State.load(folder), folder, esam, eseal)
            name = _chips.full_name(state.esam, folder)
            card = owned.enter_context(open_card(name, trace=trace))
            try:
                meter._power_up(Core(card, clock, state, folder), owned)
            except (InputError, Refused) as error:
                if not state.esam_serial:
                    raise
                advice = f"put that back, or name it with {_chips.advice(state, folder)}"
                raise InputError(f"{name} is not the ESAM that the meter was built with; {advice}") from error
            if state.seal:
                card = meter._open_chip(state.seal.eseal, trace)
                if eseal is not None and not _chips.is_eseal_of(state, card):
                    raise InputError(f"{eseal} is not the eSeal that the meter was sealed with")
            state.place = str(folder)
            if not esam and not eseal:
                meter._core.save()
            else:  # the place may be the same, and the core takes the new names for saved
                _files.write(folder / FILE_NAME, state.dump())
            if state.seal:
                Witness(folder / COUNTERS_NAME).expect_store()
                meter._boot(state.seal, card, Flash(folder), load_credentials(folder))
            meter._owned = owned.pop_all()
        return meter

    def _open_chip(self, name: str, trace: Callable[[str], None] | None = None) -> Card:
        core = self._core
        if name == core.state.esam:
            return core.card
        return self._owned.enter_context(open_card(_chips.full_name(name, core.folder or Path()), trace=trace))

    def _boot(self, seal: Seal, card: Card, flash: Flash, credentials: Credentials) -> None:
        folder, self._eseal = self._core.folder, card
        counters = self._owned.enter_context(closing(SqliteCounters(folder / COUNTERS_NAME))) if folder else None
        self._firmware = SealedFirmware(self._core, seal, card, flash, credentials, counters or MemoryCounters())

    def seal(
        self,
        eseal: Card | _files.StrPath,
        image: bytes | PathLike[str],
        certificate: FirmwareCertificate | PathLike[str],
        credentials: Credentials,
        policy: Policy | None = None,
        *,
        physical: int = 17,
    ) -> None:
        """Give the meter a personalised eSeal, its first firmware, and its DLMS keys. It then boots nothing else.

        A meter in a folder takes its eSeal by name. The card may be the one that holds the ESAM.
        `physical` is its HDLC address.
        """
        core, name = self._core, ""
        if core.state.seal:
            raise Refused("the meter is already sealed", "locked")
        image, certificate = _files.loaded(image, read_image), _files.loaded(certificate, read_certificate)
        if core.memory is not None:
            raise InputError("a `memory` has no room for firmware; seal a meter in a folder, or one without it")
        if isinstance(eseal, str | PathLike) != bool(core.folder):
            raise InputError("a meter in a folder takes its eSeal by name, and one in memory takes an open card")
        if len(image) > CAPACITY or image.startswith(CRASH_MARK):
            raise InputError(f"the first firmware must start, and have at most {CAPACITY:,} bytes")
        with core.working():
            card = (
                self._open_chip(name := _chips.lasting_name(eseal, core.folder or Path()))
                if isinstance(eseal, str | PathLike)
                else eseal
            )
            core.lose_esam()
            ESeal(card).update(image, certificate, now=core.now())
            flash = Flash(core.folder)
            flash.replace(0, image)
            if core.folder:
                save_credentials(core.folder, credentials)
            rules = vars(policy or Policy()) | {"hls": sorted((policy or Policy()).hls)}
            core.state.seal = Seal(
                name, point(ESeal(card).public_key()).hex(), rules, [describe(certificate), None], physical
            )
            self._boot(core.state.seal, card, flash, credentials)

    @property
    def is_sealed(self) -> bool:
        """Whether it has an eSeal, and so speaks DLMS."""
        return self._firmware is not None

    def _require_firmware(self) -> None:
        if self._firmware and not self._firmware.loader.running:
            core = self._core
            with core.mutex, self._firmware.loader.eseal():
                is_swapped = not _chips.is_eseal_of(core.state, self._eseal)
            if is_swapped and core.folder:
                advice = f"put that back, or name it with {_chips.advice(core.state, core.folder)}"
                raise Refused(f"this is not the eSeal that the meter was sealed with; {advice}", "no-firmware")
            raise Refused("the eSeal lets neither image slot boot; the meter only waits for an update", "no-firmware")

    def press_switch(self, pressed: bool = True) -> None:
        """Press or release the programming switch. A restart releases it."""
        self._core.switch_pressed = pressed

    def insert(self, card: Card) -> Insertion:
        """Run a card's flow. A card that was pulled halfway finishes when it is inserted again."""
        core = self._core
        if core.state.kind == "remote":
            raise Refused("a meter with remote fee control has no card slot", "no-slot")
        self._require_firmware()
        with core.working():
            core.authenticated_until = datetime.min  # the card's flow takes the ESAM's challenge from the master
            _purse.settle(core)
            slot = Slot(core, card)
            return insert_user_card(slot) if slot.type is CardType.USER else insert_tool_card(slot)

    def consume(self, wh: int) -> int:
        """Draw energy at the clock's present time. Returns how many Wh flowed before the relay opened."""
        if not isinstance(wh, int) or wh < 0:
            raise InputError("energy is a whole number of Wh, and not negative")
        self._require_firmware()
        with self._core.working(afresh=False):
            return _supply.consume(self._core, wh)

    def display(self) -> Display:
        """Read the display."""
        core, service = self._core, self._core.state.service
        with core.working():
            credit, is_local = _purse.credit(core), core.state.kind == "local"
            running = self._firmware.loader.running if self._firmware else None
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
                firmware_release=running.release if running else None,
            )

    def session(self) -> Session:
        """One line for both protocols, which is how `link.serve` and `LocalLink` take a meter."""
        dlt645, dlms, last = self.dlt645_session(), list[Session](), b""

        def answer(data: bytes) -> bytes:
            nonlocal last
            if reply := dlt645(data):
                dlms.clear()  # it may have taken a part of that frame for the start of one of its own
                last = b""
                return reply
            if not dlms:
                data, last = last + data, (last + data)[-2:]
                if not (self._firmware and (start := _DLMS_START.search(data))):
                    return b""
                dlms.append(self._firmware.session())
                data = data[start.start() :]
            return dlms[0](data)

        return answer

    def dlt645_session(self) -> Callable[[bytes], bytes]:
        """One line to the meter: give it the bytes that arrive, and send back the bytes that it returns."""
        responder = Responder(self._port)
        return lambda data: b"" if self._firmware and not self._firmware.loader.running else responder(data)

    def dlms_session(self) -> Callable[[bytes], bytes]:
        """The same for DLMS, in HDLC frames or behind the wrapper."""
        if not self._firmware:
            raise InputError("the meter has no eSeal and no DLMS keys; run `meterseal meter seal`")
        return self._firmware.session()

    def security_log(self) -> list[tuple[datetime, str, str]]:
        """The last 100 things that DLMS refused: time, event and detail."""
        entries = self._core.state.seal.security_log if self._core.state.seal else []
        return [(datetime.fromisoformat(time), event, detail) for time, event, detail in entries]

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
