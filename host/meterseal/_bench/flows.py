"""The prepayment flows, and the list of all that `tear` cuts."""

from contextlib import suppress
from datetime import datetime, timedelta

from meterseal._bench.eseal_flows import ESEAL_FLOWS
from meterseal._bench.flow import Flow, require
from meterseal._bench.world import NUMBER
from meterseal._errors import Refused
from meterseal.esam import MeterKeys, Settings, issue_esam, read_chip
from meterseal.keys import Role
from meterseal.meter import Meter

OLD_PRICE, NEW_PRICE = 5000, 7000
OLD = Settings(tariffs1=(OLD_PRICE,), tariffs2=(OLD_PRICE,))
NEW = Settings(tariffs1=(6000,), tariffs2=(NEW_PRICE,), switch_time=datetime(2029, 1, 1))
EVERYTHING = Settings(**NEW.given(), alarm1=300, alarm2=0, ct_ratio=1, pt_ratio=1)
_PER_FEN = 100_000  # Wh, times a price in ten-thousandths of a yuan per kWh


class Opening(Flow):
    """The base of the prepayment flows. It keeps its own account of the energy, and believes no total of the meter."""

    prices: tuple[int, ...] = (OLD_PRICE,)
    """Those that may be billed after a cut. The last is due at the end."""
    preset = 0
    """The fen that the meter has had without a purchase."""
    used = 0
    """What the energy that came through the relay is worth, in Wh times its price."""

    def set_up(self) -> None:
        self.world.build_meter()
        self.world.office.issue_card(self.world.card, NUMBER)
        self.world.office.sell(self.world.card, 1000, OLD)

    def run(self) -> None:
        self.world.meter.insert(self.world.card)

    def draw(self, wh: int) -> None:
        if delivered := self.world.meter.consume(wh):
            price = self.price() if len(self.prices) > 1 else self.prices[0]
            require(price in self.prices, "a price is billed that is neither the old nor the new")
            self.used += delivered * price

    def price(self) -> int:
        return int(self.world.meter.dlt645_client().read_value(0x0280000B))

    def credit(self) -> int:
        """What the meter must have been given, to show this balance after the energy that it has delivered."""
        display = self.world.meter.display()
        return display.balance - display.overdraft + self.used // _PER_FEN

    def check_money(self) -> None:
        purchases = self.world.office.purchases(NUMBER)[: self.world.meter.display().purchase_count]
        require(self.credit() == self.preset + sum(each.amount for each in purchases), "credit was made or lost")

    def after_cut(self) -> None:
        self.draw(1000)
        self.check_money()
        files = read_chip(self.world.esam).files
        require(all(len(set(files[name]["prices"])) == 1 for name in ("tariffs1", "tariffs2")), "half a tariff file")

    def at_end(self) -> None:
        """Every purchase is in, both the card slot and the master still get through, and the right price is billed."""
        world, self.prices = self.world, self.prices[-1:]
        require(world.meter.display().purchase_count == len(world.office.purchases(NUMBER)), "a purchase is stuck")
        world.office.sell_remotely(world.meter.dlt645_client(), NUMBER, 1000)
        world.office.issue_card(card := world.new_chip(), NUMBER, replacement=True)
        world.meter.insert(card)
        require(world.meter.display().supply, "the supply is off")
        Opening.after_cut(self)


class EsamIssue(Opening):
    def set_up(self) -> None:
        pass

    def run(self) -> None:
        self.world.issue_esam()

    def after_cut(self) -> None:
        pass

    def retry(self) -> None:
        with suppress(Refused):  # the lock was written, and only its answer lost
            self.run()
        self.world.start_meter()

    def at_end(self) -> None:
        self.world.office.issue_card(card := self.world.new_chip(), NUMBER)
        self.world.office.sell(card, 1000, OLD)
        self.world.meter.insert(card)
        super().at_end()


class FirstKeyLoad(EsamIssue):
    """From the secret transport key to production keys."""

    def set_up(self) -> None:
        super().run()
        self.world.boot()
        self.world.issuer(0).key_load(self.world.card, self.world.first_version, 1)

    def run(self) -> None:
        self.world.meter.insert(self.world.card)

    def retry(self) -> None:
        with suppress(Refused):  # the flow had ended; `at_end` says whether that is so
            self.run()
        self.world.open_account()


class InService(Opening):
    """The base of the flows at a meter that has had its first purchase."""

    def set_up(self) -> None:
        super().set_up()
        Opening.run(self)


class Debit(InService):
    """The energy flows before its debit is due, so that a cut leaves no doubt about how much has."""

    def set_up(self) -> None:
        super().set_up()
        self.draw(2000)

    def run(self) -> None:
        self.draw(2000)
        self.world.time += timedelta(minutes=15)
        self.draw(0)


class Overdrawn(InService):
    def set_up(self) -> None:
        super().set_up()
        self.world.office.station(self.world.meter.dlt645_client(), NUMBER).write(0x04001003, 500)
        self.draw(22_000)


class Recharge(Overdrawn):
    def set_up(self) -> None:
        super().set_up()
        self.world.office.sell(self.world.card, 700)


class UserCardSettings(Overdrawn):
    prices = (OLD_PRICE, NEW_PRICE)

    def set_up(self) -> None:
        super().set_up()
        self.world.office.sell(self.world.card, 700, EVERYTHING)


class Sale(Overdrawn):
    prices = (OLD_PRICE, NEW_PRICE)

    def run(self) -> None:
        self.world.office.sell(self.world.card, 700, EVERYTHING)

    def retry(self) -> None:
        world = self.world
        world.office.write_card(world.card) if len(world.office.purchases(NUMBER)) == 2 else self.run()
        world.meter.insert(world.card)


class Void(InService):
    def set_up(self) -> None:
        super().set_up()
        self.world.office.sell(self.world.card, 700, reference="mistake")

    def run(self) -> None:
        self.world.office.void(self.world.card, reference="mistake")

    def after_cut(self) -> None:
        if len(self.world.office.purchases(NUMBER)) == 1:  # the customer has his refund, and tries the card
            with suppress(Refused):
                self.world.meter.insert(self.world.card)
        super().after_cut()

    def at_end(self) -> None:
        require(len(self.world.office.purchases(NUMBER)) == 1, "the sale still stands")
        self.after_cut()
        self.world.office.sell(self.world.card, 300)
        self.world.meter.insert(self.world.card)
        super().at_end()


class FieldCardTariffs(InService):
    prices: tuple[int, ...] = (OLD_PRICE, NEW_PRICE)

    def set_up(self) -> None:
        super().set_up()
        self.world.card.chip = self.world.new_chip()
        self.issue()

    def issue(self) -> None:
        self.world.issuer().field_parameter(self.world.card, NEW, 1, 1)

    def retry(self) -> None:
        with suppress(Refused):  # the flow had ended; `at_end` says whether that is so
            self.run()


class KeyLoad(FieldCardTariffs):
    prices = (OLD_PRICE,)

    def issue(self) -> None:
        self.world.issuer().key_load(self.world.card, self.world.first_version + 1, 1)

    def check_keys(self, due: int) -> None:
        versions = read_chip(self.world.esam).key_versions
        changed = [version for role, version in versions.items() if role not in (Role.REMOTE_AUTH, Role.VENDING)]
        require(set(changed) == {due}, "the keys are old or mixed")
        self.world.office.set_key_version(NUMBER, due)

    def at_end(self) -> None:
        self.check_keys(self.world.first_version + 1)
        super().at_end()


class KeyRestore(KeyLoad):
    def issue(self) -> None:
        if not self.world.for_field:
            self.world.load_keys(1)
        self.world.issuer(1).key_restore(self.world.card, 1)

    def at_end(self) -> None:
        self.check_keys(0)
        if self.world.for_field:  # which serves no customer under the test keys
            self.world.load_keys(2)
            self.check_keys(2)
        Opening.at_end(self)


class Preset(FieldCardTariffs):
    """The meter of one customer is made ready for the next."""

    preset = 2000

    def issue(self) -> None:
        self.draw(2000)
        self.world.issuer().preset(self.world.card, self.preset, EVERYTHING)

    def after_cut(self) -> None:
        before = self.credit()
        require(before in (1000, self.preset + self.used // _PER_FEN), "the balance is neither the old nor the preset")
        self.draw(1000)
        require(self.credit() == before, "credit was made or lost")

    def at_end(self) -> None:
        world, self.used = self.world, 0
        world.office.close_account(NUMBER)
        world.open_account(self.preset)
        world.office.issue_card(card := world.new_chip(), NUMBER)
        world.office.sell(card, 5000)
        world.meter.insert(card)
        super().at_end()


class AddCredit(Overdrawn):
    def set_up(self) -> None:
        super().set_up()
        self.world.card.chip = self.world.new_chip()
        self.world.issuer().add_credit(self.world.card, 250)

    def check_money(self) -> None:
        require(self.credit() in (1000, 1250), "credit was made or lost")

    def at_end(self) -> None:
        require(self.credit() == 1250, "the card has credited twice, or not at all")
        self.run()
        require(self.credit() == 1500, "the card does not credit when it is next used")


class MeterNumber(Flow):
    """After the cut the card goes to the next meter on the bench, and only then comes back."""

    def set_up(self) -> None:
        self.world.build_meter()
        self.world.issuer().meter_number(self.world.card, "1", "9")

    def run(self) -> None:
        self.world.meter.insert(self.world.card)

    def number_another(self) -> str:
        issue_esam(esam := self.world.new_chip(), MeterKeys("0", self.world.suite))
        meter = Meter(esam, clock=self.world.now)
        meter.press_switch()
        meter.insert(self.world.card)
        return meter.display().meter_number

    def after_cut(self) -> None:
        self.first, self.neighbour = self.world.meter.display().meter_number, self.number_another()
        require(self.first != self.neighbour, "two meters have one number")

    def at_end(self) -> None:
        own = self.world.meter.display().meter_number
        require(own != NUMBER, "the meter has no new number")
        require(self.first in (NUMBER, own), "the meter has taken two numbers")
        require(len({own, self.neighbour, self.number_another()}) == 3, "two meters have one number")


class RemoteOpening(Opening):
    def set_up(self) -> None:
        world = self.world
        world.build_meter()
        if world.for_field:  # a preset card works under the test keys only
            world.issuer().field_parameter(prices := world.new_chip(), OLD, 1, 1)
        else:
            world.issuer().preset(prices := world.new_chip(), 0, OLD)
        world.meter.insert(prices)
        world.office.issue_card(world.card, NUMBER)
        world.office.sell(world.card, 1000)

    def run(self) -> None:
        self.world.office.deliver(self.world.meter.dlt645_client(), NUMBER)


class RemoteRecharge(Overdrawn):
    def run(self) -> None:
        self.world.office.sell_remotely(self.world.meter.dlt645_client(), NUMBER, 700, reference="order")

    def at_end(self) -> None:
        require(len(self.world.office.purchases(NUMBER)) == 2, "the order was sold twice, or not at all")
        super().at_end()


class RemoteParameterWrite(InService):
    def run(self) -> None:
        self.world.office.station(self.world.meter.dlt645_client(), NUMBER).write(0x04001001, 321)

    def at_end(self) -> None:
        require(self.world.meter.dlt645_client().read_value(0x04001001) == 321, "the parameter did not arrive")
        super().at_end()


class RemoteKeyUpdate(InService):
    def run(self) -> None:
        version = self.world.first_version + 1
        for role in (Role.REMOTE_AUTH, Role.MASTER, Role.FILE_WRITE):  # each of which could lock the master out
            if self.world.office.account(NUMBER).keys.version(role) != version:
                self.world.office.update_key(self.world.meter.dlt645_client(), NUMBER, role, version)


_ANY_CHIPS: dict[str, type[Flow]] = {
    "esam_issue": EsamIssue,
    "opening": Opening,
    "sale": Sale,
    "void": Void,
    "recharge": Recharge,
    "debit": Debit,
    "user_card_settings": UserCardSettings,
    "field_card_tariffs": FieldCardTariffs,
    "key_load": KeyLoad,
    "key_restore": KeyRestore,
    "remote_opening": RemoteOpening,
    "remote_recharge": RemoteRecharge,
    "remote_parameter_write": RemoteParameterWrite,
    "remote_key_update": RemoteKeyUpdate,
}
_TEST_KEYS_ONLY: dict[str, type[Flow]] = {"preset": Preset, "add_credit": AddCredit, "meter_number": MeterNumber}
FIELD_FLOWS = {f"field_{name}": flow for name, flow in (_ANY_CHIPS | {"first_key_load": FirstKeyLoad}).items()}
"""Those that get chips for the field."""
FLOWS = ESEAL_FLOWS | _ANY_CHIPS | _TEST_KEYS_ONLY | FIELD_FLOWS
