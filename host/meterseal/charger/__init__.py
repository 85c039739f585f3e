"""The EV charger protocols of Korea's Ministry of Environment, KEPCO and GS Caltex, as one charging record."""

from meterseal.charger._capture import Imported, import_capture
from meterseal.charger._collector import Collector
from meterseal.charger._config import read_config
from meterseal.charger._example import EXAMPLE_CONFIG
from meterseal.charger._export import export
from meterseal.charger._frames import FrameReader, build, parse
from meterseal.charger._message import Message
from meterseal.charger._sessions import Session
from meterseal.charger._settings import Config
from meterseal.charger._simulator import Charge, SimulatedCharger
from meterseal.charger._steps import Event, Step
from meterseal.charger._store import Store

__all__ = [
    "EXAMPLE_CONFIG",
    "Charge",
    "Collector",
    "Config",
    "Event",
    "FrameReader",
    "Imported",
    "Message",
    "Session",
    "SimulatedCharger",
    "Step",
    "Store",
    "build",
    "export",
    "import_capture",
    "parse",
    "read_config",
]
