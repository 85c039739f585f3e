"""Whatever happens, in whatever order, no fen is made or lost."""

import contextlib
import shutil
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from meterseal import MetersealError, link, open_card
from meterseal.dlt645 import Client
from meterseal.esam import CardIssuer, MeterKeys, Settings, UserCardType, issue_esam
from meterseal.keys import KeyService
from meterseal.meter import Meter
from meterseal.vending import Office
from tests.meter.site import CUSTOMER, NUMBER
from tests.support import Wire

PRICE = 5283
AMOUNTS = st.integers(0, 3000)
CUTS = st.none() | st.integers(0, 22)


class Prepayment(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.time, self.service = Path(tempfile.mkdtemp()), datetime(2030, 1, 1), KeyService.in_memory()
        with open_card(f"sim:{self.folder / 'esam'}", create=True) as esam:
            issue_esam(esam, MeterKeys(NUMBER))
        self.meter = Meter.create(self.folder, f"sim:{self.folder / 'esam'}", clock=lambda: self.time)
        self.office = Office(self.service, self.folder, clock=lambda: self.time)
        preset, load, self.cards = open_card("sim:"), open_card("sim:"), [open_card("sim:")]
        CardIssuer().preset(preset, 0, Settings(tariffs1=(PRICE,)))
        CardIssuer(self.service).key_load(load, 1, 1)
        self.meter.press_switch()
        for card in (preset, load):
            self.meter.insert(card)
        self.office.open_account(NUMBER, CUSTOMER, key_version=1)
        self.office.station(self.meter.dlt645_client(), NUMBER).write(0x04001003, 200)
        self.office.issue_card(self.cards[0], NUMBER)
        self.recorded, self.delivered_wh = [], 0

    def line(self, lose=None):
        session, sent = self.meter.dlt645_session(), []

        def tapped(data):
            sent.append(data)
            self.recorded.append(data)
            reply = session(data)
            return b"" if len(sent) == lose else reply

        return Client(link.LocalLink(tapped), NUMBER)

    @rule(amount=AMOUNTS, cut=CUTS)
    def sell(self, amount, cut):
        with contextlib.suppress(MetersealError):
            self.office.sell(Wire(self.cards[-1], cut_at=cut), amount)

    @rule()
    def write_again(self):
        with contextlib.suppress(MetersealError):
            self.office.write_card(self.cards[-1])

    @rule(age=st.just(1) | st.integers(1, 3), cut=CUTS)
    def insert(self, age, cut):
        with contextlib.suppress(MetersealError):
            self.meter.insert(Wire(self.cards[-min(age, len(self.cards))], cut_at=cut))

    @rule()
    def lose_the_card(self):
        self.cards.append(open_card("sim:"))
        self.office.issue_card(self.cards[-1], NUMBER, replacement=True)

    @rule(amount=AMOUNTS, lose=st.none() | st.integers(1, 9))
    def sell_remotely(self, amount, lose):
        with contextlib.suppress(MetersealError):
            self.office.sell_remotely(self.line(lose), NUMBER, amount)

    @precondition(lambda self: self.recorded)
    @rule(count=st.integers(1, 6))
    def replay_the_line(self, count):
        self.meter.dlt645_session()(b"".join(self.recorded[-count:]))

    @rule(wh=st.integers(0, 40_000), minutes=st.integers(0, 30))
    def consume(self, wh, minutes):
        self.time += timedelta(minutes=minutes)
        self.delivered_wh += self.meter.consume(wh)

    @rule(crash=st.booleans())
    def restart(self, crash):
        (self.meter._owned if crash else self.meter).close()
        self.office.close()
        self.meter = Meter.open(self.folder, clock=lambda: self.time)
        self.office = Office(self.service, self.folder, clock=lambda: self.time)

    @invariant()
    def the_books_balance(self):
        display, purchases = self.meter.display(), self.office.purchases(NUMBER)
        sold = sum(purchase.amount for purchase in purchases)
        not_yet_delivered = sum(purchase.amount for purchase in purchases[display.purchase_count :])
        assert display.consumed == self.delivered_wh * PRICE // 100_000
        assert sold == display.balance + display.consumed + not_yet_delivered - display.overdraft

    def teardown(self):
        """And nothing is stuck: a new card alone can still bring every purchase."""
        self.lose_the_card()
        while (count := self.meter.display().purchase_count) < len(self.office.purchases(NUMBER)):
            is_open = int(self.meter.display().customer)
            type = UserCardType.REPLACEMENT if is_open else UserCardType.OPENING
            self.office.write_card(self.cards[-1], count=count + 1, type=type)
            self.meter.insert(self.cards[-1])
        self.the_books_balance()
        self.meter.close()
        self.office.close()
        shutil.rmtree(self.folder)


TestPrepayment = Prepayment.TestCase
TestPrepayment.settings = settings(max_examples=40, stateful_step_count=40)
