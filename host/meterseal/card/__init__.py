"""Cards, simulated or physical, and the commands that travel to them."""

from meterseal._status import StatusWord
from meterseal.card._card import Card, Reply, exchange
from meterseal.card._names import list_readers, open_card, serve_card

__all__ = ["Card", "Reply", "StatusWord", "exchange", "list_readers", "open_card", "serve_card"]
