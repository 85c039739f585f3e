"""All that the office does to a user card."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from meterseal._errors import Refused
from meterseal.card import Card
from meterseal.esam import Journal, Settings, UserCard, UserCardType, Wallet
from meterseal.esam.layouts import Note
from meterseal.vending._ledger import Ledger
from meterseal.vending._model import BLIND, BY_LINE, BY_OTHERS, LINE, Account, CardRecord, Purchase, Sale, seconds
from meterseal.vending._reconcile import Reconciler
from meterseal.vending._sales import Sales
from meterseal.vending._turns import Turns


@dataclass(frozen=True)
class Visit:
    card: UserCard
    record: CardRecord
    journal: Journal | None

    @property
    def meter(self) -> str:
        return self.record.meter

    def require_in_use(self) -> None:
        if self.record.state == "replaced":
            raise Refused("the card has been replaced by a newer one", "replaced-card")


class Desk:
    def __init__(
        self, ledger: Ledger, sales: Sales, reconciler: Reconciler, turns: Turns, tell: Callable[[str], None]
    ) -> None:
        self._ledger = ledger
        self._sales = sales
        self._reconciler = reconciler
        self._turns = turns
        self._tell = tell

    def issue(self, card: Card, account: Account) -> bytes:
        meter, serial = account.keys.meter_number, UserCard.new_serial()
        earlier = self._ledger.card_in_use(meter)
        issued_at = max(seconds(self._ledger.clock()), earlier.issued_at + 1 if earlier else 0)
        self._ledger.add_card(record := CardRecord(serial, meter, "issuing", False, issued_at))
        has_journal = UserCard.issue(card, account.keys, account.customer, serial, self._note(record, None))
        self._ledger.activate_card(serial, meter, has_journal)
        if account.keys.is_guarded and not has_journal:
            self._tell("this card has applet 1.0, which a guarded reference meter refuses; flash a blank one")
        return serial

    def identify(self, card: UserCard) -> CardRecord:
        """From the ledger, or for a card that it has forgotten, from the card's own word, which `visit` checks."""
        if known := self._ledger.card(card.serial):
            return known
        note = card.note()
        if not note or note.ledger != self._ledger.id or self._ledger.is_closed(card.serial):
            raise Refused("the card was not issued by this office; check --home", "unknown-card")
        if not self._ledger.has_account(note.meter_number):
            message = f"the card is this office's, but the ledger has lost the account of meter {note.meter_number}"
            raise Refused(f"{message}; open it again with `meterseal account open`", "no-account")
        return CardRecord(card.serial, note.meter_number, "issuing", True, note.issued_at)

    @contextmanager
    def visit(self, card: Card) -> Iterator[Visit]:
        """Check that the card is ours, and note all that it shows. Nobody else deals with its meter meanwhile."""
        user_card = UserCard(card)
        with self._turns.take((claimed := self.identify(user_card)).meter):
            record = self._ledger.card(user_card.serial) or claimed
            try:
                visit = self._read(user_card, record)
            except Refused:
                Visit(user_card, record, None).require_in_use()
                raise
            yield visit

    def _read(self, card: UserCard, record: CardRecord) -> Visit:
        meter, serial = record.meter, card.serial
        card.authenticate(keys := self._ledger.account(meter).keys)
        has_journal = record.has_journal or (record.state == "issuing" and (keys.is_guarded or card.note() is not None))
        written_back = card.write_back(keys if has_journal else None)
        journal = card.journal(keys) if has_journal else None
        if journal and (journal.note.meter_number, journal.note.issued_at) != (meter, record.issued_at):
            raise Refused("the card's answers contradict each other: they were changed on their way", "mac")
        held = journal.purchase if journal else card.purchase()
        is_news = journal and any(journal.note.sale) and not self._sales.with_id(journal.note.sale)
        settings = card.settings(journal.note.settings) if journal and is_news else None
        with self._ledger.transaction():
            if record.state == "issuing":  # the answer to its LOCK never arrived, or the ledger has forgotten it
                self._take_in(record, has_journal)
            is_in_use = (self._ledger.card(serial) or record).state != "replaced"
            if journal:
                self._reconciler.read_note(serial, journal, settings)
            elif is_in_use:
                self._reconciler.old_card_holds(meter, held)
            if is_in_use and written_back and written_back.meter_number == meter:
                self._ledger.mark_seen(serial)
                count = written_back.count
                if keys.is_guarded and not self._ledger.unheard_since(meter):  # any opened meter could have written it
                    count = min(count, self._ledger.account(meter).purchase_count)
                self._reconciler.meter_has(meter, count)
                written = written_back.time and written_back.time.replace(tzinfo=self._ledger.clock().tzinfo)
                if written and seconds(written) > self._ledger.unheard_since(meter):
                    self._ledger.change(meter, unheard=0)
            if journal:
                self._reconciler.check_passage(serial, journal)
            return Visit(card, self._ledger.card(serial) or record, journal)

    def _take_in(self, record: CardRecord, has_journal: bool) -> None:
        in_use = self._ledger.card_in_use(record.meter)
        if not self._ledger.card(record.serial):
            self._ledger.add_card(replace(record, state="replaced"))
            self._ledger.doubt(record.meter)
            self._tell(f"meter {record.meter}: the ledger had forgotten this card")
        if not in_use or in_use.issued_at <= record.issued_at:
            self._ledger.activate_card(record.serial, record.meter, has_journal)

    def _note(self, record: CardRecord, sale: Sale | None) -> Note:
        note = Note(self._ledger.id, record.meter, record.issued_at, self._ledger.account(record.meter).delivered)
        if (voided := self._sales.last_void(record.meter)) and voided.void:
            note = replace(note, voided=voided.id, voided_at=seconds(voided.void.voided_at))
            note = replace(note, voided_reference=voided.reference_digest or note.voided_reference)
        if not sale:
            return note
        return replace(
            note,
            sale=sale.id,
            count=sale.count,
            amount=sale.purchase.amount,
            preset=sale.purchase.preset,
            sold_at=seconds(sale.purchase.sold_at),
            flags=BY_LINE * (LINE in sale.carriers) | BY_OTHERS * (len(sale.carriers) > 1) | BLIND * sale.is_blind,
            reference=sale.reference_digest or note.reference,
            settings=sale.purchase.settings.digest(),
        )

    def write_count(self, visit: Visit, count: int | None = None, type: UserCardType | None = None) -> Purchase:
        """By default the oldest purchase that has not reached the meter, or else the last."""
        account = self._ledger.account(visit.meter)
        count = min(account.delivered + 1, account.purchase_count) if count is None else count
        if not account.preset_count < count <= account.purchase_count:
            raise Refused(f"no purchase {count} has been sold for meter {visit.meter}", "unsold")
        self._reconciler.require_settled(visit.meter)
        if sale := self._sales.at(visit.meter, count):
            self.write(visit, self._sales.hand_to(sale, visit.card.serial.hex()), type)
            return sale.purchase
        if count > account.delivered:
            raise only_on_the_card(count)
        spent = Purchase(visit.meter, count, 0, self._ledger.clock(), Settings())
        self._write(visit, None, spent, type)
        return spent

    def write(self, visit: Visit, sale: Sale, type: UserCardType | None = None) -> None:
        self._write(visit, sale, sale.purchase, type)

    def _write(self, visit: Visit, sale: Sale | None, purchase: Purchase, type: UserCardType | None) -> None:
        account = self._ledger.account(visit.meter)
        if type is None and purchase.count - 1 == account.delivered == account.preset_count:
            type = UserCardType.OPENING
        elif type is None:  # 7.1.2: a card that the meter has not seen must come as a replacement
            type = UserCardType.PURCHASE if visit.record.state == "seen" else UserCardType.REPLACEMENT
        note = self._note(visit.record, sale) if visit.journal else None
        wallet, settings = Wallet(purchase.amount, purchase.count), purchase.settings
        if visit.record.state == "new" and purchase.count <= self._ledger.proved_count(visit.meter, 0):
            settings = Settings()  # the ESAM may have closed that count, and would refuse them
        visit.card.write(account.keys, account.customer, type, wallet, settings, note)

    def withdraw(self, visit: Visit, sale: Sale) -> bool:
        """Take a sale off the card. Returns whether the card then proves that it never gave it out, and never will."""
        keys = self._ledger.account(visit.meter).keys
        if visit.journal:
            visit.card.write_note(keys, self._note(visit.record, None))
        visit.card.withdraw(keys)
        if not visit.journal:
            return False
        journal = visit.card.journal(keys)
        return journal.purchase == Wallet() and not any(journal.note.sale) and journal.given < sale.count

    def tidy(self, visit: Visit) -> None:
        """After a void, the card gets word of it, and the purchase before it, without which a meter would refuse it."""
        if visit.journal:
            visit.card.write_note(self._ledger.account(visit.meter).keys, self._note(visit.record, None))
        if visit.record.state != "replaced":
            with suppress(Refused):
                self.write_count(visit)


def only_on_the_card(count: int) -> Refused:
    return Refused(
        f"the ledger has lost purchase {count}, and only the customer's card has it; that must go into the meter "
        "first, or if it is gone, run `meterseal account vouch --count` with the meter's count",
        "undelivered",
    )
