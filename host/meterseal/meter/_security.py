"""Control code 03: the security commands of chapter 2, carried out as in 7.3.2."""

from collections.abc import Callable
from contextlib import nullcontext

from meterseal._errors import InputError, Refused
from meterseal.dlt645 import security as wire
from meterseal.esam import Wallet, remote
from meterseal.esam.files import MF, REMOTE_KEYS, REMOTELY_READ_FILES, WALLET
from meterseal.esam.layouts import NOBODY
from meterseal.meter import _purse
from meterseal.meter._core import Core
from meterseal.meter._proofs import prove
from meterseal.meter._session import Session


class SecurityCommands:
    def __init__(self, core: Core, session: Session) -> None:
        self._core = core
        self._session = session

    def run(self, di: int, operator: bytes, request: bytes) -> bytes:
        if di == wire.AUTHENTICATE:
            return self._session.authenticate(wire.Authenticate.parse(request)).build()
        if di == wire.PROVE:
            self._session.end()  # the ESAM drops its challenge
            return prove(self._core, wire.Prove.parse(request), self._customer())
        self._session.require()
        if di in (wire.OPEN, wire.RECHARGE):
            self._recharge(wire.Recharge.parse(request), opening=di == wire.OPEN)
        elif di in remote.KEY_DIS.values():
            self._update_key(di, wire.KeyUpdate.parse(request))
            self._core.record_programming(operator, di)
        else:
            handlers: dict[int, Callable[[bytes], bytes]] = {
                wire.SET_TIME_LIMIT: self._set_time_limit,
                wire.END_AUTHENTICATION: self._end,
                wire.READ_BACK: self._read_back,
                wire.STATUS: self._status,
            }
            return handlers[di](request)
        return b""

    def _customer(self) -> str:
        """A preset card cannot clear the number in the ESAM."""
        core = self._core
        return core.parameters.customer if core.state.service.opened or core.state.kind == "remote" else NOBODY

    def _set_time_limit(self, request: bytes) -> bytes:
        if not wire.TimeLimit.parse(request).minutes:
            raise InputError("a time limit of zero")
        with self._session.checking_mac():
            self._core.esam.forward(remote.TIME_LIMIT_HEADER, request)
        return b""

    def _end(self, _: bytes) -> bytes:
        core = self._core
        _purse.settle_for_query(core)
        self._session.end()
        return wire.Ended(
            self._customer(), core.wallet.amount, core.wallet.count, core.esam.read_all(REMOTE_KEYS)
        ).build()

    def _signed_wallet(self) -> bytes:
        _purse.settle_for_query(self._core)
        return b"".join(self._session.read_with_mac(WALLET, offset, 4) for offset in (0, 4))

    def _status(self, _: bytes) -> bytes:
        return self._signed_wallet() + bytes.fromhex(self._customer()) + self._core.esam.read_all(REMOTE_KEYS)

    def _read_back(self, request: bytes) -> bytes:
        asked = wire.ReadBack.parse(request)
        file = next((file for file in REMOTELY_READ_FILES if file.id == asked.file), None)
        # Head-ends name the cards' directory as often as the ESAM's.
        known = asked.directory in (0, int.from_bytes(MF), 0xDF01)
        if not (file and known and asked.offset <= 0xFF and 0 < asked.length <= remote.LONGEST_READ_BACK):
            raise InputError("no such file, or no such part of it")
        if file is WALLET and (asked.offset, asked.length) == (0, WALLET.size):
            return request + self._signed_wallet()
        if file is WALLET and asked.offset not in (0, 4):
            raise InputError("no such record")
        return request + self._session.read_with_mac(file, asked.offset, asked.length)

    def _recharge(self, request: wire.Recharge, *, opening: bool) -> None:
        core, service = self._core, self._core.state.service
        if core.state.kind == "remote":
            raise InputError("a meter with remote fee control has no wallet")
        if opening and service.opened:
            raise Refused("already open", "count-repeated" if request.count == core.wallet.count else "opened")
        if request.customer == NOBODY or not (opening or request.customer == self._customer()):
            raise Refused("another customer", "customer-number")
        _purse.settle(core)
        is_next = request.count == core.wallet.count + 1
        if is_next:
            _purse.require_room(core, request.amount)
        resuming = opening and not is_next and core.is_resuming("remote", str(request.count))
        customer = bytes.fromhex(request.customer) + request.mac2
        mark = core.unfinished("remote", str(request.count)) if opening and (is_next or resuming) else nullcontext()
        with self._session.checking_mac(), mark:
            # A recharge checks MAC2 first. An opening must not: a bad MAC1 would leave the customer number written.
            if not opening:
                core.esam.forward(remote.CUSTOMER_HEADER, customer)
            if not resuming:
                core.esam.recharge(Wallet(request.amount, request.count), request.mac1)
            if opening:
                core.esam.forward(remote.CUSTOMER_HEADER, customer)
        service.opened = True
        _purse.write_running_information(core)

    def _update_key(self, di: int, request: wire.KeyUpdate) -> None:
        information = request.information_and_mac[:4]
        if remote.KEY_DIS.get(information[2] if any(information) else 2) != di:
            raise InputError("the key information names another key than the DI")
        with self._session.checking_mac():
            self._core.esam.write_key(request.block)
            self._core.esam.forward(remote.KEY_INFORMATION_HEADER, request.information_and_mac)
