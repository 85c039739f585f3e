"""Brings the books up to what a card or a meter shows. Each method runs inside a transaction.

Only what a card's MAC covers becomes a sale. A count from anywhere else only keeps new sales from using it again.
"""

from collections.abc import Callable
from datetime import datetime

from meterseal._errors import Refused
from meterseal._typed import yuan
from meterseal.esam import Journal, Settings, Wallet
from meterseal.esam.layouts import Note
from meterseal.vending._ledger import Ledger
from meterseal.vending._model import BLIND, BY_LINE, BY_OTHERS, LINE, UNKNOWN, Purchase, Sale, lost_void, vouched_gap
from meterseal.vending._sales import Sales

_LONGEST_LEAP = 100_000
"""No customer buys so often. A count further ahead is made up."""


class Reconciler:
    def __init__(self, ledger: Ledger, sales: Sales, tell: Callable[[str], None]) -> None:
        self._ledger = ledger
        self._sales = sales
        self._tell = tell

    def _record(self, kind: str, meter: str, remark: str) -> None:
        self._ledger.log(kind, meter, remark)
        self._tell(f"meter {meter}: {remark}")

    def _time(self, seconds: int) -> datetime:
        return datetime.fromtimestamp(seconds, self._ledger.clock().tzinfo)

    def _counts_are_taken(self, meter: str, count: int) -> None:
        if (first := self._ledger.account(meter).purchase_count + 1) <= count:
            which = f"purchase {count}" if first == count else f"purchases {first} to {count}"
            self._ledger.doubt(meter)
            self._record("gap", meter, f"the ledger lacks {which}, and the till's records must tell what was paid")
            self._ledger.take_counts(meter, count)

    def is_plausible(self, meter: str, count: int) -> bool:
        return count <= min(self._ledger.account(meter).purchase_count + _LONGEST_LEAP, 0xFFFFFFFE)

    def meter_has(self, meter: str, count: int) -> None:
        if count > self._ledger.account(meter).delivered and self.is_plausible(meter, count):
            self._counts_are_taken(meter, count)
            self._ledger.change(meter, delivered=count)
            for sale in self._sales.where("meter = ? AND state = 'live' AND in_doubt AND count <= ?", meter, count):
                self._sales.change(sale, in_doubt=0)

    def old_card_holds(self, meter: str, held: Wallet) -> None:
        """It has no journal, so nothing that it says is covered by a MAC."""
        voided = self._sales.where(
            "meter = ? AND state = 'void' AND count = ? AND amount = ?", meter, held.count, held.amount
        )
        if not voided and self.is_plausible(meter, held.count):
            self._counts_are_taken(meter, held.count)
        sale = self._sales.at(meter, held.count)
        if sale and sale.in_doubt and sale.purchase.amount == held.amount:
            self._sales.change(sale, in_doubt=0)

    def read_note(self, serial: bytes, journal: Journal, settings: Settings | None) -> None:
        note, meter = journal.note, journal.note.meter_number
        if (voided := self._sales.with_id(note.voided)) and voided.state in ("live", "missed"):
            self._ledger.doubt(meter)
            time = max(self._time(note.voided_at), voided.purchase.sold_at, key=datetime.timestamp)
            self._sales.void(voided, time, "recovered")
            if voided.state == "live" and voided.count <= self._ledger.account(meter).delivered:
                self._record(
                    "gap", meter, f"the ledger lacks the purchase {voided.count} that took the voided one's place"
                )
            self._tell(f"meter {meter}: the card shows that purchase {voided.count} was voided")
        remark = lost_void(note.voided_reference)
        if not voided and any(note.voided_reference) and not self._ledger.has_logged(meter, remark):
            self._ledger.log("gap", meter, remark)
        if any(note.sale) and not self._sales.with_id(note.sale):
            self._add_found(serial, note, settings)
        # A void takes the sale's name off the card before anything else.
        if (sale := self._sales.with_id(note.sale)) and sale.state in ("live", "missed"):
            self._sales.hand_to(sale, serial.hex())
            if sale.in_doubt:
                self._sales.change(sale, in_doubt=0)
        self.meter_has(meter, note.delivered)

    def _add_found(self, serial: bytes, note: Note, settings: Settings | None) -> None:
        meter, account = note.meter_number, self._ledger.account(note.meter_number)
        rival = self._sales.at(meter, note.count)
        self._counts_are_taken(meter, note.count - 1)
        if not rival:
            self._ledger.doubt(meter)
        elif rival.in_doubt:  # its count was sold again, so it was most likely voided
            self._sales.change(rival, state="missed")
        digest = note.reference if any(note.reference) and not self._sales.with_reference(note.reference) else None
        purchase = Purchase(
            meter, note.count, note.amount, self._time(note.sold_at), settings or Settings(), note.preset
        )
        others = [name for name, bit in ((LINE, BY_LINE), ("other", BY_OTHERS)) if note.flags & bit]
        carriers, is_blind = frozenset({serial.hex(), UNKNOWN, *others}), bool(note.flags & BLIND)
        is_missed = rival and not rival.in_doubt
        self._sales.add(
            Sale(
                note.sale,
                account.customer,
                purchase,
                "missed" if is_missed else "live",
                carriers,
                is_found=True,
                reference_digest=digest,
                is_blind=is_blind,
            )
        )
        lost = "" if settings or note.settings == Settings().digest() else ", but not its settings: give them again"
        self._tell(f"meter {meter}: found purchase {note.count} of {yuan(purchase.paid)} on the card{lost}")

    def check_passage(self, serial: bytes, journal: Journal) -> None:
        """Whether the card's sale is the one that the meter got under its count."""
        if not (sale := self._sales.with_id(journal.note.sale)):
            return
        meter, has_left = sale.purchase.meter_number, journal.given >= sale.count
        has_no_other_way = sale.carriers - {UNKNOWN} == {serial.hex()} or (sale.is_blind and LINE not in sale.carriers)
        if sale.state == "live" and not has_left and has_no_other_way:
            if self._ledger.account(meter).delivered >= sale.count:
                self._sales.change(sale, state="missed")
                self._ledger.take_counts(meter, sale.count)
        elif sale.state == "missed" and has_left:
            rival = self._sales.at(meter, sale.count)
            if rival and LINE not in rival.carriers:
                self._sales.change(rival, state="missed")
                self._sales.change(sale, state="live")

    def _may_be_credited(self, missed: Sale) -> bool:
        """A rival from before a loss is only thought to be the one that the meter got."""
        rival = self._sales.at(missed.purchase.meter_number, missed.count)
        return len(missed.carriers) > 1 and (not rival or UNKNOWN in rival.carriers)

    def require_settled(self, meter: str) -> None:
        for sale in self._sales.unsettled(meter):
            which = f"purchase {sale.count} of {yuan(sale.purchase.paid)}"
            if sale.in_doubt:
                raise Refused(
                    f"{which} is from before the ledger was put back, and may have been voided since; if the till "
                    "shows that it was, run `meterseal vend void --yes`, and if not, `meterseal account vouch`, "
                    "with the meter's --count if the card is lost",
                    "in-doubt",
                )
            if self._may_be_credited(sale):
                raise Refused(
                    f"{which} may not be the one that the meter got under that count; if it was credited, run "
                    "`meterseal account vouch`, and if another sale was, `meterseal vend void --yes`",
                    "missed",
                )
            message = f"{which} was paid for, but another sale took its place at the meter"
            raise Refused(f"{message}; refund it with `meterseal vend void`", "missed")

    def vouch(self, meter: str, count: int | None) -> None:
        if count is not None:
            self._ledger.change(meter, used_count=min(count, self._ledger.account(meter).purchase_count), unheard=0)
            self._ledger.change(meter, delivered=min(count, self._ledger.account(meter).delivered))
            self.meter_has(meter, count)
            self._ledger.change(meter, unheard=0)
            self._ledger.log("vouched", meter, f"the meter's purchase count is {count}")
        for sale in self._sales.unsettled(meter):
            self._sales.change(sale, in_doubt=0)
            if sale.state == "missed" and self._may_be_credited(sale):
                if rival := self._sales.at(meter, sale.count):
                    self._sales.change(rival, state="missed")
                self._sales.change(self._sales.hand_to(sale, LINE), state="live")
            self._ledger.log("vouched", meter, f"purchase {sale.count} of {yuan(sale.purchase.paid)} was not refunded")
        self._ledger.log("vouched", meter, vouched_gap(self._ledger.account(meter).purchase_count))
