"""The counter: opens accounts, issues user cards, and sells and voids credit.

A sale is in the ledger before any card is touched. Writing it is a separate step that can be repeated at will, because
the ESAM takes each purchase count once. The ledger may have been put back, so each card and meter is asked first.
"""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Self

from meterseal import _files, _typed
from meterseal._errors import CardError, InputError, MetersealError, Refused
from meterseal._home import LEDGER_NAME
from meterseal._typed import Number
from meterseal.card import Card
from meterseal.dlt645 import Client
from meterseal.esam import MeterKeys, Register, Settings, UserCard, UserCardType
from meterseal.esam.layouts import NOBODY
from meterseal.keys import KeyService, Role, Suite
from meterseal.vending import _delivery, _misfits, _records
from meterseal.vending._desk import Desk
from meterseal.vending._ledger import Ledger
from meterseal.vending._misfits import Misfit
from meterseal.vending._model import Account, Purchase, Void
from meterseal.vending._reconcile import Reconciler
from meterseal.vending._records import Entry, Totals
from meterseal.vending._sales import Sales
from meterseal.vending._station import Station
from meterseal.vending._till import Till, checked_amount
from meterseal.vending._turns import Turns
from meterseal.vending._voiding import Voiding

_log = logging.getLogger("meterseal.office")


def _not_on_the_card(purchase: Purchase, why: str) -> MetersealError:
    advice = "do not sell it again, but run `meterseal vend write`"
    return CardError(f"purchase {purchase.count} is sold but not on the card ({why}); {advice}")


def _not_delivered(purchase: Purchase, why: str) -> MetersealError:
    advice = "do not sell it again, but run `meterseal remote deliver`"
    return Refused(f"purchase {purchase.count} is sold but not delivered ({why}); {advice}", "undelivered")


def _checked_count(count: int) -> int:
    if not 0 <= count < 0xFFFFFFFF:
        raise InputError(f"a purchase count is 0 to 4,294,967,294, not {count}")
    return count


class Office:
    """The ledger lives in `home`, or without one in memory. Without a key service, only test keys can be used.

    `on_warning` hears of all that a card or a meter shows and the ledger had lost.
    """

    def __init__(
        self,
        keys: KeyService | None = None,
        home: _files.StrPath | None = None,
        *,
        clock: Callable[[], datetime] = lambda: datetime.now().astimezone(),
        on_warning: Callable[[str], None] = _log.warning,
    ) -> None:
        if keys:
            keys.require("sell")
        folder = None if home is None else Path(home)
        self._service, self._folder = keys, folder
        self._warn = on_warning
        self._ledger = ledger = Ledger(folder and folder / LEDGER_NAME, keys, clock)
        self._sales = sales = Sales(ledger)
        self._turns = Turns(folder)
        self._reconciler = Reconciler(ledger, sales, on_warning)
        self._desk = Desk(ledger, sales, self._reconciler, self._turns, on_warning)
        self._till = Till(ledger, sales)
        self._voiding = Voiding(ledger, sales, self._desk, on_warning)
        if ledger.is_empty_after_loss():
            on_warning("the ledger is gone, and an empty one has its place; put it back with `meterseal restore`")
        elif ledger.was_put_back:
            on_warning("the ledger was put back or copied; what it lacks is found on each card or meter before a sale")

    def open_account(
        self,
        meter_number: Number,
        customer: Number,
        *,
        suite: Suite = Suite.AES,
        key_version: int = 0,
        for_field: bool = False,
        preset: int = 0,
        preset_count: int = 0,
        hoarding_limit: int = 0,
    ) -> Account:
        """Tie a customer to a meter. `key_version` is that of the key load card which the meter has had, if any."""
        customer = _typed.number(customer, "customer number")
        if customer == NOBODY:
            raise InputError("customer number 0 means that a meter has no customer; choose another")
        count = _checked_count(preset_count)
        keys = MeterKeys(meter_number, suite, self._service, for_field=for_field).loaded(key_version)
        if self._service and self._folder and (chip := Register.look_up(self._folder, keys.meter_number)):
            keys = replace(
                keys, for_field=for_field or chip.for_field, guarded=chip.guarded if chip.for_field else None
            )
        keys.key(Role.MASTER)  # a key service that cannot make these keys says so now
        self._ledger.add_account(customer, keys, checked_amount(preset), count, checked_amount(hoarding_limit))
        return self.account(keys.meter_number)

    def close_account(self, meter_number: Number) -> None:
        """For a meter that has been preset again. Its cards are void, and its purchases stay on record."""
        with self.turn(meter := self._meter(meter_number)):
            self._ledger.close_account(meter)

    def account(self, meter_number: Number) -> Account:
        return self._ledger.account(_typed.number(meter_number, "meter number"))

    def accounts(self) -> list[Account]:
        return self._ledger.accounts()

    def account_of(self, card: Card) -> Account:
        """That of a user card, as the ledger has it."""
        return self.account(self._desk.identify(UserCard(card)).meter)

    def set_key_version(self, meter_number: Number, version: int) -> Account:
        """Note that the meter has had a key load card, or with 0 a restore card. Its user card is then void."""
        self._ledger.require_fresh(keys := self.account(meter_number).keys.loaded(version))
        self._ledger.set_keys(keys)
        return self.account(meter_number)

    def set_hoarding_limit(self, meter_number: Number, limit: int) -> None:
        """Note the meter's limit, in fen, or 0 for none. One that is written through `station` is noted by itself."""
        self._ledger.change(self._meter(meter_number), hoarding_limit=checked_amount(limit))

    def set_meter(self, meter_number: Number, *, guarded: bool | None = None, proofs: bool | None = None) -> Account:
        """Correct whether a field meter's ESAM is guarded, and whether its firmware gives proofs. Both go on record."""
        with self._ledger.transaction():
            meter = (account := self.account(meter_number)).keys.meter_number
            if (guarded or proofs) and not account.keys.for_field:
                raise InputError("the account was not opened for the field")
            proofs = (account.proofs if guarded is None else guarded) if proofs is None else proofs
            guarded = account.keys.is_guarded if guarded is None else guarded
            self._ledger.change(meter, guarded=guarded, proofs=proofs)
            self._ledger.log(
                "vouched", meter, f"the meter is {'un' * (not guarded)}guarded, with{'out' * (not proofs)} proofs"
            )
        return self.account(meter)

    def note_reading(self, meter_number: Number, wh: int) -> None:
        """What the meter's display shows, since it was last preset."""
        if not isinstance(wh, int) or wh < 0:
            raise InputError("energy is a whole number of Wh, and not negative")
        self._ledger.change(self._meter(meter_number), wh=min(wh, 1 << 62))

    def misfits(self, *, price: int | None = None, margin: int = 0) -> list[Misfit]:
        """The meters that have used more than `margin` fen beyond their sales. `price` is one that a tool card set."""
        return _misfits.find(self._ledger, self._sales, price, margin)

    def vouch(self, meter_number: Number, *, count: int | None = None) -> Account:
        """After a restore, state that the purchases in doubt were not refunded, and perhaps the meter's `count`."""
        with self.turn(meter := self._meter(meter_number)), self._ledger.transaction():
            if count is not None and not (
                _checked_count(count) >= self.account(meter).preset_count
                and self._reconciler.is_plausible(meter, count)
            ):
                raise InputError(f"{count} cannot be the purchase count of this account")
            self._reconciler.vouch(meter, count)
        return self.account(meter)

    def purchases(self, meter_number: Number) -> list[Purchase]:
        """Those that stand. `entries` has the voided ones too."""
        return [sale.purchase for sale in self._sales.live(self._meter(meter_number))]

    def entries(self, first: date | None = None, last: date | None = None) -> list[Entry]:
        """The ledger from one day to another, in order of time."""
        return _records.entries(self._ledger, self._sales, first, last)

    def totals(self, day: date | None = None) -> Totals:
        """By default, today's."""
        day = day or self._ledger.clock().date()
        return _records.totals(day, self.entries(day, day))

    def export(self, path: _files.StrPath, first: date | None = None, last: date | None = None) -> int:
        """Write `entries` to a new .csv or .xlsx file, and return how many there are."""
        _records.export(Path(path), found := self.entries(first, last))
        return len(found)

    def turn(self, meter_number: Number) -> AbstractContextManager[None]:
        """Keeps this home's other programs away from a meter. Each method does so by itself; this spans several."""
        return self._turns.take(_typed.number(meter_number, "meter number"))

    def issue_card(self, card: Card, meter_number: Number, *, replacement: bool = False) -> bytes:
        """Issue the account's user card, and return its serial. A replacement gets the purchase that is due."""
        with self.turn(meter := self._meter(meter_number)):
            if self._ledger.card_in_use(meter) and not replacement:
                raise Refused(f"meter {meter} already has a card; if it is lost, use --replacement", "card-exists")
            serial = self._desk.issue(card, account := self.account(meter))
            try:
                if account.purchase_count > account.preset_count:
                    self.write_card(card)
            except Refused as refusal:
                if refusal.reason not in ("in-doubt", "missed", "undelivered"):
                    raise
                self._warn(f"the card is issued with no purchase on it, because {refusal}")
        return serial

    def sell(
        self, card: Card, amount: int, settings: Settings | None = None, *, reference: str | None = None
    ) -> Purchase:
        """Sell credit, in fen, and write it to the card. A card holds one purchase, so the last must be delivered.

        A call with a `reference` can be repeated: it finishes the same sale.
        """
        with self._till.order(amount, reference, _not_on_the_card) as order, self._desk.visit(card) as visit:
            visit.require_in_use()
            self._reconciler.require_settled(visit.meter)
            account = self.account(visit.meter)
            if earlier := self._till.earlier(order, visit.meter):
                if earlier.count > account.delivered + 1:
                    raise Refused(f"purchase {account.delivered + 1} must reach the meter first", "undelivered")
                if earlier.count > account.delivered:
                    self._desk.write_count(visit)
                return earlier.purchase
            self._till.require_no_blind_repeat(order, visit.meter)
            if account.delivered < account.purchase_count:
                raise Refused(
                    f"purchase {account.delivered + 1} has not reached the meter yet; insert the card there, after "
                    "`meterseal vend write` if it is not on the card, or take it back with `meterseal vend void`",
                    "undelivered",
                )
            carriers = frozenset({visit.card.serial.hex()})
            self._desk.write(visit, sale := self._till.record(order, visit.meter, settings or Settings(), carriers))
            if self._ledger.unheard_since(visit.meter):
                self._warn(
                    "the meter has not been heard since the ledger was put back; "
                    "if it gives no credit, the customer must bring the card back for a refund"
                )
            return sale.purchase

    def write_card(self, card: Card, *, count: int | None = None, type: UserCardType | None = None) -> Purchase:
        """Write a sold purchase again: by default the oldest that has not reached the meter, or else the last."""
        with self._desk.visit(card) as visit:
            visit.require_in_use()
            return self._desk.write_count(visit, count, type)

    def void(self, whose: Card | Number, *, reference: str | None = None, without_proof: bool = False) -> Void:
        """Take back the last sale to a user card, or to a meter number. With a `reference`, only that sale.

        It needs proof that the meter has not got the purchase and never can, or else `without_proof`.
        """
        if isinstance(whose, str | int):
            with self.turn(meter := self._meter(whose)):
                return self._voiding.void(meter, None, reference, without_proof)
        with self._desk.visit(whose) as visit:
            return self._voiding.void(visit.meter, visit, reference, without_proof)

    def station(self, client: Client, meter_number: Number) -> Station:
        """The master station for a meter on this line, with the keys that the ledger has for it."""
        return _delivery.OfficeStation(client, self._meter(meter_number), self._ledger, self._sales, self._turns)

    def sell_remotely(
        self, client: Client, meter_number: Number, amount: int, *, reference: str | None = None
    ) -> Purchase:
        """Deliver what the meter has missed (7.1.3), then sell credit, in fen, and deliver that. See `sell`."""
        with self._till.order(amount, reference, _not_delivered) as order, self.turn(meter_number):
            meter = self._meter(meter_number)
            earlier = self._till.earlier(order, meter)
            self.deliver(client, meter)
            self._reconciler.require_settled(meter)
            if earlier:
                return earlier.purchase
            self._till.require_no_blind_repeat(order, meter)
            _delivery.require_room(client, amount)
            sale = self._till.record(order, meter, Settings(), frozenset())
            if sale.purchase not in self.deliver(client, meter):
                raise Refused("the meter took another purchase with that count meanwhile", "count-repeated")
            return sale.purchase

    def deliver(self, client: Client, meter_number: Number) -> list[Purchase]:
        """Send every sold purchase that the meter lacks, with its settings, and return those. Sells nothing."""
        with self.turn(meter_number):
            return _delivery.deliver(self.station(client, meter_number), self._ledger, self._sales, self._reconciler)

    def update_key(self, client: Client, meter_number: Number, role: Role, version: int) -> None:
        """Change one key remotely, and note it in the ledger. Safe to run again after a failure."""
        with self.turn(meter_number):
            station = self.station(client, meter_number)
            station.update_key(Role(role), version)
            self._ledger.set_keys(station.keys)
            if role in (Role.FILE_WRITE, Role.FILE_READ) and self._ledger.card_in_use(station.keys.meter_number):
                self._warn(f"the customer's card has the old {role} key, and needs a replacement")

    def _meter(self, meter_number: Number) -> str:
        return self.account(meter_number).keys.meter_number

    def close(self) -> None:
        self._ledger.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
