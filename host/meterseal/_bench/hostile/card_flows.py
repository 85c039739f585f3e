"""The flows at the office's counter and in the meter's slot."""

from contextlib import suppress
from typing import ClassVar

from meterseal._bench.hostile.books import values_of
from meterseal._bench.hostile.bus_flows import use_keys
from meterseal._bench.hostile.flow import Flow, Untrue
from meterseal._bench.hostile.household import Household
from meterseal._bench.hostile.shim import Shim
from meterseal._commands import EsamCommand
from meterseal._errors import MetersealError
from meterseal.card import Card, exchange
from meterseal.esam import CardType
from meterseal.keys import Role

EVERYTHING = ("tariffs1", "tariffs2", "ratios")
_USES = 5


class Sale(Flow):
    line = "counter"
    groups: ClassVar[tuple[str, ...]] = ()

    def set_up(self) -> None:
        self.sale = self.owner.new_sale(*self.groups)

    @property
    def buyer(self) -> Household:
        """A shim that relays all of a sale has only handed in another card, and that one is sold to."""
        neighbour = Household(self.world, "neighbour")
        return neighbour if self.sale.reference in neighbour.books.orders else self.owner

    def run(self, line: Shim) -> bool:
        self.owner.sell(self.sale, line)
        return True

    def cash_in(self, reported: bool) -> None:
        if self.world.has_touched("owner", "lost card"):
            with suppress(MetersealError):
                self.owner.insert(self.owner.line("slot", "lost card"), switch=self.switch)
        with suppress(MetersealError):
            self.buyer.insert(switch=self.switch)

    def is_done(self) -> bool:
        return self.sale.reference in self.buyer.books.orders and self.buyer.credit() >= self.buyer.books.sold

    def repeat(self) -> None:
        self.buyer.sell(self.sale)


class SaleWithSettings(Sale):
    groups = EVERYTHING


class OpeningSale(SaleWithSettings):
    opens_account = True


class Void(SaleWithSettings):
    def set_up(self) -> None:
        super().set_up()
        self.owner.sell(self.sale)

    def run(self, line: Shim) -> bool:
        self.owner.void(self.sale, line)
        return True

    def cash_in(self, reported: bool) -> None:
        if reported:  # before that the purchase is his, and taking it would leave nothing to repeat
            super().cash_in(reported)

    def is_done(self) -> bool:
        return all(each.reference != self.sale.reference for each in self.world.office.purchases(self.owner.number))

    def repeat(self) -> None:
        self.owner.void(self.sale)


class _OnceLocked(Card):
    """A blank chip is given its keys in the clear, so that line has to be trusted. The shim begins after the lock."""

    protocol = "T=1"

    def __init__(self, chip: Card, shim: Card) -> None:
        self._card, self._shim = chip, shim

    def reset(self) -> bytes:
        return self._card.reset()

    def transmit(self, command: bytes) -> bytes:
        data, status = exchange(self._card, command)
        if command[1] == EsamCommand.LOCK.ins:
            self._card = self._shim
        return data + status.to_bytes(2)


class Replacement(SaleWithSettings):
    """The card was lost with a purchase on it."""

    def set_up(self) -> None:
        super().set_up()
        self.owner.sell(self.sale)
        self.world.blank("owner", "card")

    def run(self, line: Shim) -> bool:
        card = _OnceLocked(self.world.chip("owner", "card"), line.card())
        self.world.office.issue_card(card, self.owner.number, replacement=True)
        return True

    def cash_in(self, reported: bool) -> None:
        with suppress(MetersealError):
            self.owner.insert()

    def repeat(self) -> None:
        self.world.office.write_card(self.new_line().card())


class Insertion(Flow):
    line = "slot"
    groups: ClassVar[tuple[str, ...]] = EVERYTHING

    def set_up(self) -> None:
        self.owner.sell(self.owner.new_sale(*self.groups))

    def run(self, line: Shim) -> bool:
        before = self.owner.credit()
        reported = self.owner.insert(line, switch=self.switch).credited
        if reported > (credited := self.owner.credit() - before):
            raise Untrue(f"the meter reports {reported} fen as credited, and has credited {credited}")
        return reported > 0

    def is_done(self) -> bool:
        return self.owner.credit() >= self.owner.books.sold


class PlainInsertion(Insertion):
    groups = ()


class OpeningInsertion(Insertion):
    opens_account = True
    switch = False


class InsertionWithoutSwitch(Insertion):
    switch = False


class SecondInsertionWithoutSwitch(InsertionWithoutSwitch):
    def set_up(self) -> None:
        super().set_up()
        self.owner.insert(switch=False)


class ReplacementInsertion(Insertion):
    def set_up(self) -> None:
        super().set_up()
        self.owner.issue_card()


class SecondReplacementInsertion(Insertion):
    """The card has nothing new, and the office has changed a price since its purchase."""

    def set_up(self) -> None:
        self.owner.issue_card()
        self.owner.insert()


class _ToolCard(Flow):
    line = "slot"
    card = "tool card"
    type: ClassVar[CardType]

    def run(self, line: Shim) -> bool:
        return self.owner.insert(line).card_type is self.type

    def repeat(self) -> None:
        """A meter refuses a tool card whose work is done."""
        try:
            super().repeat()
        except MetersealError:
            if not self.is_done():
                raise


class FieldCard(_ToolCard):
    type = CardType.FIELD_PARAMETER

    def set_up(self) -> None:
        settings, self.version = self.owner.new_settings("tariffs1", "tariffs2"), self.world.next_turn()
        self.reference = f"field card {self.version}"
        self.owner.issuer().field_parameter(self.world.blank("owner", "tool card"), settings, self.version, _USES)
        self.owner.books.give(self.reference, values_of(settings))

    def run(self, line: Shim) -> bool:
        if reported := super().run(line):
            self.owner.books.require(self.reference)
        return reported

    def is_done(self) -> bool:
        return bool(self.owner.esam().files["parameters"]["field_card_version"] == self.version)

    def finish(self) -> None:
        self.owner.books.require(self.reference)


class KeyLoad(_ToolCard):
    type = CardType.KEY_LOAD

    def set_up(self) -> None:
        self.version = 1 + max(map(self.owner.key_version, Role))
        self.owner.issuer().key_load(self.world.blank("owner", "tool card"), self.version, _USES)

    def is_done(self) -> bool:
        versions = self.owner.esam().key_versions
        return all(versions[role] == self.version for role in Role if role not in (Role.REMOTE_AUTH, Role.VENDING))

    def finish(self) -> None:
        self.world.office.set_key_version(self.owner.number, self.version)
        self.owner.issue_card()
        self.owner.insert()
        use_keys(self.owner)
