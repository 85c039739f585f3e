"""Sends sold purchases over a line."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from meterseal._errors import Refused
from meterseal.dlt645 import Client, DeviceError, Item
from meterseal.dlt645.security import Proof
from meterseal.esam import Settings, Wallet, remote
from meterseal.esam.layouts import NOBODY
from meterseal.vending import _misfits
from meterseal.vending._desk import only_on_the_card
from meterseal.vending._ledger import Ledger
from meterseal.vending._model import LINE, Purchase
from meterseal.vending._reconcile import Reconciler
from meterseal.vending._sales import Sales
from meterseal.vending._station import Station, state_of
from meterseal.vending._till import too_much
from meterseal.vending._turns import Turns

_METER_NUMBER, _BALANCE, _OVERDRAFT, _HOARDING_LIMIT = 0x04000402, 0x00900200, 0x00900201, 0x04001004


class OfficeStation(Station):
    """Takes turns with the office's other programs, and tells the ledger what it writes and what is proved."""

    def __init__(self, client: Client, meter: str, ledger: Ledger, sales: Sales, turns: Turns) -> None:
        account = ledger.account(meter)
        super().__init__(client, account.keys, clock=lambda: ledger.clock().replace(tzinfo=None), proofs=account.proofs)
        self._has_proved = ledger.proved_count(meter, -1) >= 0
        self._meter, self._ledger, self._sales = meter, ledger, sales
        self._turn: Callable[[], AbstractContextManager[None]] = lambda: turns.take(meter)
        # Under test keys nothing else would tell one meter from another.
        if (found := client.read_value(_METER_NUMBER)) != meter:
            raise Refused(f"the meter on this line is {found}, not {meter}", "meter-number")

    def _proved(self, proof: Proof) -> None:
        with self._ledger.transaction():
            self._ledger.set_keys(self.keys)
            if proof.subject == remote.STATE:
                state = state_of(proof)
                wh = state.wh if state.flags & remote.BILLS else None
                _misfits.note(self._ledger, self._meter, wh, proof.count, proof.balance + state.debited)

    def _require_nothing_to_undo_it(self) -> None:
        proved = self._ledger.proved_count(self._meter, 0)
        waiting = self._sales.with_settings(self._meter, proved) if self.keys.is_guarded else []
        if waiting and waiting[-1].count > self.status().purchase_count:
            message = f"purchase {waiting[-1].count} has not reached the meter, and its settings would undo this"
            raise Refused(f"{message}; run `meterseal remote deliver` first", "undelivered")

    def write(self, di: int, value: Any, *, password: bytes = bytes(3)) -> None:
        with self._turn():
            if di in remote.FIRST_CLASS:
                self._require_nothing_to_undo_it()
            super().write(di, value, password=password)
            if di == _HOARDING_LIMIT:
                self._ledger.change(self._meter, hoarding_limit=value)

    def _write(self, item: Item, value: Any, password: bytes = bytes(3)) -> None:
        _misfits.note_write(self._ledger, self._meter, item.di, value)
        super()._write(item, value, password)

    def write_settings(self, settings: Settings) -> None:
        with self._turn():
            self._require_nothing_to_undo_it()
            super().write_settings(settings)


def require_room(client: Client, amount: int) -> None:
    """A sale that has been sent cannot be voided with proof, so one that the meter would refuse is not made."""
    try:
        balance, overdraft, limit = map(client.read_value, (_BALANCE, _OVERDRAFT, _HOARDING_LIMIT))
    except DeviceError as error:
        raise Refused("the meter keeps no balance", "no-wallet") from error
    if limit and balance - overdraft + amount > limit:
        raise too_much(limit)


def deliver(station: Station, ledger: Ledger, sales: Sales, reconciler: Reconciler) -> list[Purchase]:
    account, status = ledger.account(meter := station.keys.meter_number), station.status()
    count, opening = status.purchase_count, status.customer == NOBODY
    # Below what was delivered, the meter has been preset, and would get all its spent credit again.
    is_ahead = count > account.purchase_count
    if count < account.delivered or (is_ahead and (opening or not reconciler.is_plausible(meter, count))):
        raise Refused(
            f"the meter's purchase count is {count}, which does not fit the ledger's "
            f"{account.delivered}; if it has been preset, close the account and open it with --preset-count",
            "count-wrong",
        )
    # An opening that was cut after its recharge is sent again, for its customer number.
    has = count - (opening and count > account.preset_count)
    with ledger.transaction():
        reconciler.meter_has(meter, has)
        ledger.change(meter, delivered=has, unheard=0)
    missed = sales.live(meter, has + 1)
    if any(sale.in_doubt for sale in missed):
        reconciler.require_settled(meter)
    for due in range(has + 1, ledger.account(meter).purchase_count + 1):
        if not (sale := sales.at(meter, due)):
            raise only_on_the_card(due)
        Station.write_settings(station, sale.purchase.settings)
        sales.hand_to(sale, LINE)
        station.recharge(account.customer, Wallet(sale.purchase.amount, sale.count), opening=opening)
        ledger.change(meter, delivered=sale.count)
        opening = False
    return [sale.purchase for sale in missed]
