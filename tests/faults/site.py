"""A meter with production keys, its customer and their office: for the field, or with lab chips for comparison."""

from contextlib import suppress
from datetime import datetime, timedelta

import pytest

from meterseal import Card, MetersealError, link, open_card
from meterseal.card import exchange
from meterseal.dlt645 import Client, DeviceError, Responder
from meterseal.esam import CardIssuer, Chip, MeterKeys, Settings, issue_esam
from meterseal.keys import KeyService, Role
from meterseal.meter import Meter
from meterseal.testing import SimulatedCard
from meterseal.vending import Office

CHEAP, DEAR = Settings(tariffs1=(1000,)), Settings(tariffs1=(9000,))
BOTH = pytest.mark.parametrize("field", [False, True], ids=["lab", "field"])
OK = b"\x90\x00"


def send(card, command):
    reply = exchange(card, command)
    return reply.data + reply.status.to_bytes(2)


class Shim(Card):
    """`change` gets each command, and returns the reply, or None to let it through."""

    protocol = "T=1"

    def __init__(self, card, change=lambda command: None):
        self.card, self.change = card, change

    def reset(self):
        return self.card.reset()

    def transmit(self, command):
        return self.change(command) or send(self.card, command)


class BusShim:
    """Stands between the bus and the meter's port. Each keyword replaces one of the port's methods."""

    def __init__(self, port, **methods):
        self._port = port
        vars(self).update(methods)

    def __getattr__(self, name):
        return getattr(self._port, name)


def refuse(*_):
    from meterseal.dlt645 import Serr

    raise DeviceError(Serr.OTHER)


class Site:
    def __init__(self, field, number=1001, beside=None, suite="aes"):
        self.field, self.number, self.suite, self.time = field, number, suite, datetime(2030, 1, 1, 12)
        self.service = beside.service if beside else KeyService.in_memory(lab=not field)
        self.office = beside.office if beside else Office(self.service, clock=self.now, on_warning=lambda _: None)
        self.esam, self.card = Shim(SimulatedCard()), SimulatedCard()
        issue_esam(self.esam, MeterKeys(number, suite, self.service, for_field=field))
        self.meter = Meter(self.esam, clock=self.now)
        self.tool(0, CardIssuer.key_load, 1, 1)
        self.office.open_account(number, 42, suite=suite, key_version=1, for_field=field)
        self.office.update_key(self.line(), number, Role.REMOTE_AUTH, 1)
        self.office.issue_card(self.card, number)

    def now(self):
        return self.time

    def wait(self, **duration):
        self.time += timedelta(**duration)

    def issue(self, version, method, *arguments):
        method(CardIssuer(self.service, self.suite, version, self.field), card := open_card("sim:"), *arguments)
        return card

    def tool(self, version, method, *arguments):
        self.meter.press_switch()
        try:
            return self.meter.insert(self.issue(version, method, *arguments))
        finally:
            self.meter.press_switch(False)

    def buy(self, amount=10_000, settings=None):
        self.office.sell(self.card, amount, settings)
        self.meter.press_switch(not self.field)
        credited = self.meter.insert(self.card).credited
        self.meter.press_switch(False)
        return credited

    def lose_card(self):
        self.office.write_card(self.card)  # which shows the office that the meter is open
        lost, self.card = self.card, open_card("sim:")
        self.office.issue_card(self.card, self.number, replacement=True)
        return lost

    def attempt(self, card):
        with suppress(MetersealError):
            self.meter.insert(card)

    def line(self, **methods):
        return Client(link.LocalLink(Responder(BusShim(self.meter._port, **methods))), self.number)

    def station(self, **methods):
        return self.office.station(self.line(**methods), self.number)

    def keys(self):
        return self.office.account(self.number).keys

    def chip(self):
        """The ESAM, as someone on its line has it."""
        self.meter._core.lose_esam()
        return Chip.power_up(self.esam.card)

    def billed(self):
        """What a kWh really costs, in fen, or None if none flows."""
        before = self.meter.display().consumed
        return self.meter.display().consumed - before if self.meter.consume(1000) == 1000 else None
