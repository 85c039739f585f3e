from datetime import datetime, timedelta

from meterseal import open_card
from meterseal.esam import CardIssuer, MeterKeys, issue_esam, read_chip
from meterseal.meter import Meter
from meterseal.vending import Office
from tests.support import Wire

NUMBER, CUSTOMER = "000000001001", "000000000042"


class Site:
    """A meter, its customer's card and their office, with one log of both lines."""

    def __init__(self, service, suite="aes", new_card=lambda: open_card("sim:")):
        self.log, self.time, self.new_card = [], datetime(2030, 1, 1, 12), new_card
        self.esam, self.card = Wire(new_card(), self.log, "ESAM"), Wire(new_card(), self.log, "card")
        issue_esam(self.esam, MeterKeys(NUMBER, suite))
        self.meter, self.office = Meter(self.esam, clock=lambda: self.time), Office(service, clock=lambda: self.time)
        self.client = self.meter.dlt645_client()
        self.office.open_account(NUMBER, CUSTOMER, suite=suite)
        self.office.issue_card(self.card, NUMBER)

    def buy(self, amount, settings=None, card=None):
        self.office.sell(card or self.card, amount, settings)
        self.log.clear()
        return self.meter.insert(card or self.card)

    def replacement(self):
        card = self.new_card()
        self.office.issue_card(card, NUMBER, replacement=True)
        return card

    def station(self):
        return self.office.station(self.client, NUMBER)

    def insert_tool(self, issue, *arguments, key_version=0):
        """Issues a tool card, inserts it with the switch pressed, and returns it."""
        card, keys = self.new_card(), self.office.account(NUMBER).keys
        issue(CardIssuer(keys.service, keys.suite, key_version), card, *arguments)
        self.meter.press_switch()
        self.log.clear()
        self.meter.insert(Wire(card, self.log, "card"))
        return card

    def files(self):
        return read_chip(self.esam).files

    def wait(self, **duration):
        self.time += timedelta(**duration)
