"""The master station: the secure commands of DL/T 645, for one meter. Each authenticates afresh."""

import hmac
import os
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import wraps
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar

from meterseal._errors import InputError, LinkError, MetersealError, Refused
from meterseal._layout import bcd, bcd_time, encode
from meterseal._typed import Number, number
from meterseal.dlt645 import Client, Control, DeviceError, Item, find_item
from meterseal.dlt645 import security as wire
from meterseal.esam import MeterKeys, Settings, Wallet, remote
from meterseal.esam.files import CONTROL, MF, RECHARGE, REMOTE_KEYS, REMOTELY_READ_FILES, WALLET, File
from meterseal.esam.layouts import KeyInformation, Tariffs
from meterseal.keys import Role
from meterseal.vending._proofs import NoProof, ask

_P = ParamSpec("_P")
_T = TypeVar("_T")
Action = Literal["trip", "allow-close", "alarm", "alarm-off", "keep-power", "keep-power-off"]
_Check = tuple[int, Callable[[wire.Proof], bool]]
"""A subject, and what its proof must show."""
_ADDRESS, _CLOCK = 0x04000401, (0x04000101, 0x04000102, 0x0400010C)
_FLAGS_AFTER = {
    Control.TRIP: (remote.TRIPPED | remote.KEEP_POWER, remote.TRIPPED),
    Control.ALLOW_CLOSE: (remote.TRIPPED, 0),
    Control.ALARM: (remote.ALARM, remote.ALARM),
    Control.ALARM_OFF: (remote.ALARM, 0),
    Control.KEEP_POWER: (remote.KEEP_POWER, remote.KEEP_POWER),
    Control.KEEP_POWER_OFF: (remote.KEEP_POWER, 0),
}


@dataclass(frozen=True)
class MeterStatus:
    """Balance and count are the ESAM's, under its MAC. The balance may be up to 15 minutes behind the display."""

    balance: int
    purchase_count: int
    customer: str


def state_of(proof: wire.Proof) -> remote.MeterState:
    return remote.MeterState.parse(proof.value[: remote.MeterState.span()[1]])


def _equals(subject: int, data: bytes) -> _Check:
    return subject, lambda proof: proof.value == remote.proof_value(data)


def _item(di: int) -> Item:
    if not (item := find_item(di)) or not item.write_class:
        raise InputError(f"{di:08X} is no parameter that can be written")
    return item


def _since_midnight(time: tuple[int, int, int]) -> timedelta:
    return timedelta(hours=time[0], minutes=time[1], seconds=time[2])


def _in_turn(method: Callable[Concatenate["Station", _P], _T]) -> Callable[Concatenate["Station", _P], _T]:
    @wraps(method)
    def wrapper(self: "Station", /, *arguments: _P.args, **options: _P.kwargs) -> _T:
        with self._turn():
            return method(self, *arguments, **options)

    return wrapper


class Station:
    """`keys` follows the meter through `update_key`. The clock gives the meter's local time.

    With `proofs`, by default for a guarded meter, only what the meter proves counts as done. Anything else raises
    `Refused` with the reason "unconfirmed".
    """

    def __init__(
        self,
        client: Client,
        keys: MeterKeys,
        *,
        clock: Callable[[], datetime] = datetime.now,
        proofs: bool | None = None,
    ) -> None:
        self.keys = keys
        self._proofs = keys.is_guarded if proofs is None else proofs
        self._has_proved = False
        self._client = client
        self._clock = clock
        self._random1 = self._random2 = b""
        self._turn: Callable[[], AbstractContextManager[None]] = nullcontext

    def _prove(self, what: str, subject: int, *, may_fall: bool = False) -> wire.Proof:
        try:
            proof, self.keys = ask(self._client, self.keys, subject, may_fall=may_fall)
        except NoProof as lack:
            advice = "; if you know that its firmware gives none, use `meterseal account set-meter --no-proofs`"
            may_lack_them = isinstance(lack.__cause__, DeviceError) and not self._has_proved
            raise Refused(f"{what} is unconfirmed: {lack}" + advice * may_lack_them, "unconfirmed") from lack
        self._proved(proof)
        return proof

    def _proved(self, proof: wire.Proof) -> None:
        pass

    def _do(self, what: str, send: Callable[[], None], *checks: _Check, may_fall: bool = False) -> None:
        """The meter's answer to `send` has no MAC, so only the proofs after it count. The first ends the session."""
        if not self._proofs:
            send()
            return
        failure: MetersealError | None = None
        try:
            send()
        except (DeviceError, LinkError) as error:
            failure = error
        for subject, holds in checks:
            if not holds(self._prove(what, subject, may_fall=may_fall)):
                if isinstance(failure, DeviceError):
                    raise failure
                raise Refused(f"{what} is unconfirmed: the meter proves that it did not arrive", "unconfirmed")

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
        if self._proofs:
            proof = self._prove("the status", remote.STATE)
            return MeterStatus(proof.balance, proof.count, state_of(proof).customer)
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
        # The text's MAC does not name the file.
        subject, holds = _equals(remote.FILES + file.id, contents)
        if self._proofs and not holds(self._prove(f"the file {file.name}", subject)):
            raise Refused(
                f"the file {file.name} is unconfirmed: the meter goes by other contents; write its settings again",
                "unconfirmed",
            )
        return contents

    @_in_turn
    def recharge(self, customer: Number, purchase: Wallet, *, opening: bool = False) -> bytes:
        """Send credit, and return the request as it went. No ledger learns of it: to sell, use `Office`."""
        customer = number(customer, "customer number")
        sent, refusals = list[bytes](), list[DeviceError]()

        def send() -> None:
            self._authenticate()
            mac1 = self._mac(Role.WALLET, RECHARGE, purchase.build())
            mac2 = self._mac(Role.FILE_WRITE, remote.CUSTOMER_HEADER, bytes.fromhex(customer))
            sent.append(wire.Recharge(purchase.amount, purchase.count, mac1, customer, mac2).build())
            try:
                self._client.security(wire.OPEN if opening else wire.RECHARGE, sent[0])
            except DeviceError as refusal:  # the count may be right, and yet be an earlier purchase's
                refusals.append(refusal)
                raise

        def arrived(proof: wire.Proof) -> bool:
            return bool(sent) and not refusals and (proof.count, state_of(proof).customer) == (purchase.count, customer)

        self._do("the recharge", send, (remote.STATE, arrived))
        return sent[0]

    @_in_turn
    def write(self, di: int, value: Any, *, password: bytes = bytes(3)) -> None:
        """Write a parameter in the way that its class demands. Only the third class uses the password."""
        item = _item(di)
        self._do(f"the write of the {item.name}", lambda: self._write(item, value, password), self._holds(item, value))

    def _holds(self, item: Item, value: Any) -> _Check:
        if item.di not in _CLOCK:
            return _equals(item.di, item.build(value))
        began = time.monotonic()

        def is_near(proof: wire.Proof) -> bool:
            shown = item.parse(proof.value[: item.codec.sizeof()])
            if item.di == _CLOCK[0]:
                return bool(shown[:3] == value[:3])
            ahead = shown - value if item.di == _CLOCK[2] else _since_midnight(shown) - _since_midnight(value)
            return bool(
                ahead.total_seconds() % 86400 <= time.monotonic() - began + 1 and abs(ahead) < timedelta(days=1)
            )

        return item.di, is_near

    def _write(self, item: Item, value: Any, password: bytes = bytes(3)) -> None:
        di, raw = item.di, item.build(value)
        if item.write_class == 3 and (di in remote.BY_PASSWORD or not (self._proofs and self.keys.is_guarded)):
            self._client.write(di, 0x04, raw, password=password)
            if self._proofs and di == _ADDRESS:
                self._client.address = value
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
        prices, checks = dict[int, Any](), list[_Check]()
        sets = (settings.tariffs1, settings.tariffs2)
        for base, subject, given in zip(remote.TARIFF_DIS, remote.TARIFF_SETS, sets, strict=True):
            if given:
                prices |= dict(enumerate(Tariffs.of(given).prices, base + 1))
                checks.append(_equals(subject, Tariffs.of(given).build()))
        named = settings.given() | ({"switch_time": settings.switch_time} if settings.tariffs2 else {})
        fields = {di: named[name] for name, di in remote.FIELD_DIS.items() if name in named}
        checks += [self._holds(_item(di), value) for di, value in fields.items()]

        def send() -> None:
            for di, value in (prices | fields).items():
                self._write(_item(di), value)

        self._do("the write of the settings", send, *checks)

    @_in_turn
    def control(self, action: Action, *, valid_for: timedelta = timedelta(minutes=10)) -> None:
        code = Control.__members__.get(action.upper().replace("-", "_"))
        if code is None:
            raise InputError(f"{action!r} is no control command")

        def send() -> None:
            self._authenticate()
            plain = bytes([code, 0]) + encode(bcd_time(6), self._clock() + valid_for, "deadline")
            hidden = self.keys.key(Role.CONTROL).encrypt(plain)
            self._client.control(0x98, hidden + self._mac(Role.CONTROL, CONTROL.write_header(0, len(hidden)), hidden))

        mask, wanted = _FLAGS_AFTER[code]
        self._do(f"the command {action}", send, (remote.STATE, lambda proof: state_of(proof).flags & mask == wanted))

    @_in_turn
    def set_time_limit(self, minutes: int) -> None:
        """How long an authentication lasts."""
        raw = encode(bcd(2), minutes, "minutes")

        def send() -> None:
            self._authenticate()
            self._client.security(wire.SET_TIME_LIMIT, raw + self._mac(Role.FILE_WRITE, remote.TIME_LIMIT_HEADER, raw))

        self._do(
            "the time limit", send, (remote.STATE, lambda proof: state_of(proof).authentication_minutes == minutes)
        )

    @_in_turn
    def update_key(self, role: Role, version: int) -> None:
        """Bring one key to a higher version, or to 0. Safe to call again when the answer was lost."""
        if role not in remote.KEY_IDS:
            raise InputError(f"the {role} key changes by card only")
        what, may_fall = f"the change of the {role} key", role is Role.MASTER and not version
        if self._proofs and self._prove(what, remote.STATE, may_fall=may_fall).key_versions[role.number] == version:
            return
        updated = self.keys.with_version(role, version)
        information = KeyInformation(int(version > 0), 1, remote.KEY_IDS[role], version).build()
        block = self.keys.block(role, version)

        def send() -> None:
            try:
                self._authenticate()
                mac = self._mac(Role.FILE_WRITE, remote.KEY_INFORMATION_HEADER, information + block)
                self._client.security(remote.KEY_DIS[information[2]], information + mac + block)
            except DeviceError:
                if self._proofs or not Station(self._client, updated, proofs=False)._has(information):
                    raise

        self._do(
            what, send, (remote.STATE, lambda proof: proof.key_versions[role.number] == version), may_fall=may_fall
        )
        self.keys = self.keys.with_version(role, version)

    def _has(self, key_information: bytes) -> bool:
        with suppress(Refused):
            return self._read_file(REMOTE_KEYS) == key_information
        return False
