"""DL/T 645-2007 with its security supplement, for both ends of the line. It carries cryptograms and opens none.

Values are bytes in natural order: big-endian, as the ESAM stores them. Only this package reverses fields and adds 33.
"""

from meterseal.dlt645._client import Client
from meterseal.dlt645._frame import Frame, FrameReader
from meterseal.dlt645._responder import Device, Responder
from meterseal.dlt645._security import DeviceError

__all__ = ["Client", "Device", "DeviceError", "Frame", "FrameReader", "Responder"]
