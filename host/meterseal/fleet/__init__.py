"""Rolls firmware out to many meters, on DBOS. Needs the extra `fleet`."""

from importlib.util import find_spec

from meterseal._errors import MetersealError

if not all(map(find_spec, ("dbos", "openpyxl"))):
    raise MetersealError("rollouts need the extra [fleet]; install it with: pip install '.[fleet]'")

from meterseal.fleet._bed import Bed
from meterseal.fleet._fleet import Fleet
from meterseal.fleet._meter_list import read_meter_list
from meterseal.fleet._model import MeterResult, Plan, Status, Target

__all__ = ["Bed", "Fleet", "MeterResult", "Plan", "Status", "Target", "read_meter_list"]
