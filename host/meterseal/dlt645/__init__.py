"""DL/T 645-2007 with its security supplement, for both ends of the line. It carries cryptograms and opens none.

Values are bytes in natural order: big-endian, as the ESAM stores them. Only this package reverses fields and adds 33.
"""

from meterseal.dlt645._client import Client
from meterseal.dlt645._frame import Frame, FrameReader, Function
from meterseal.dlt645._items import Item, find_item
from meterseal.dlt645._responder import Device, Responder
from meterseal.dlt645.security import Control, DeviceError, Err, Serr

__all__ = [
    "Client",
    "Control",
    "Device",
    "DeviceError",
    "Err",
    "Frame",
    "FrameReader",
    "Function",
    "Item",
    "Responder",
    "Serr",
    "find_item",
]
