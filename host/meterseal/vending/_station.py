"""The master station: the secure commands of DL/T 645, for one meter. Each authenticates afresh."""

import hmac
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import wraps
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar

from meterseal._errors import InputError, Refused
from meterseal._layout import bcd, bcd_time, encode
from meterseal._typed import Number, number
from meterseal.dlt645 import Client, Control, DeviceError, find_item
from meterseal.dlt645 import security as wire
from meterseal.esam import MeterKeys, Settings, Wallet, remote
from meterseal.esam.files import CONTROL, MF, RECHARGE, REMOTE_KEYS, REMOTELY_READ_FILES, WALLET, File
from meterseal.esam.layouts import KeyInformation, Tariffs
from meterseal.keys import Role

_P = ParamSpec("_P")
_T = TypeVar("_T")
Action = Literal["trip", "allow-close", "alarm", "alarm-off", "keep-power", "keep-power-off"]


@dataclass(frozen=True)
class MeterStatus:
    """Balance and count are the ESAM's, under its MAC. The balance may be up to 15 minutes behind the display."""

    balance: int
    purchase_count: int
    customer: str


def _in_turn(method: Callable[Concatenate["Station", _P], _T]) -> Callable[Concatenate["Station", _P], _T]:
    @wraps(method)
    def wrapper(self: "Station", /, *arguments: _P.args, **options: _P.kwargs) -> _T:
        with self._turn():
            return method(self, *arguments, **options)

    return wrapper


class Station:
    """`keys` follows the meter through `update_key`. The clock gives the meter's local time."""

    def __init__(self, client: Client, keys: MeterKeys, *, clock: Callable[[], datetime] = datetime.now) -> None:
        self.keys = keys
        self._client = client
        self._clock = clock
        self._random1 = self._random2 = b""
        self._turn: Callable[[], AbstractContextManager[None]] = nullcontext

    def _authenticate(self) -> None:
        keys, self._random1 = self.keys, os.urandom(8)
        cryptogram = keys.diversified(Role.REMOTE_AUTH).cryptogram(self._random1)
        request = wire.Authenticate(cryptogram, self._random1, keys.factor(Role.REMOTE_AUTH))
        self._random2 = wire.Authenticated.parse(self._client.security(wire.AUTHENTICATE, request.build())).random2

    def _mac(self, role: Role, header: bytes, data: bytes) -> bytes:
        return self.keys.key(role).mac(self._random2, header, data)

    def _checked(self, reply: bytes, *offsets: int) -> bytes:
        """The data of a read-back, if its MAC fits one of these offsets."""
        data, key = reply[:-4], self.keys.diversified(Role.FILE_READ)
        macs = (key.mac(self._random1[:4], remote.read_back_header(at, len(data)), data) for at in offsets)
        if not any(hmac.compare_digest(mac, reply[-4:]) for mac in macs):
            raise Refused("the meter's answer has a wrong MAC: it was changed, or the meter has other keys", "mac")
        return data

    def _checked_wallet(self, reply: bytes) -> bytes:
        return self._checked(reply[:8], 0) + self._checked(reply[8:16], 4, 0)  # meters differ on a record's offset

    @_in_turn
    def status(self) -> MeterStatus:
        self._authenticate()
        reply = self._client.security(wire.STATUS)
        wallet = Wallet.parse(self._checked_wallet(reply))
        return MeterStatus(wallet.amount, wallet.count, wire.Status.parse(reply).customer)

    @_in_turn
    def read_back(self) -> dict[str, dict[str, Any]]:
        """The ESAM's files 1, 2, 3, 4 and 6, each checked against its MAC, in the form of `ChipContents.files`."""
        return {file.name: file.explain(self._read_file(file)) for file in REMOTELY_READ_FILES}

    def _read_file(self, file: File) -> bytes:
        self._authenticate()
        contents, parts = b"", -(-file.size // remote.LONGEST_READ_BACK)
        for offset in range(0, file.size, file.size // parts):
            asked = wire.ReadBack(int.from_bytes(MF), file.id, offset, file.size // parts).build()
            reply = self._client.security(wire.READ_BACK, asked).removeprefix(asked)
            contents += self._checked_wallet(reply) if file is WALLET else self._checked(reply, offset)
        if len(contents) != file.size:
            raise Refused(f"the meter gave {len(contents)} bytes of a file that has {file.size}", "length")
        return contents

    @_in_turn
    def recharge(self, customer: Number, purchase: Wallet, *, opening: bool = False) -> bytes:
        """Send credit, and return the request as it went. No ledger learns of it: to sell, use `Office`."""
        customer = number(customer, "customer number")
        self._authenticate()
        mac1 = self._mac(Role.WALLET, RECHARGE, purchase.build())
        mac2 = self._mac(Role.FILE_WRITE, remote.CUSTOMER_HEADER, bytes.fromhex(customer))
        request = wire.Recharge(purchase.amount, purchase.count, mac1, customer, mac2).build()
        self._client.security(wire.OPEN if opening else wire.RECHARGE, request)
        return request

    @_in_turn
    def write(self, di: int, value: Any, *, password: bytes = bytes(3)) -> None:
        """Write a parameter in the way that its class demands. Only the third class uses the password."""
        item = find_item(di)
        if not item or not item.write_class:
            raise InputError(f"{di:08X} is no parameter that can be written")
        raw = item.build(value)
        if item.write_class == 3:
            self._client.write(di, 0x04, raw, password=password)
            return
        self._authenticate()
        if item.write_class == 1:
            file, offset, length = remote.FIRST_CLASS[di]
            self._client.write(di, 0x99, raw, self._mac(Role.FILE_WRITE, file.write_header(offset, length), raw))
        else:
            hidden = self.keys.key(Role.PARAMETER).encrypt(di.to_bytes(4) + raw)
            header = remote.update_file(di).write_header(0, len(hidden))
            self._client.write(di, 0x98, hidden, self._mac(Role.PARAMETER, header, hidden))

    @_in_turn
    def write_settings(self, settings: Settings) -> None:
        """One write for each price, and the switch time after them."""
        for base, prices in zip(remote.TARIFF_DIS, (settings.tariffs1, settings.tariffs2), strict=True):
            for di, price in enumerate(Tariffs.of(prices).prices if prices else (), base + 1):
                self.write(di, price)
        given = settings.given() | ({"switch_time": settings.switch_time} if settings.tariffs2 else {})
        for name, di in remote.FIELD_DIS.items():
            if name in given:
                self.write(di, given[name])

    @_in_turn
    def control(self, action: Action, *, valid_for: timedelta = timedelta(minutes=10)) -> None:
        code = Control.__members__.get(action.upper().replace("-", "_"))
        if code is None:
            raise InputError(f"{action!r} is no control command")
        self._authenticate()
        plain = bytes([code, 0]) + encode(bcd_time(6), self._clock() + valid_for, "deadline")
        hidden = self.keys.key(Role.CONTROL).encrypt(plain)
        self._client.control(0x98, hidden + self._mac(Role.CONTROL, CONTROL.write_header(0, len(hidden)), hidden))

    @_in_turn
    def set_time_limit(self, minutes: int) -> None:
        """How long an authentication lasts."""
        raw = encode(bcd(2), minutes, "minutes")
        self._authenticate()
        self._client.security(wire.SET_TIME_LIMIT, raw + self._mac(Role.FILE_WRITE, remote.TIME_LIMIT_HEADER, raw))

    @_in_turn
    def update_key(self, role: Role, version: int) -> None:
        """Bring one key to a higher version, or to 0. Safe to call again when the answer was lost."""
        if role not in remote.KEY_IDS:
            raise InputError(f"the {role} key changes by card only")
        updated = self.keys.with_version(role, version)
        information = KeyInformation(int(version > 0), 1, remote.KEY_IDS[role], version).build()
        block = self.keys.block(role, version)
        try:
            self._authenticate()
            mac = self._mac(Role.FILE_WRITE, remote.KEY_INFORMATION_HEADER, information + block)
            self._client.security(remote.KEY_DIS[information[2]], information + mac + block)
        except DeviceError:
            if not Station(self._client, updated)._has(information):
                raise
        self.keys = updated

    def _has(self, key_information: bytes) -> bool:
        with suppress(Refused):
            return self._read_file(REMOTE_KEYS) == key_information
        return False
