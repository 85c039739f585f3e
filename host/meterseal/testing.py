"""For testing your own firmware's recovery."""

from meterseal.card.simulator import PowerCut, SimulatedCard

__all__ = ["PowerCut", "SimulatedCard"]
