"""What the office and a customer do for one meter. Each deed goes into the books, however it ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import NamedTuple

from meterseal._bench.hostile.books import Books, Values, values_of
from meterseal._bench.hostile.shim import Line, Shim
from meterseal._bench.hostile.world import NUMBERS, Chip, Who, World
from meterseal.esam import CardIssuer, ChipContents, Settings, read_chip
from meterseal.keys import Role
from meterseal.meter import Insertion, Meter
from meterseal.vending import Station

_SALE = 500_000
_FAR_SWITCH = datetime(2040, 1, 1)


class Sale(NamedTuple):
    reference: str
    amount: int
    settings: Settings


class Household:
    """A deed that takes a `line` uses an honest one by default."""

    def __init__(self, world: World, who: Who) -> None:
        self.world, self.who, self.number = world, who, NUMBERS[who]

    @property
    def books(self) -> Books:
        return self.world.books[self.who]

    @property
    def meter(self) -> Meter:
        return self.world.meter(self.who)

    def line(self, line: Line, card: Chip = "card") -> Shim:
        return self.world.line(line, self.who, card)

    def esam(self) -> ChipContents:
        """Reading it ends the challenge that a master may hold."""
        return read_chip(self.world.chip(self.who, "ESAM"))

    def credit(self) -> int:
        """All that the meter was ever credited."""
        display = self.meter.display()
        return display.balance + display.consumed - display.overdraft

    def new_settings(self, *groups: str) -> Settings:
        """Dearer than any before. The groups are "tariffs1", "tariffs2" and "ratios"."""
        turn = self.world.next_turn()
        values: dict[str, Values] = {
            "tariffs1": {"tariffs1": (3000 + 100 * turn, 2000 + 100 * turn)},
            "tariffs2": {"tariffs2": (9000 + 100 * turn,), "switch_time": _FAR_SWITCH - timedelta(days=turn)},
            "ratios": {"ct_ratio": 1 + turn, "pt_ratio": 2 + turn % 3, "alarm1": 100 + turn, "alarm2": 0},
        }
        return Settings(**{name: value for group in groups for name, value in values[group].items()})

    def new_sale(self, *groups: str) -> Sale:
        turn = self.world.next_turn()
        return Sale(f"sale {turn}", _SALE + turn, self.new_settings(*groups))

    def sell(self, sale: Sale, line: Shim | None = None) -> None:
        with self._selling(sale):
            card = (line or self.line("counter")).card()
            self.world.office.sell(card, sale.amount, sale.settings, reference=sale.reference)

    def sell_remotely(self, sale: Sale, line: Shim | None = None) -> None:
        with self._selling(sale):
            client = (line or self.line("bus")).client()
            self.world.office.sell_remotely(client, self.number, sale.amount, reference=sale.reference)

    @contextmanager
    def _selling(self, sale: Sale) -> Iterator[None]:
        """The customer pays for a sale that the ledger has, also if it failed or went to another's card."""
        office = self.world.office
        counts = {who: office.account(number).purchase_count for who, number in NUMBERS.items()}
        try:
            yield
        finally:
            for who, number in NUMBERS.items():
                has_risen = office.account(number).purchase_count > counts[who]
                for purchase in office.purchases(number) if has_risen else ():
                    if purchase.reference == sale.reference:
                        values = values_of(sale.settings)
                        self.world.books[who].give(sale.reference, values, sale.amount, purchase.count)

    def void(self, sale: Sale, line: Shim | None = None) -> None:
        self.world.office.void((line or self.line("counter")).card(), reference=sale.reference)
        self.books.refund(sale.reference)

    def issue_card(self) -> None:
        replacement = self.world.has(self.who, "card")
        self.world.office.issue_card(self.world.blank(self.who, "card"), self.number, replacement=replacement)

    def insert(self, line: Shim | None = None, *, switch: bool = True) -> Insertion:
        self.meter.press_switch(switch)
        try:
            return self.meter.insert((line or self.line("slot")).card())
        finally:
            self.meter.press_switch(False)

    def station(self, line: Shim | None = None) -> Station:
        return self.world.office.station((line or self.line("bus")).client(), self.number)

    def key_version(self, role: Role) -> int:
        return self.world.office.account(self.number).keys.version(role)

    def update_key(self, role: Role, version: int, line: Shim | None = None) -> None:
        self.world.office.update_key((line or self.line("bus")).client(), self.number, role, version)

    def issuer(self) -> CardIssuer:
        world = self.world
        versions = self.key_version(Role.CARD_AUTH), self.key_version(Role.MASTER)
        return CardIssuer(world.service, world.suite, versions[0], world.for_field, versions[1])
