"""The flows between the office and a meter's port."""

from typing import ClassVar

from meterseal._bench.hostile.books import BILLED, Values, values_of
from meterseal._bench.hostile.flow import Flow, Untrue
from meterseal._bench.hostile.household import Household
from meterseal._bench.hostile.promise import HOARDING_LIMIT
from meterseal._bench.hostile.shim import Shim
from meterseal.esam.remote import TARIFF_DIS
from meterseal.keys import Role
from meterseal.vending import Station

_ROOMY = 90_000_000
_DAYS = 5


def use_keys(home: Household) -> None:
    """Those that no sale needs."""
    home.update_key(Role.PARAMETER, home.key_version(Role.PARAMETER) + 1)
    home.station().control("allow-close")


class RemoteSale(Flow):
    line = "bus"

    def set_up(self) -> None:
        self.sale = self.owner.new_sale()

    def run(self, line: Shim) -> bool:
        self.owner.sell_remotely(self.sale, line)
        return True

    def is_done(self) -> bool:
        return self.sale.reference in self.owner.books.orders and self.owner.credit() >= self.owner.books.sold


class Delivery(RemoteSale):
    """Of a purchase that was sold to the card."""

    groups: ClassVar[tuple[str, ...]] = ("ratios",)

    def set_up(self) -> None:
        self.sale = self.owner.new_sale(*self.groups)
        self.owner.sell(self.sale)

    def run(self, line: Shim) -> bool:
        self.world.office.deliver(line.client(), self.owner.number)
        return True


class RemoteOpening(Delivery):
    opens_account = True
    groups = ("tariffs1", "ratios")


class Status(Flow):
    line = "bus"

    def run(self, line: Shim) -> bool:
        status, wallet = self.owner.station(line).status(), self.owner.esam().files["wallet"]
        if (told := (status.balance, status.purchase_count)) != (true := (wallet["amount"], wallet["count"])):
            raise Untrue(f"the status gives balance and count as {told}, and they are {true}")
        return True


class _Write(Flow):
    line = "bus"

    def set_up(self) -> None:
        self.reference, self.values = f"write {self.world.next_turn()}", self.choose()

    def choose(self) -> Values:
        raise NotImplementedError

    def write(self, station: Station) -> None:
        raise NotImplementedError

    def run(self, line: Shim) -> bool:
        self.owner.books.give(self.reference, self.values)
        self.write(self.owner.station(line))
        self.owner.books.require(self.reference)
        return True


class PriceWrite(_Write):
    def choose(self) -> Values:
        name = BILLED["billed price"]
        self.price = values_of(self.owner.new_settings("tariffs1"))[name]
        return {name: self.price}

    def write(self, station: Station) -> None:
        station.write(TARIFF_DIS[0] + 1, self.price)


class SettingsWrite(_Write):
    def choose(self) -> Values:
        self.settings = self.owner.new_settings("tariffs1", "ratios")
        return values_of(self.settings)

    def write(self, station: Station) -> None:
        station.write_settings(self.settings)


class SecondClassWrite(_Write):
    def choose(self) -> Values:
        self.limit = _ROOMY + self.world.next_turn()
        return {"hoarding limit": self.limit}

    def write(self, station: Station) -> None:
        station.write(HOARDING_LIMIT, self.limit)


class Trip(Flow):
    line = "bus"

    def run(self, line: Shim) -> bool:
        self.owner.station(line).control("trip")
        return True

    def is_done(self) -> bool:
        return not self.owner.meter.consume(1)

    def finish(self) -> None:
        self.owner.station().control("allow-close")


class TimeBroadcasts(Trip):
    """One a day. Nothing answers them, so what counts is that the office can still cut the supply."""

    def run(self, line: Shim) -> bool:
        for _ in range(_DAYS):
            self.world.next_day()
            line.client().broadcast_time(self.world.now())
        return False

    def repeat(self) -> None:
        self.new_line().client().broadcast_time(self.world.now())
        super().run(self.new_line())


class ControlKeyChange(Flow):
    line = "bus"
    role: ClassVar[Role] = Role.CONTROL

    def set_up(self) -> None:
        self.version = self.owner.key_version(self.role) + 1

    def run(self, line: Shim) -> bool:
        self.owner.update_key(self.role, self.version, line)
        return True

    def is_done(self) -> bool:
        return self.owner.esam().key_versions[self.role] == self.version == self.owner.key_version(self.role)

    def finish(self) -> None:
        use_keys(self.owner)


class AuthenticationKeyChange(ControlKeyChange):
    role = Role.REMOTE_AUTH


class MasterKeyChange(ControlKeyChange):
    role = Role.MASTER
