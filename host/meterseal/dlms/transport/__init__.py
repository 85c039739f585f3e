"""Carries APDUs over HDLC (IEC 62056-46) and the TCP wrapper (IEC 62056-47), without looking into them."""

from meterseal.dlms.transport._channel import Channel
from meterseal.dlms.transport._frame import ChecksumError, FrameKind, HdlcAddress, HdlcFrame, HdlcReader
from meterseal.dlms.transport._handlers import Handler
from meterseal.dlms.transport._hdlc_client import HdlcChannel
from meterseal.dlms.transport._parameters import HdlcParameters
from meterseal.dlms.transport._server import ServerSession
from meterseal.dlms.transport._wrapper import WrapperFrame, WrapperReader
from meterseal.dlms.transport._wrapper_client import WrapperChannel

__all__ = [
    "Channel",
    "ChecksumError",
    "FrameKind",
    "Handler",
    "HdlcAddress",
    "HdlcChannel",
    "HdlcFrame",
    "HdlcParameters",
    "HdlcReader",
    "ServerSession",
    "WrapperChannel",
    "WrapperFrame",
    "WrapperReader",
]
