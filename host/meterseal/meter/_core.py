"""What every part of the meter works on: its ESAM, its clock and its memory."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from meterseal import _files
from meterseal._errors import InputError
from meterseal.card import Card
from meterseal.esam._chip import Chip
from meterseal.esam._layouts import CardType, EsamParameters, KeyInformation, WriteBack
from meterseal.esam._profiles import PARAMETERS, RUNNING
from meterseal.keys import Role
from meterseal.meter._state import FILE_NAME, State

Clock = Callable[[], datetime]


class Core:
    def __init__(self, esam: Card, clock: Clock, state: State, folder: Path | None) -> None:
        self.esam = Chip.power_up(esam)
        if (found := self.esam.status().type) is not CardType.ESAM:
            raise InputError(f"a meter needs an ESAM, and this is a {found} card")
        if state.esam_serial not in ("", self.esam.serial.hex()):
            raise InputError("this is not the ESAM that the meter was built with")
        self.state = state
        self.switch_pressed = False
        self._clock = clock
        self._folder = folder
        self._saved = state.dump() if state.esam_serial else b""
        state.esam_serial = self.esam.serial.hex()
        self.save()

    def now(self) -> datetime:
        return self._clock()

    def save(self) -> None:
        if self._folder and (data := self.state.dump()) != self._saved:
            _files.write(self._folder / FILE_NAME, data)
            self._saved = data

    def parameters(self) -> EsamParameters:
        return EsamParameters._from_file(self.esam.read_with_checksum(PARAMETERS), checked=False)

    def key_version(self) -> int:
        """As the chip reports it. File 5 says the same, but anyone can write that."""
        return self.esam.status().version(Role.WALLET)

    def write_running_information(self) -> None:
        parameters, wallet = self.parameters(), self.esam.wallet()
        information = WriteBack(
            user_type=parameters.user_type,
            ct_ratio=parameters.ct_ratio,
            pt_ratio=parameters.pt_ratio,
            meter_number=parameters.meter_number,
            customer=parameters.customer,
            balance=wallet.amount,
            count=wallet.count,
            key_information=KeyInformation._local(self.key_version()),
            illegal_cards=self.state.illegal_cards,
            time=self.now(),
        )
        self.esam.write(RUNNING, 0, information._to_file())
