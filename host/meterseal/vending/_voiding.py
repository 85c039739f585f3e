"""Takes sales back."""

from collections.abc import Callable
from dataclasses import replace

from meterseal._errors import MetersealError, Refused, append
from meterseal._typed import yuan
from meterseal.vending._desk import Desk, Visit
from meterseal.vending._ledger import Ledger
from meterseal.vending._model import LINE, UNKNOWN, Proof, Sale, Void, digest_of
from meterseal.vending._sales import Sales


class Voiding:
    def __init__(self, ledger: Ledger, sales: Sales, desk: Desk, tell: Callable[[str], None]) -> None:
        self._ledger = ledger
        self._sales = sales
        self._desk = desk
        self._tell = tell

    def void(self, meter: str, visit: Visit | None, reference: str | None, without_proof: bool) -> Void:
        sale = self._choose(meter, reference)
        if sale.void:
            return replace(sale.void, repeated=True)
        if (lacking := _lack_of_proof(sale, visit)) and not without_proof:
            raise _no_proof(sale, lacking)
        if visit:
            try:
                if not self._desk.withdraw(visit, sale) and sale.carriers and not lacking:
                    lacking = "the card does not show that it was taken off"
                    if not without_proof:
                        raise _no_proof(sale, lacking)
            except MetersealError as error:
                append(
                    error, "nothing was voided: run this again, or put the purchase back with `meterseal vend write`"
                )
                raise
        proof: Proof = "none" if lacking else "card" if sale.carriers else "unsent"
        void = self._sales.void(sale, self._ledger.clock(), proof)
        try:
            if visit:
                self._desk.tidy(visit)
        except MetersealError as error:
            self._tell(f"it is voided, but the card holds no purchase now ({error}); a sale or `vend write` mends that")
        if sale.purchase.settings.flags:
            self._tell("its settings are void too; give them with the next sale")
        if self._ledger.unheard_since(meter):
            self._tell(
                "if the meter refused the count, let the office learn its own before the next sale: "
                "by `meterseal remote deliver`, or from its display by `meterseal account vouch --count`"
            )
        return void

    def _choose(self, meter: str, reference: str | None) -> Sale:
        account = self._ledger.account(meter)
        if reference is None:
            missed = [sale for sale in self._sales.unsettled(meter) if sale.state == "missed"]
            sale = missed[0] if missed else self._sales.at(meter, account.purchase_count)
        else:
            sale = self._sales.with_reference(digest_of(reference))
        if not sale or sale.purchase.meter_number != meter or sale.state == "closed":
            which = "with that reference" if reference else "that could be voided"
            raise Refused(f"the ledger has no sale {which} for meter {meter}", "unsold")
        # The meter may have had another purchase under the count of a blind one, and not every card can show that.
        if sale.state == "live" and sale.count <= account.delivered and not sale.is_blind:
            raise Refused(f"purchase {sale.count} has reached the meter, so it cannot be voided", "delivered")
        if sale.state == "live" and sale.count < account.purchase_count:
            raise Refused(f"purchase {account.purchase_count} was sold after it, and must be voided first", "not-last")
        return sale


def _lack_of_proof(sale: Sale, visit: Visit | None) -> str:
    if visit and not visit.journal and sale.carriers:
        return "the card is of an earlier release, and keeps no record"
    if visit and visit.journal and sale.carriers and visit.journal.given >= sale.count:
        return "the card has given it out"
    if LINE in sale.carriers:
        return "it has been sent over a line"
    if UNKNOWN in sale.carriers:
        return "it is from before the ledger was put back or upgraded"
    if sale.carriers - {visit.card.serial.hex() if visit else ""}:
        return "it is on another card too" if visit else "it is on a card, which --card can check"
    return ""


def _no_proof(sale: Sale, why: str) -> Refused:
    return Refused(
        f"the meter may have purchase {sale.count} of {yuan(sale.purchase.paid)}, or get it later: {why}; "
        "to void it at your own risk, add --yes",
        "no-proof",
    )
