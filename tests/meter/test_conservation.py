"""Whatever happens, in whatever order, no fen is made or lost: a payment is either credited or refunded."""

import contextlib
import re
import shutil
import tempfile
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from meterseal import MetersealError, Refused, link, open_card
from meterseal.dlt645 import Client
from meterseal.esam import CardIssuer, MeterKeys, Settings, UserCard, UserCardType, issue_esam
from meterseal.keys import Home, back_up, restore
from meterseal.keys._passphrase import Cost
from meterseal.meter import Meter
from meterseal.vending import Office
from tests.meter.site import CUSTOMER, NUMBER
from tests.support import Wire

PRICE = 5283
CUTS = st.none() | st.none() | st.integers(0, 26) | st.integers(0, 50)
LOSSES = st.none() | st.none() | st.integers(1, 12)


@dataclass
class Receipt:
    """The till's record of a payment. No two have the same amount, so the ESAM's line tells which were credited."""

    amount: int
    remote: bool
    paid: bool = False
    finished: bool = False
    refunded: bool = False


class Prepayment(RuleBasedStateMachine):
    def __init__(self, field):
        super().__init__()
        self.folder, self.time = Path(tempfile.mkdtemp()), datetime(2030, 1, 1)
        self.home, self.backups, self.receipts, self.last = self.folder / "home", [], {}, None
        self.recorded, self.delivered_wh, self.esam_line = [], 0, []
        self.service = Home.create(self.home, lab=True).keys
        with open_card(f"sim:{self.folder / 'esam'}", create=True) as esam:
            issue_esam(esam, MeterKeys(NUMBER, service=self.service, for_field=field))
        Meter.create(self.folder, f"sim:{self.folder / 'esam'}", clock=lambda: self.time).close()
        self.start()
        preset, load, self.cards = open_card("sim:"), open_card("sim:"), [open_card("sim:")]
        CardIssuer().preset(preset, 0, Settings(tariffs1=(PRICE,)))
        CardIssuer(self.service, for_field=field).key_load(load, 1, 1)
        self.meter.press_switch()
        for card in (preset, load):
            self.meter.insert(card)
        self.office.open_account(NUMBER, CUSTOMER, key_version=1, for_field=field)
        self.office.station(self.meter.dlt645_client(), NUMBER).write(0x04001003, 200)
        self.office.issue_card(self.cards[0], NUMBER)

    def start(self):
        self.meter = Meter.open(self.folder, clock=lambda: self.time, trace=self.esam_line.append)
        self.open_office()

    def open_office(self):
        self.office = Office(self.service, self.home, clock=lambda: self.time, on_warning=lambda _: None)

    def credited(self):
        said = re.sub(r"[^0-9A-F<>]", "", "".join(self.esam_line))
        return [int(amount, 16) for amount in re.findall(r">8432010C0C(.{8}).{16}<9000", said)]

    def line(self, lose=None):
        session, sent = self.meter.dlt645_session(), []

        def tapped(data):
            sent.append(data)
            self.recorded.append(data)
            reply = session(data)
            return b"" if len(sent) == lose else reply

        return Client(link.LocalLink(tapped), NUMBER)

    def attempt(self, receipt, fault):
        self.last, reference = receipt, f"till {receipt.amount}"
        try:
            if receipt.remote:
                self.office.sell_remotely(self.line(fault), NUMBER, receipt.amount, reference=reference)
            else:
                self.office.sell(Wire(self.cards[-1], cut_at=fault), receipt.amount, reference=reference)
            receipt.paid = receipt.finished = True
        except MetersealError as error:
            self.failed(receipt, str(error))

    def failed(self, receipt, message):
        assert ("is sold but" in message) != ("nothing was sold" in message), message
        receipt.paid |= "is sold but" in message
        if "has lost purchase" in message:
            self.last = None
            self.the_clerk_does_what_he_is_told()
            self.office.vouch(NUMBER)

    def new_receipt(self, remote):
        amount = 100 + 7 * len(self.receipts)
        self.time += timedelta(seconds=1)
        return self.receipts.setdefault(amount, Receipt(amount, remote))

    @rule(cut=CUTS)
    def sell(self, cut):
        self.attempt(self.new_receipt(False), cut)

    @rule()
    def buy_and_insert(self):
        self.sell(None)
        self.insert(1, None)

    @rule(lose=LOSSES)
    def sell_remotely(self, lose):
        self.attempt(self.new_receipt(True), lose)

    @precondition(lambda self: self.last and not self.last.refunded)
    @rule()
    def the_till_repeats_itself(self):
        self.attempt(self.last, None)

    @rule()
    def write_again(self):
        with contextlib.suppress(MetersealError):
            self.office.write_card(self.cards[-1])

    @rule(age=st.just(1) | st.integers(1, 3), cut=CUTS)
    def insert(self, age, cut):
        with contextlib.suppress(MetersealError):
            self.meter.insert(Wire(self.cards[-min(age, len(self.cards))], cut_at=cut))

    @rule(age=st.just(1) | st.integers(0, 3), cut=CUTS)
    def void(self, age, cut):
        with contextlib.suppress(MetersealError):
            whose = Wire(self.cards[-min(age, len(self.cards))], cut_at=cut) if age else NUMBER
            self.receipts[self.office.void(whose).purchase.paid].refunded = True

    @rule()
    def lose_the_card(self):
        self.time += timedelta(minutes=1)
        self.cards.append(open_card("sim:"))
        self.office.issue_card(self.cards[-1], NUMBER, replacement=True)

    @rule()
    def make_a_backup(self):
        self.backups.append(self.folder / f"backup-{len(self.backups)}")
        back_up(self.home, self.backups[-1], passphrase="p")

    @precondition(lambda self: self.backups)
    @rule(which=st.integers(0, 9))
    def lose_the_home(self, which):
        self.office.close()
        shutil.rmtree(self.home)
        restore(self.backups[which % len(self.backups)], self.home, passphrase="p")
        self.open_office()
        traced = {*self.credited(), *(UserCard(card).note().amount for card in self.cards)}
        traced |= {entry.paid for entry in self.office.entries()}
        for receipt in self.receipts.values():
            if receipt.paid and not receipt.refunded and receipt.amount not in traced:
                assert not receipt.finished, "only a sale that reached neither card nor meter is left to the till"
                receipt.refunded = True

    @rule()
    def the_clerk_does_what_he_is_told(self):
        """He has the till's records, and can ask the customer what the meter credited."""
        for card in self.cards:
            with contextlib.suppress(Refused):
                self.office.void(card, reference="none has this")  # which only looks at the card
        while unsettled := self.office._sales.unsettled(NUMBER):
            receipt = self.receipts[(sale := unsettled[0]).purchase.paid]
            refunded = [each for each in unsettled if self.receipts[each.purchase.paid].refunded]
            if refunded or (sale.state == "missed" and receipt.amount not in self.credited()):
                holders = [card for card in self.cards if UserCard(card).note().sale == sale.id]
                voided = self.office.void((holders or [NUMBER])[0], without_proof=True).purchase
                assert sale.state == "missed" or self.receipts[voided.paid].refunded or voided.count > refunded[0].count
                self.receipts[voided.paid].refunded = True
                for card in holders[1:]:
                    UserCard(card).withdraw(self.office.account(NUMBER).keys)
            else:
                self.office.vouch(NUMBER)
                assert self.office._sales.unsettled(NUMBER) != unsettled

    @precondition(lambda self: self.recorded)
    @rule(count=st.integers(1, 6))
    def replay_the_line(self, count):
        self.meter.dlt645_session()(b"".join(self.recorded[-count:]))

    @rule(wh=st.integers(0, 4000), minutes=st.integers(0, 30))
    def consume(self, wh, minutes):
        self.time += timedelta(minutes=minutes)
        self.delivered_wh += self.meter.consume(wh)

    @rule(crash=st.booleans())
    def restart(self, crash):
        (self.meter._owned if crash else self.meter).close()
        self.office.close()
        self.start()

    @invariant()
    def all_credit_was_paid_for_once_and_not_refunded(self):
        display, credited = self.meter.display(), self.credited()
        assert display.consumed == self.delivered_wh * PRICE // 100_000
        assert sum(credited) == display.balance + display.consumed - display.overdraft
        assert len(set(credited)) == len(credited)
        assert all(self.receipts[amount].paid and not self.receipts[amount].refunded for amount in credited)

    def teardown(self):
        """And nothing is stuck: a new card alone can still bring every purchase."""
        self.the_clerk_does_what_he_is_told()
        if self.backups:
            self.office.vouch(NUMBER, count=self.meter.display().purchase_count)
            self.the_clerk_does_what_he_is_told()
        self.lose_the_card()
        while (count := self.meter.display().purchase_count) < self.office.account(NUMBER).purchase_count:
            is_open = int(self.meter.display().customer)
            type = UserCardType.REPLACEMENT if is_open else UserCardType.OPENING
            self.office.write_card(self.cards[-1], count=count + 1, type=type)
            self.meter.insert(self.cards[-1])
        self.all_credit_was_paid_for_once_and_not_refunded()
        owed = {each.amount for each in self.receipts.values() if each.paid and not each.refunded}
        assert owed == set(self.credited())
        self.meter.close()
        self.office.close()
        shutil.rmtree(self.folder)


@pytest.mark.parametrize("field", [False, True], ids=["lab", "field"])
def test_prepayment(monkeypatch, field):
    monkeypatch.setattr("meterseal.keys._passphrase.Cost", lambda *given: Cost(*given or [1 << 14]))
    run_state_machine_as_test(lambda: Prepayment(field), settings=settings(max_examples=20, stateful_step_count=40))
