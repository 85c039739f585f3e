"""The counter: opens accounts, issues user cards and sells credit.

A sale is in the ledger before any card is touched. Writing it is a separate step that can be repeated at will, because
the ESAM takes each purchase count once.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from meterseal import _files, _typed
from meterseal._errors import CardError, InputError, MetersealError, Refused
from meterseal._home import LEDGER_NAME
from meterseal._typed import Number
from meterseal.card import Card
from meterseal.dlt645 import Client, DeviceError
from meterseal.esam import MeterKeys, Settings, UserCard, UserCardType, Wallet
from meterseal.esam.layouts import FLAG_OTHERS, NOBODY
from meterseal.keys import KeyService, Role, Suite
from meterseal.vending._ledger import Account, Ledger, Purchase
from meterseal.vending._station import Station

LARGEST_SALE = 99_999_999  # the most that a meter's display and its hoarding limit can express
_METER_NUMBER, _BALANCE, _OVERDRAFT, _HOARDING_LIMIT = 0x04000402, 0x00900200, 0x00900201, 0x04001004


def _checked_amount(amount: int) -> int:
    if not isinstance(amount, int) or not 0 <= amount <= LARGEST_SALE:
        raise InputError(f"an amount is a whole number of fen, from 0 to {_typed.yuan(LARGEST_SALE)}")
    return amount


def _require_room(client: Client, amount: int) -> None:
    """A sale cannot be taken back, so one that the meter would refuse is not made."""
    try:
        balance, overdraft, limit = map(client.read_value, (_BALANCE, _OVERDRAFT, _HOARDING_LIMIT))
    except DeviceError as error:
        raise Refused("the meter keeps no balance, so nothing was sold", "no-wallet") from error
    if limit and balance - overdraft + amount > limit:
        raise Refused(
            f"that would pass the meter's hoarding limit of {_typed.yuan(limit)}; nothing was sold", "hoarding"
        )


def _filled(settings: Settings, earlier: dict[str, Any]) -> Settings:
    """With each group that they touch filled up from what was given earlier."""
    names = ("alarm1", "alarm2") * bool(settings.flags & FLAG_OTHERS) + ("switch_time",) * bool(settings.tariffs2)
    return replace(settings, **{name: earlier.get(name) for name in names if getattr(settings, name) is None})


class Office:
    """The ledger lives in `home`, or without one in memory. Without a key service, only test keys can be used."""

    def __init__(
        self,
        keys: KeyService | None = None,
        home: _files.StrPath | None = None,
        *,
        clock: Callable[[], datetime] = lambda: datetime.now().astimezone(),
    ) -> None:
        if keys:
            keys.require("sell")
        self._service = keys
        self._ledger = Ledger(None if home is None else Path(home) / LEDGER_NAME, keys)
        self._clock = clock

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
    ) -> Account:
        """Tie a customer to a meter. `key_version` is that of the key load card which the meter has had, if any."""
        customer = _typed.number(customer, "customer number")
        if customer == NOBODY:
            raise InputError("customer number 0 means that a meter has no customer; choose another")
        if not 0 <= preset_count < 0xFFFFFFFF:
            raise InputError(f"a purchase count is 0 to 4,294,967,294, not {preset_count}")
        keys = MeterKeys(meter_number, suite, self._service, for_field=for_field).loaded(key_version)
        keys.key(Role.MASTER)  # a key service that cannot make these keys says so now
        self._ledger.add_account(customer, keys, _checked_amount(preset), preset_count)
        return self.account(keys.meter_number)

    def close_account(self, meter_number: Number) -> None:
        """For a meter that has been preset again. Its cards are void, and its purchases stay on record."""
        self._ledger.close_account(self.account(meter_number).keys.meter_number, self._clock())

    def account(self, meter_number: Number) -> Account:
        return self._ledger.account(_typed.number(meter_number, "meter number"))

    def set_key_version(self, meter_number: Number, version: int) -> Account:
        """Note that the meter has had a key load card, or with 0 a restore card. Its user card is then void."""
        self._ledger.set_keys(self.account(meter_number).keys.loaded(version))
        return self.account(meter_number)

    def purchases(self, meter_number: Number) -> list[Purchase]:
        return self._ledger.purchases(self.account(meter_number).keys.meter_number)

    def issue_card(self, card: Card, meter_number: Number, *, replacement: bool = False) -> bytes:
        """Issue the account's user card, and return its serial. A replacement gets the purchase that is due."""
        account = self.account(meter_number)
        meter = account.keys.meter_number
        if self._ledger.has_card(meter) and not replacement:
            raise Refused(f"meter {meter} already has a card; if it is lost, use --replacement", "card-exists")
        serial = UserCard.new_serial()
        self._ledger.add_card(serial, meter)
        UserCard.issue(card, account.keys, account.customer, serial)
        self._ledger.activate_card(serial, meter)
        if account.purchase_count > account.preset_count:
            self.write_card(card)
        return serial

    def sell(self, card: Card, amount: int, settings: Settings | None = None) -> Purchase:
        """Sell credit, in fen, and write it to the card. A card holds one purchase, so the last must be delivered."""
        user_card, meter = self._identify(card)
        with self._ledger.transaction():
            account = self._ledger.account(meter)
            if account.delivered < account.purchase_count:
                raise Refused(
                    f"purchase {account.delivered + 1} has not reached the meter yet, so nothing was sold; "
                    "insert the card there, after `meterseal vend write` if that purchase is not on it",
                    "undelivered",
                )
            purchase = self._record(account, amount, settings or Settings())
        try:
            self._write(user_card, purchase, None)
        except (CardError, Refused) as error:
            advice = "do not sell it again, but run `meterseal vend write`"
            raise CardError(f"purchase {purchase.count} is sold but not on the card ({error}); {advice}") from error
        return purchase

    def write_card(self, card: Card, *, count: int | None = None, type: UserCardType | None = None) -> Purchase:
        """Write a sold purchase again: by default the oldest that has not reached the meter, or else the last."""
        user_card, meter = self._identify(card)
        account = self._ledger.account(meter)
        count = min(account.delivered + 1, account.purchase_count) if count is None else count
        if not account.preset_count < count <= account.purchase_count:
            raise Refused(f"no purchase {count} has been sold for meter {meter}", "unsold")
        purchase = self._ledger.purchases(meter, count)[0]
        self._write(user_card, purchase, type)
        return purchase

    def station(self, client: Client, meter_number: Number) -> Station:
        """The master station for a meter on this line, with the keys that the ledger has for it."""
        keys = self.account(meter_number).keys
        # Under test keys nothing else would tell one meter from another.
        if (found := client.read_value(_METER_NUMBER)) != keys.meter_number:
            raise Refused(f"the meter on this line is {found}, not {keys.meter_number}", "meter-number")
        return Station(client, keys, clock=lambda: self._clock().replace(tzinfo=None))

    def sell_remotely(self, client: Client, meter_number: Number, amount: int) -> Purchase:
        """Deliver what the meter has missed (7.1.3), then sell credit, in fen, and deliver that."""
        _checked_amount(amount)
        self.deliver(client, meter_number)
        _require_room(client, amount)
        with self._ledger.transaction():
            purchase = self._record(self.account(meter_number), amount, Settings())
        try:
            self.deliver(client, meter_number)
        except MetersealError as error:
            advice = "do not sell it again, but run `meterseal remote deliver`"
            raise Refused(
                f"purchase {purchase.count} is sold but not delivered ({error}); {advice}", "undelivered"
            ) from error
        return purchase

    def deliver(self, client: Client, meter_number: Number) -> list[Purchase]:
        """Send every sold purchase that the meter lacks, with its settings, and return those. Sells nothing."""
        account, station = self.account(meter_number), self.station(client, meter_number)
        meter = account.keys.meter_number
        status = station.status()
        # Below what was delivered, the meter has been preset, and would get all its spent credit again.
        if not account.delivered <= status.purchase_count <= self.account(meter).purchase_count:
            raise Refused(
                f"the meter's purchase count is {status.purchase_count}, which does not fit the ledger's "
                f"{account.delivered}; if it has been preset, close the account and open it with --preset-count",
                "count-wrong",
            )
        opening = status.customer == NOBODY
        # An opening that was cut after its recharge is sent again, for its customer number.
        missed = self._ledger.purchases(meter, status.purchase_count + (not opening))
        self._ledger.set_delivered(
            meter, status.purchase_count - (opening and status.purchase_count > account.preset_count)
        )
        for purchase in missed:
            station.write_settings(purchase.settings)
            station.recharge(account.customer, Wallet(purchase.amount, purchase.count), opening=opening)
            self._ledger.set_delivered(meter, purchase.count)
            opening = False
        return missed

    def update_key(self, client: Client, meter_number: Number, role: Role, version: int) -> None:
        """Change one key remotely, and note it in the ledger. Safe to run again after a failure."""
        station = self.station(client, meter_number)
        station.update_key(Role(role), version)
        self._ledger.set_keys(station.keys)

    def _record(self, account: Account, amount: int, settings: Settings) -> Purchase:
        if settings.flags & FLAG_OTHERS and not (settings.ct_ratio and settings.pt_ratio):
            raise InputError(
                "alarms and both ratios travel together, and only you know the meter's ratios; "
                "give --ct-ratio and --pt-ratio, which are 1 for a meter without transformers"
            )
        amount = _checked_amount(amount) - (account.preset if account.purchase_count == account.preset_count else 0)
        if amount < 0:
            raise InputError(
                f"the first sale must cover the {_typed.yuan(account.preset)} that the meter was preset with"
            )
        meter = account.keys.meter_number
        earlier = self._ledger.settings_so_far(meter)
        purchase = Purchase(meter, account.purchase_count + 1, amount, self._clock(), _filled(settings, earlier))
        self._ledger.add_purchase(purchase)
        return purchase

    def _identify(self, card: Card) -> tuple[UserCard, str]:
        """Check that the card is ours and in use, and take note of what the meter wrote back."""
        user_card = UserCard(card)
        meter, state = self._ledger.card(user_card.serial)
        if state == "replaced":
            raise Refused("the card has been replaced by a newer one", "replaced-card")
        user_card.authenticate(self._ledger.account(meter).keys)
        written_back = user_card.write_back()
        with self._ledger.transaction():
            if state == "issuing":  # it was locked, but the answer to that never arrived
                self._ledger.activate_card(user_card.serial, meter)
            account = self._ledger.account(meter)
            if written_back and written_back.meter_number == meter:
                self._ledger.mark_seen(user_card.serial)
                self._ledger.set_delivered(
                    meter, min(max(written_back.count, account.delivered), account.purchase_count)
                )
        return user_card, meter

    def _write(self, user_card: UserCard, purchase: Purchase, type: UserCardType | None) -> None:
        account = self._ledger.account(purchase.meter_number)
        if type is None and purchase.count - 1 == account.delivered == account.preset_count:
            type = UserCardType.OPENING
        elif type is None:  # 7.1.2: a card that the meter has not seen must come as a replacement
            type = (
                UserCardType.PURCHASE if self._ledger.card(user_card.serial)[1] == "seen" else UserCardType.REPLACEMENT
            )
        user_card.write(
            account.keys, account.customer, type, Wallet(purchase.amount, purchase.count), purchase.settings
        )

    def close(self) -> None:
        self._ledger.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
