"""DLMS/COSEM, as much as a firmware update needs, for both ends of the line. It knows nothing of cards."""

from meterseal.dlms._axdr import BitString, DataType, Typed
from meterseal.dlms._client import Client
from meterseal.dlms._counters import LANES, Counters, MemoryCounters, SqliteCounters, last_reserved
from meterseal.dlms._image import ImageBackend, ImageTransfer, Progress, TransferStatus
from meterseal.dlms._image_client import ImageClient, broadcast_blocks
from meterseal.dlms._objects import Clock, CosemObject, Data
from meterseal.dlms._server import Server
from meterseal.dlms._settings import Credentials, Policy, Security
from meterseal.dlms.transport import Channel, HdlcChannel, WrapperChannel

__all__ = [
    "LANES",
    "BitString",
    "Channel",
    "Client",
    "Clock",
    "CosemObject",
    "Counters",
    "Credentials",
    "Data",
    "DataType",
    "HdlcChannel",
    "ImageBackend",
    "ImageClient",
    "ImageTransfer",
    "MemoryCounters",
    "Policy",
    "Progress",
    "Security",
    "Server",
    "SqliteCounters",
    "TransferStatus",
    "Typed",
    "WrapperChannel",
    "broadcast_blocks",
    "last_reserved",
]
