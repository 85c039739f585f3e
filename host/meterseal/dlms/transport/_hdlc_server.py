"""The secondary station. It speaks only when polled, and then repeats what is unacknowledged: it needs no timer."""

from meterseal._errors import InputError
from meterseal.dlms.transport._connection import (
    LLC_BROADCAST,
    LLC_REPLY,
    LLC_REQUEST,
    LLC_SIZE,
    Connection,
    Reason,
    Violation,
)
from meterseal.dlms.transport._frame import FINAL, FrameKind, HdlcAddress, HdlcFrame
from meterseal.dlms.transport._handlers import Handlers
from meterseal.dlms.transport._parameters import HdlcParameters


def _apdu(message: bytes) -> bytes | None:
    return message[LLC_SIZE:] if message.startswith((LLC_REQUEST, LLC_BROADCAST)) else None


class HdlcStation:
    def __init__(self, handlers: Handlers, address: HdlcAddress, limits: HdlcParameters, max_apdu: int) -> None:
        self._handlers = handlers
        self._address = address
        self._limits = limits
        self._max_apdu = max_apdu
        self._connections: dict[int, Connection] = {}
        self._rejections: dict[int, bytes] = {}  # repeated until SNRM or DISC, because an FRMR can be lost too
        self._previous: HdlcFrame | None = None

    def answer(self, frame: HdlcFrame) -> list[HdlcFrame]:
        called, client = frame.destination, frame.source.upper
        if frame.source.size != 1 or not called.selects(self._address):
            return []
        if client not in self._handlers:  # displaced, or closed
            self._connections.pop(client, None)
        previous, self._previous = self._previous, frame
        if frame.kind is FrameKind.UI:
            if frame != previous:  # UI frames have no number, so this is all that shows a duplicate
                self._unnumbered_information(frame)
            return []
        if called.upper == called.everyone:
            return []
        if frame.kind is FrameKind.SNRM:
            frames = self._connect(frame)
        elif frame.kind is FrameKind.DISC:
            frames = self._reply(frame, FrameKind.UA if self._disconnect(client) else FrameKind.DM)
        elif client in self._connections:
            frames = self._numbered(frame, self._connections[client])
        elif client in self._rejections:
            frames = self._reply(frame, FrameKind.FRMR, self._rejections[client])
        else:
            frames = self._reply(frame, FrameKind.DM)
        return frames if frame.final else []

    def _connect(self, frame: HdlcFrame) -> list[HdlcFrame]:
        client = frame.source.upper
        self._disconnect(client)
        try:
            agreed = self._limits.agree(HdlcParameters.parse(frame.information))
        except InputError:
            return self._reply(frame, FrameKind.DM)
        self._handlers.get(client)
        self._connections = {other: held for other, held in self._connections.items() if other in self._handlers}
        self._connections[client] = Connection(self._own(frame), frame.source, agreed, self._max_apdu)
        return self._reply(frame, FrameKind.UA, agreed.encode())

    def _disconnect(self, client: int) -> bool:
        self._handlers.close(client)
        return bool(self._connections.pop(client, None) or self._rejections.pop(client, None))

    def _numbered(self, frame: HdlcFrame, connection: Connection) -> list[HdlcFrame]:
        client = frame.source.upper
        try:
            if len(frame.information) > self._limits.receive_info:
                raise Violation(Reason.TOO_LONG)
            message = connection.take(frame)
            if message is not None and connection.unacknowledged:  # replies would pile up without end
                raise Violation(Reason.UNEXPECTED_FRAME)
        except Violation as violation:
            self._disconnect(client)
            self._rejections[client] = bytes([frame.control, connection.counters, violation.reason])
            return self._reply(frame, FrameKind.FRMR, self._rejections[client])
        handler = self._handlers.get(client)
        if message and (apdu := _apdu(message)) is not None and (reply := handler.handle(apdu, False)) is not None:
            connection.queue(LLC_REPLY + reply)
        return connection.turn() if frame.final else []

    def _unnumbered_information(self, frame: HdlcFrame) -> None:
        called, client, apdu = frame.destination, frame.source.upper, _apdu(frame.information)
        if apdu is None or frame.segmented or len(apdu) > min(self._max_apdu, self._limits.receive_info - LLC_SIZE):
            return
        connected = client in self._connections
        # A connected client may call its one meter by the physical address of all stations, as the eSeal paper's does.
        broadcast = called.upper == called.everyone or (called.lower == called.everyone and not connected)
        if connected or broadcast:
            self._handlers.get(client).handle(apdu, broadcast)

    def _own(self, frame: HdlcFrame) -> HdlcAddress:
        """Our address, in the size that the client used if it fits."""
        own, size = self._address, frame.destination.size
        return HdlcAddress(own.upper) if size == 1 else HdlcAddress(own.upper, own.lower, max(size, own.size))

    def _reply(self, frame: HdlcFrame, kind: FrameKind, information: bytes = b"") -> list[HdlcFrame]:
        return [HdlcFrame(frame.source, self._own(frame), kind | FINAL, information)]
