"""The meter as DL/T 645 sees it: ordinary reads, the three classes of writes, control, and its error words."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta

from meterseal._errors import InputError, MetersealError, Refused
from meterseal._layout import bcd_time, decode
from meterseal.dlt645 import Control, DeviceError, Err, Item, Serr, find_item
from meterseal.esam.files import CONTROL, PARAMETERS
from meterseal.esam.remote import BY_PASSWORD, FIELD_DIS, FIRST_CLASS, update_file
from meterseal.meter import _readings, _supply
from meterseal.meter._core import Core
from meterseal.meter._defaults import PERIOD_COUNT, TARIFF_COUNT, ZONE_COUNT
from meterseal.meter._security import SecurityCommands
from meterseal.meter._session import Session

_LEVELS = {1: (0x99,), 2: (0x98,), 3: (0x02, 0x04)}
_PASSWORD = bytes(3)
_BROADCAST_REACH = timedelta(minutes=5)
_WITHOUT_MONEY = [FIELD_DIS[name] for name in ("ct_ratio", "pt_ratio", "customer")]
_TOO_MANY = {ZONE_COUNT: Err.ZONES, PERIOD_COUNT: Err.PERIODS, TARIFF_COUNT: Err.TARIFFS}
_SERR = {
    "count-repeated": Serr.REPEATED,
    "mac": Serr.ESAM,
    "key-set": Serr.ESAM,
    "key-version": Serr.ESAM,
    "authentication": Serr.AUTHENTICATION,
    "customer-number": Serr.CUSTOMER,
    "count-wrong": Serr.COUNT,
    "hoarding": Serr.HOARDING,
    "overflow": Serr.HOARDING,
}


class Port:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._session = Session(core)
        self._security = SecurityCommands(core, self._session)

    @property
    def address(self) -> str:
        return self._core.state.address

    @contextmanager
    def _answering(self, *, security: bool = False) -> Iterator[None]:
        """Turns whatever goes wrong into the error word of this kind of request."""
        try:
            with self._core.working():
                yield
        except DeviceError:
            raise
        except MetersealError as error:
            reason = error.reason if isinstance(error, Refused) else ""
            if security:
                raise DeviceError(_SERR.get(reason, Serr.OTHER)) from error
            raise DeviceError(Err.UNAUTHORISED if reason in ("mac", "authentication") else Err.OTHER) from error

    def _item(self, di: int) -> Item:
        item = find_item(di)
        if not item or (self._core.state.kind == "remote" and di in FIRST_CLASS and di not in _WITHOUT_MONEY):
            raise DeviceError(Err.NO_DATA)
        return item

    def read(self, di: int) -> bytes:
        with self._answering():
            value = _readings.read(self._core, self._item(di), self._session.is_open)
            if value is None:
                raise DeviceError(Err.NO_DATA)
            return value

    def security(self, di: int, operator: bytes, request: bytes) -> bytes:
        with self._answering(security=True):
            return self._security.run(di, operator, request)

    def write(self, di: int, level: int, password: bytes, operator: bytes, value: bytes, mac: bytes) -> None:
        with self._answering():
            item = self._item(di)
            needs_mac = item.write_class == 3 and self._core.state.guarded and di not in BY_PASSWORD
            write_class = 2 if needs_mac else item.write_class
            if level not in _LEVELS.get(write_class, ()):
                raise DeviceError(Err.UNAUTHORISED)
            if write_class == 1:
                self._write_to_esam(item, value, mac)
            elif write_class == 2:
                self._store(item, self._decrypt(di, value, mac))
            elif password == _PASSWORD and self._core.switch_pressed:
                self._store(item, value)
            else:
                raise DeviceError(Err.UNAUTHORISED)
            self._core.record_programming(operator, di)

    def _write_to_esam(self, item: Item, value: bytes, mac: bytes) -> None:
        self._session.require()
        file, offset, _ = FIRST_CLASS[item.di]
        item.parse(value)
        if item.di in (FIELD_DIS["ct_ratio"], FIELD_DIS["pt_ratio"]) and not any(value):
            raise InputError("a ratio of zero")
        with self._session.checking_mac():
            self._core.esam.write(file, offset, value, mac)
        self._core.note_written(file.write_header(offset, len(value)))
        if file is not PARAMETERS or item.di == FIELD_DIS["switch_time"]:
            self._core.state.service.frozen_prices = []  # the master's word on prices is the last

    def _decrypt(self, di: int, cipher_text: bytes, mac: bytes) -> bytes:
        esam, file = self._core.esam, update_file(di)
        with self._session.checking_mac():
            esam.forward(file.write_header(0, len(cipher_text)), cipher_text + mac)
        stored = esam.read(file, 0, len(cipher_text))
        plain = stored[1 : 1 + stored[0]]
        if plain[:4] != di.to_bytes(4):
            raise DeviceError(Err.UNAUTHORISED)
        return plain[4:]

    def _store(self, item: Item, raw: bytes) -> None:
        core = self._core
        try:
            value = item.parse(raw)
        except InputError as error:
            raise DeviceError(_TOO_MANY.get(item.di, Err.OTHER)) from error
        try:
            if item.di == _readings.DATE:
                core.set_time(datetime.combine(date(2000 + value[0], *value[1:3]), core.now().time()))
            elif item.di == _readings.TIME:
                core.set_time(datetime.combine(core.now(), time(*value)))
            elif item.di == _readings.DATE_AND_TIME:
                core.set_time(value)
            elif item.di == _readings.ADDRESS:
                core.state.address = value
            elif item.di == _readings.METER_NUMBER:  # it is in the ESAM, and only a meter-number card sets it
                raise DeviceError(Err.UNAUTHORISED)
            else:
                core.set_item(item.di, raw)
        except (ValueError, TypeError) as error:
            raise InputError("no such time") from error

    def control(self, level: int, password: bytes, operator: bytes, data: bytes) -> None:
        """A fee-control meter takes only the encrypted form."""
        with self._answering():
            if level != 0x98:
                raise DeviceError(Err.UNAUTHORISED)
            esam = self._core.esam
            with self._session.checking_mac():
                esam.forward(CONTROL.write_header(0, len(data) - 4), data)
            plain = esam.read(CONTROL, 0, 8)
            deadline = decode(bcd_time(6), plain[2:], "deadline")
            if plain[0] not in tuple(Control) or deadline is None or self._core.now() > deadline:
                raise DeviceError(Err.OTHER)
            _supply.command(self._core, Control(plain[0]))

    def set_time(self, time: datetime) -> None:
        """A broadcast needs no authority, so it may move the clock only a little, once a day, and not over midnight."""
        with self._answering():
            core, now = self._core, self._core.now()
            today = now.date().isoformat()
            drift = time - now + timedelta(seconds=core.state.broadcast_drift * core.state.guarded)
            is_near = max(abs(time - now), abs(drift)) <= _BROADCAST_REACH
            if is_near and time.date() == now.date() and core.state.last_broadcast != today:
                core.set_time(time)
                core.state.last_broadcast, core.state.broadcast_drift = today, drift.total_seconds()

    def set_address(self, address: str) -> None:
        with self._answering():
            if not self._core.switch_pressed:
                raise DeviceError(Err.UNAUTHORISED)
            self._core.state.address = address
