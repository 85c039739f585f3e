"""The vending office: accounts, cards and sales."""

from meterseal.vending._ledger import Account, Purchase
from meterseal.vending._office import Office

__all__ = ["Account", "Office", "Purchase"]
