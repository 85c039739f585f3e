"""The rules of a sale, and what is said when one fails."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from meterseal import _typed
from meterseal._errors import InputError, MetersealError, Refused, append
from meterseal.esam import Settings
from meterseal.esam.layouts import FLAG_OTHERS
from meterseal.vending._ledger import Ledger
from meterseal.vending._model import Purchase, Sale, digest_of, lost_void, vouched_gap
from meterseal.vending._sales import Sales

LARGEST_SALE = 99_999_999  # the most that a meter's display and its hoarding limit can express


def checked_amount(amount: int) -> int:
    if not isinstance(amount, int) or not 0 <= amount <= LARGEST_SALE:
        raise InputError(f"an amount is a whole number of fen, from 0 to {_typed.yuan(LARGEST_SALE)}")
    return amount


def too_much(limit: int) -> Refused:
    return Refused(f"that would pass the meter's hoarding limit of {_typed.yuan(limit)}", "hoarding")


@dataclass
class Order:
    amount: int
    reference: str | None
    sale: Sale | None = None
    """Set before the ledger has it. Only the ledger knows whether it does."""


class Till:
    def __init__(self, ledger: Ledger, sales: Sales) -> None:
        self._ledger = ledger
        self._sales = sales

    @contextmanager
    def order(
        self, amount: int, reference: str | None, unfinished: Callable[[Purchase, str], MetersealError]
    ) -> Iterator[Order]:
        """Whatever goes wrong inside says whether anything was sold."""
        order = Order(amount, reference)
        try:
            checked_amount(amount)
            digest_of(reference)
            yield order
        except BaseException as error:
            try:
                sale = order.sale and self._sales.with_id(order.sale.id)
            except MetersealError:
                append(error, "it is not known whether it was sold: look with `meterseal account show`")
                raise error from None
            if not sale:
                append(error, "nothing was sold" + " by this attempt" * bool(reference))
            elif isinstance(error, MetersealError):
                raise unfinished(sale.purchase, str(error)) from error
            else:
                append(error, str(unfinished(sale.purchase, "it was interrupted")))
            raise

    def earlier(self, order: Order, meter: str) -> Sale | None:
        """The sale that this order repeats."""
        if not (sale := self._sales.with_reference(digest_of(order.reference))):
            return None
        found = sale.purchase
        if (found.meter_number, found.paid) != (meter, order.amount) or sale.state == "closed":
            about = f"purchase {found.count} of {_typed.yuan(found.paid)} for meter {found.meter_number}"
            raise Refused(f"that reference belongs to another sale, {about}", "reference")
        if sale.state == "void":
            raise Refused(f"the sale with that reference, purchase {found.count}, has been voided", "voided")
        order.sale = replace(sale, purchase=replace(found, reference=order.reference, repeated=True))
        return order.sale

    def require_no_blind_repeat(self, order: Order, meter: str) -> None:
        """While the last sale is lost, a reference that the ledger lacks may well be that of a lost one."""
        if not (digest := digest_of(order.reference)):
            return
        if self._ledger.has_logged(meter, lost_void(digest)):
            raise Refused("the sale with that reference has been voided", "voided")
        account = self._ledger.account(meter)
        is_lost = (count := account.purchase_count) > account.preset_count and not self._sales.at(meter, count)
        if is_lost and not self._ledger.has_logged(meter, vouched_gap(count)):
            raise Refused(
                f"the ledger has lost purchase {count} with its reference, so a repeat would be sold again; "
                "if the till shows that this sale is new, run `meterseal account vouch` first",
                "ledger-behind",
            )

    def record(self, order: Order, meter: str, settings: Settings, carriers: frozenset[str]) -> Sale:
        if settings.flags & FLAG_OTHERS and not (settings.ct_ratio and settings.pt_ratio):
            raise InputError(
                "alarms and both ratios travel together, and only you know the meter's ratios; "
                "give --ct-ratio and --pt-ratio, which are 1 for a meter without transformers"
            )
        with self._ledger.transaction():
            account = self._ledger.account(meter)
            preset = account.preset if account.purchase_count == account.preset_count else 0
            if (amount := order.amount - preset) < 0:
                raise InputError(f"the first sale must cover the {_typed.yuan(preset)} that the meter was preset with")
            if 0 < account.hoarding_limit < amount:
                raise too_much(account.hoarding_limit)
            settings = _filled(settings, self._sales.settings_so_far(meter))
            count, now = account.purchase_count + 1, self._ledger.clock()
            purchase = Purchase(meter, count, amount, now, settings, preset, order.reference)
            digest = digest_of(order.reference)
            order.sale = Sale(os.urandom(8), account.customer, purchase, "live", carriers, reference_digest=digest)
            order.sale = replace(order.sale, is_blind=bool(self._ledger.unheard_since(meter)))
            if self._sales.with_reference(digest):
                raise Refused("another till has just used that reference", "reference")
            self._sales.add(order.sale)
        return order.sale


def _filled(settings: Settings, earlier: dict[str, Any]) -> Settings:
    """With each group that they touch filled up from what was given earlier."""
    names = ("alarm1", "alarm2") * bool(settings.flags & FLAG_OTHERS) + ("switch_time",) * bool(settings.tariffs2)
    return replace(settings, **{name: earlier.get(name) for name in names if getattr(settings, name) is None})
