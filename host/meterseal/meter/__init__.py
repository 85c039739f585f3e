"""The reference meter. It holds no keys, and talks only to its chips."""

from meterseal.meter._meter import Display, Meter
from meterseal.meter._slot import Insertion
from meterseal.meter._state import Kind

__all__ = ["Display", "Insertion", "Kind", "Meter"]
