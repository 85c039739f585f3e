"""Cards, simulated or physical, and the commands that travel to them."""

from meterseal.card._card import Card, Reply, exchange
from meterseal.card._names import open_card

__all__ = ["Card", "Reply", "exchange", "open_card"]
