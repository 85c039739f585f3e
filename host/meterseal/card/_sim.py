"""Cards on jCardSim: in memory, or kept in a file.

Both applets are on every new card, but a card holds one only from the first command that changes it. The default
applet is the ESAM, unless the card holds just the eSeal. Once a loader has changed the card, its privileges decide.
"""

import threading
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import jpype

from meterseal import _files
from meterseal._commands import SERIAL_MARK, EsamCommand
from meterseal._errors import CardError, InputError, MetersealError
from meterseal._iso7816 import Apdu, as_bytes, check_byte
from meterseal._jvm import APPLETS, BUNDLED, SIMULATOR_JARS, java_class
from meterseal.card._card import Card
from meterseal.card._sim_manager import Manager

CARD_FILE = _files.Format("card file", version=1)

State = dict[str, dict[int, bytes]]
"""For each applet that a card holds, its slots that are not empty."""

_CAPS = {name: str(BUNDLED / f"{name}.cap") for name in APPLETS}
_GET_SERIAL = EsamCommand.GET_DATA(1, le=8)


class PowerCut(CardError):
    """A simulated card lost its power, as it was told to. It answers again after a reset."""


class SimulatedCard(Card):
    _jars: tuple[str | Path, ...] = SIMULATOR_JARS

    def __init__(self, state: State | None = None, *, t0: bool = True, manager: Manager | None = None) -> None:
        self.protocol = "T=0" if t0 else "T=1"
        self._load(state or {}, manager or Manager())

    def _load(self, state: State, manager: Manager) -> None:
        java = java_class("meterseal.simulator.SimulatedCard", self._jars)(self.protocol == "T=0")
        for name, (class_name, aid) in APPLETS.items():
            java.add(name, class_name, aid, _CAPS[name], manager.stage(name))
        manager.apply(java)
        try:
            for name, slots in state.items():
                for slot, value in slots.items():
                    java.restore(name, slot, value)
        except jpype.JException as error:
            raise ValueError("the state does not fit the applets") from error
        self._java: Any = java
        self._first_manager = manager
        self._transmit = java.transmit
        SimulatedCard.reset(self)

    def _applets_in_use(self) -> list[str]:
        return [name for name in APPLETS if self._require_open().isInUse(name)]

    def _require_open(self) -> Any:
        if self._java is None:
            raise CardError("the card is closed")
        return self._java

    def _state(self) -> State:
        saved = {name: map(bytes, self._java.save(name)) for name in self._applets_in_use()}
        return {name: {slot: value for slot, value in enumerate(slots) if value} for name, slots in saved.items()}

    def _manager(self) -> Manager:
        java = self._require_open()
        stages = {name: stage for name in APPLETS if (stage := str(java.stage(name))) != "installed"}
        privileged = java.privileged()
        default = None if privileged is None else str(privileged)
        return replace(self._first_manager, stages=stages, default=default, sequence=int(java.sequence()))

    def reset(self) -> bytes:
        default = self._require_open().reset()
        serial = bytes(self._java.transmit(_GET_SERIAL))[:-2] if default == "esam" else b""
        historical = SERIAL_MARK + serial if serial else b""
        if self.protocol == "T=0":
            return bytes([0x3B, 0x60 | len(historical), 0, 0]) + historical
        body = bytes([0x80 | len(historical), 0x01]) + historical
        return b"\x3b" + body + bytes([check_byte(body)])

    def transmit(self, command: Apdu) -> bytes:
        if reply := bytes(self._transmit(as_bytes(command))):
            return reply
        raise PowerCut("the card lost its power; reset it")

    def close(self) -> None:
        self._java = None
        self._transmit = lambda _: self._require_open()


class FileCard(SimulatedCard):
    """Saved after every command that changes it, before the reply is given.

    Where its lock cannot be made, as in a read-only folder, it answers only the commands that change nothing.
    """

    def __init__(self, path: Path, create: bool, *, t0: bool = True, manager: Manager | None = None) -> None:
        """`manager` is for a new card. One that has a file keeps its own."""
        self.protocol = "T=0" if t0 else "T=1"
        self._new_manager = manager or Manager()
        if not path.exists() and not (create and path.parent.is_dir()):
            hint = f"the folder {path.parent} does not exist" if create else "personalise or issue a card to make it"
            raise InputError(f"there is no card file {path}; {hint}")
        self._path = path.absolute()
        self._mutex = threading.Lock()
        self._no_lock: str | None = None
        with ExitStack() as stack:
            try:
                stack.enter_context(_files.lock(path, CARD_FILE.what))
            except InputError as error:
                if create:  # the caller means to change it
                    raise
                self._no_lock = str(error)
            self._reload()
            self._held_lock = stack.pop_all()

    def _reload(self) -> None:
        if self._path.exists():
            CARD_FILE.load(self._path, lambda document: self._load(*decode_file(document)))
        else:
            self._load({}, self._new_manager)
        self._saved_writes = 0

    def reset(self) -> bytes:
        with self._mutex:
            return super().reset()

    def transmit(self, command: Apdu) -> bytes:
        with self._mutex:
            reply = super().transmit(command)
            writes = self._java.writes()
            if writes != self._saved_writes:
                self._save()
                self._saved_writes = writes
            return reply

    def _save(self) -> None:
        if self._no_lock:
            self._reload()
            raise CardError(f"{self._no_lock}; to change the card, copy it to a folder that you can write to")
        applets = {name: {str(n): value.hex() for n, value in slots.items()} for name, slots in self._state().items()}
        document = {"applets": applets, "manager": self._manager().to_json()}
        try:
            _files.write(self._path, CARD_FILE.dump(document), private=True)
        except MetersealError as error:
            self._reload()  # as after a power cut: the card is what its file says
            raise CardError(f"{error}; the card was reset to what its file holds") from error

    def close(self) -> None:
        with self._mutex:
            super().close()
            self._held_lock.close()


def decode_file(document: dict[str, Any]) -> tuple[State, Manager]:
    applets = document["applets"].items()
    state = {name: {int(slot): bytes.fromhex(value) for slot, value in slots.items()} for name, slots in applets}
    return state, Manager.from_json(document.get("manager", {}))
