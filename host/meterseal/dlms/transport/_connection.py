"""The numbered frames of one HDLC connection, the same for both roles.

This is go-back-N: a receiver takes only the frame that it expects next, and a sender starts each turn at its oldest
unacknowledged frame. With at most seven of eight numbers in use, a repeated frame never looks like a new one, as long
as the line keeps the order of the frames that it delivers.
"""

from collections import deque
from enum import IntFlag
from itertools import islice

from meterseal.dlms.transport._frame import FINAL, FrameKind, HdlcAddress, HdlcFrame
from meterseal.dlms.transport._parameters import HdlcParameters

LLC_REQUEST = b"\xe6\xe6\x00"
LLC_BROADCAST = b"\xff\xe6\x00"
LLC_REPLY = b"\xe6\xe7\x00"
LLC_SIZE = 3


class Reason(IntFlag):
    """The third byte of an FRMR frame (ISO/IEC 13239)."""

    UNEXPECTED_FRAME = 0x01
    UNEXPECTED_INFORMATION = 0x02
    TOO_LONG = 0x04
    WRONG_ACKNOWLEDGEMENT = 0x08

    def __str__(self) -> str:
        return ", ".join(str(bit.name).lower().replace("_", " ") for bit in self) or "no reason given"


class Violation(Exception):
    """The peer broke the protocol or a limit, and the connection is of no more use."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


class Connection:
    def __init__(self, own: HdlcAddress, peer: HdlcAddress, agreed: HdlcParameters, max_apdu: int) -> None:
        self.agreed = agreed
        self._own = own
        self._peer = peer
        self._most = LLC_SIZE + max_apdu
        self._segments: deque[tuple[bytes, bool]] = deque()
        self._oldest = 0  # the number of the first of those segments
        self._in_flight = 0  # how many of them have been sent
        self._expected = 0
        self._message = bytearray()

    @property
    def unacknowledged(self) -> int:
        return len(self._segments)

    @property
    def counters(self) -> int:
        """V(R) and V(S), as FRMR reports them."""
        return self._expected << 5 | (self._oldest + self._in_flight) % 8 << 1

    def queue(self, message: bytes) -> None:
        size = self.agreed.send_info
        self._segments.extend(
            (message[at : at + size], at + size < len(message)) for at in range(0, len(message), size)
        )

    def turn(self) -> list[HdlcFrame]:
        """A window of the unacknowledged segments, or RR if there are none."""
        count = self._in_flight = min(len(self._segments), self.agreed.send_window)
        frames = []
        for index, (information, more) in enumerate(islice(self._segments, count)):
            control = self._expected << 5 | FINAL * (index == count - 1) | (self._oldest + index) % 8 << 1
            frames.append(HdlcFrame(self._peer, self._own, control, information, more))
        return frames or [self.ready()]

    def ready(self) -> HdlcFrame:
        return HdlcFrame(self._peer, self._own, self._expected << 5 | FINAL | FrameKind.RR)

    def expects(self, frame: HdlcFrame) -> bool:
        return frame.ns == self._expected

    def take(self, frame: HdlcFrame) -> bytes | None:
        """Note an I, RR or RNR frame, and give the message that it completes."""
        if frame.nr is None or frame.kind is FrameKind.UNKNOWN:
            raise Violation(Reason.UNEXPECTED_FRAME)
        count = (frame.nr - self._oldest) % 8
        if count > self._in_flight:
            raise Violation(Reason.WRONG_ACKNOWLEDGEMENT)
        for _ in range(count):
            self._segments.popleft()
        self._oldest, self._in_flight = frame.nr, self._in_flight - count
        if not self.expects(frame):
            return None
        if len(self._message) + len(frame.information) > self._most:
            raise Violation(Reason.TOO_LONG)
        self._expected = (self._expected + 1) % 8
        self._message += frame.information
        if frame.segmented:
            return None
        message, self._message = bytes(self._message), bytearray()
        return message
