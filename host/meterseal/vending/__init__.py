"""The vending office: accounts, cards and sales, and the master station."""

from meterseal.vending._ledger import Account, Purchase
from meterseal.vending._office import Office
from meterseal.vending._station import MeterStatus, Station

__all__ = ["Account", "MeterStatus", "Office", "Purchase", "Station"]
