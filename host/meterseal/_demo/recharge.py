"""An account that is opened and recharged, and the ways to cheat that come to mind first."""

from collections.abc import Iterator

from meterseal._demo.stage import METER, METER_FACT, Stage, Step, require
from meterseal._recorder import facts, tap_card
from meterseal._typed import yuan
from meterseal.card import Card
from meterseal.esam import Chip, MeterKeys, Settings, issue_esam
from meterseal.esam.files import RECHARGE
from meterseal.meter import Meter
from meterseal.vending import Office

NEIGHBOUR = "000000001002"


class _Tap(Card):
    """A wire on the ESAM's line, which keeps the last recharge that went by."""

    def __init__(self, card: Card) -> None:
        self._card = card
        self.recorded = b""

    def reset(self) -> bytes:
        return self._card.reset()

    def transmit(self, command: bytes) -> bytes:
        if command.startswith(RECHARGE):
            self.recorded = command.removeprefix(RECHARGE)
        return self._card.transmit(command)


def play(stage: Stage) -> Iterator[Step]:
    facts().update(METER_FACT | {"ESAM cipher": MeterKeys(METER).suite.name, "ESAM keys": "the public test keys"})
    esam, card, other_card = _Tap(stage.card("ESAM")), stage.card("card"), stage.card("other")
    office, in_meter = Office(), tap_card(esam, "chip")
    meters: list[Meter] = []

    def issue() -> str:
        issue_esam(esam, MeterKeys(METER))
        meters.append(Meter(in_meter))
        for number, customer, its_card in ((METER, "42", card), (NEIGHBOUR, "43", other_card)):
            office.open_account(number, customer)
            office.issue_card(its_card, number)
        return f"meter {meters[0].display().meter_number}"

    def insert(which: Card, balance: int) -> str:
        message = meters[0].insert(tap_card(which, "card")).message
        found = meters[0].display().balance
        require(found == balance, f"the balance is {yuan(found)}, not {yuan(balance)}")
        return f"{message}; the balance is {yuan(found)}"

    def buy(which: Card, amount: int, balance: int, settings: Settings | None = None) -> str:
        office.sell(which, amount, settings)
        return insert(which, balance)

    def replay() -> str:
        Chip(in_meter).forward(RECHARGE, esam.recorded)
        return "the ESAM took it"

    with office:
        yield stage.step("The office issues an ESAM and a user card", issue)
        if meters:
            opening = Settings(tariffs1=(5200,), alarm1=2000, ct_ratio=1, pt_ratio=1)
            yield stage.step("The opening card, with tariffs", lambda: buy(card, 10000, 10000, opening))
            yield stage.step("A recharge", lambda: buy(card, 5000, 15000))
            yield stage.step("The purchase, replayed on the ESAM's line", replay, "count-repeated")
            yield stage.step("Another meter's card", lambda: buy(other_card, 50000, 15000), "meter-number")
            yield stage.step("The used card again", lambda: insert(card, 15000))
