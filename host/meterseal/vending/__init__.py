"""The vending office: accounts, cards and sales, and the master station."""

from meterseal.vending._misfits import Misfit
from meterseal.vending._model import Account, Purchase, Void
from meterseal.vending._office import Office
from meterseal.vending._records import Entry, Totals
from meterseal.vending._station import MeterStatus, Station

__all__ = ["Account", "Entry", "MeterStatus", "Misfit", "Office", "Purchase", "Station", "Totals", "Void"]
