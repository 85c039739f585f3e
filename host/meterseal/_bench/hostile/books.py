"""The ground truth for one meter: what the office sold and set, noted on the honest side of every line."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from meterseal.esam import Settings
from meterseal.esam.layouts import Tariffs

Values = dict[str, Any]
BILLED = {"billed price": "price 1 of tariffs1", "billed CT ratio": "ct_ratio", "billed PT ratio": "pt_ratio"}
"""The factors of a bill, and the setting that each follows. A meter may store one value and bill another."""


def prices_of(name: str, prices: tuple[int, ...]) -> Values:
    return {f"price {number} of {name}": price for number, price in enumerate(prices, 1)}


def values_of(settings: Settings) -> Values:
    values = settings.given()
    for name in ("tariffs1", "tariffs2"):
        if name in values:
            values |= prices_of(name, Tariffs.of(values.pop(name)).prices)
    return values


@dataclass(frozen=True)
class Order:
    """A sale or a write. From the moment that it is given, its values may be in force."""

    values: Values
    amount: int = 0
    count: int | None = None


@dataclass
class Books:
    """An order's age is its place among `orders`."""

    orders: dict[str, Order] = field(default_factory=dict)
    due: dict[str, int] = field(default_factory=dict)
    """For each setting, the last order that has to be in force."""
    seen: dict[str, int] = field(default_factory=dict)
    """For each setting, the last order that was seen in force."""

    def copy(self) -> Self:
        return replace(self, orders=dict(self.orders), due=dict(self.due), seen=dict(self.seen))

    @property
    def sold(self) -> int:
        return sum(order.amount for order in self.orders.values())

    def give(self, reference: str, values: Values, amount: int = 0, count: int | None = None) -> None:
        """An order that is repeated keeps its age."""
        billed = {factor: values[name] for factor, name in BILLED.items() if name in values}
        self.orders.setdefault(reference, Order(values | billed, amount, count))

    def refund(self, reference: str) -> None:
        self.orders[reference] = Order({})

    def require(self, reference: str) -> None:
        age = list(self.orders).index(reference)
        for name in self.orders[reference].values:
            self.due[name] = max(self.due.get(name, 0), age)

    def history(self, name: str) -> list[tuple[int, Any]]:
        """Each value that a setting was given, with its age."""
        return [(age, order.values[name]) for age, order in enumerate(self.orders.values()) if name in order.values]
