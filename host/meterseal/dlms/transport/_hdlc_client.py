"""The primary station: it polls, and it alone recovers from losses.

A turn is a window of I frames or an RR, and ends with the meter's final frame. A final frame that brings nothing new
is probably a duplicate, and answering it would double the traffic from then on. So it is left to the time-out.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from meterseal._errors import InputError, LinkError
from meterseal.dlms.transport._channel import MOST_APDU, Channel, TimedLine, step
from meterseal.dlms.transport._connection import LLC_REPLY, LLC_REQUEST, LLC_SIZE, Connection, Reason, Violation
from meterseal.dlms.transport._frame import FINAL, LONGEST, FrameKind, HdlcAddress, HdlcFrame, HdlcReader
from meterseal.dlms.transport._parameters import MOST_INFO, MOST_WINDOW, HdlcParameters
from meterseal.link import Link

_DISC_TRIES = 3  # few, because a meter that is rebooting does not answer, and nothing depends on it


@dataclass
class _Request:
    """What the meter's frames mean for one request."""

    connection: Connection
    confirmed: bool
    reply: bytes | None = None
    done: bool = False
    busy: bool = False
    _received: int = 0

    @property
    def progress(self) -> int:
        return self._received - self.connection.unacknowledged

    def take(self, frame: HdlcFrame) -> None:
        if frame.kind is FrameKind.DM:
            raise LinkError("the meter has dropped the connection; connect again")
        if frame.kind is FrameKind.FRMR:
            raise LinkError(f"the meter rejected a frame: {Reason(int.from_bytes(frame.information[2:3]) & 0x0F)}")
        if self.connection.expects(frame):
            self._received += len(frame.information)
        if self._received > 2 * (LLC_SIZE + MOST_APDU):
            raise Violation(Reason.TOO_LONG)
        message = self.connection.take(frame)
        self.busy = frame.kind is FrameKind.RNR
        if self.connection.unacknowledged:
            return  # a message that comes before the meter has the whole request answers an earlier one
        if message is not None:
            if not message.startswith(LLC_REPLY):
                raise LinkError("the reply does not start with the LLC bytes E6 E7 00")
            self.reply, self.done = message[LLC_SIZE:], True
        elif frame.ns is None and not self.confirmed:
            self.done = True


class HdlcChannel(Channel):
    """IEC 62056-46, on a serial line or over TCP.

    `physical` is 0x7F for whichever meter is on the line, or None for an address of one byte. `address_size=4` is for
    meters that want four bytes where two would do. `retries` counts time-outs in a row. `bit_rate` only lengthens them,
    by the time that the queued bytes need: give the true rate, or a loss after many `send`s is noticed late.
    """

    def __init__(
        self,
        link: Link,
        *,
        client: int = 20,
        logical: int = 1,
        physical: int | None = 0x7F,
        address_size: int = 0,
        max_info: int = MOST_INFO,
        window: int = MOST_WINDOW,
        timeout: float = 3.0,
        retries: int = 8,
        bit_rate: float = 9600,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        if retries < 0:
            raise InputError("the number of retries cannot be negative")
        self._line = TimedLine(link, timeout, bit_rate, clock)
        self._own = HdlcAddress(client)
        self._called = self._meter = HdlcAddress(logical, physical, address_size)
        self._proposed = HdlcParameters.both_ways(max_info, window)
        self._tries = retries + 1
        self._reader = HdlcReader()
        self._connection: Connection | None = None

    @property
    def parameters(self) -> HdlcParameters | None:
        """What was agreed with the meter, while there is a connection."""
        return self._connection.agreed if self._connection else None

    def connect(self) -> None:
        self._connection, self._meter = None, self._called
        with step("HDLC connect (SNRM)"):
            answer = self._set_mode()
            try:
                agreed = self._proposed.agree(HdlcParameters.parse(answer.information))
            except InputError as error:
                raise LinkError(f"the meter's UA is malformed: {error}") from error
        self._meter = answer.source
        self._connection = Connection(self._own, self._called, agreed, MOST_APDU)

    def exchange(self, apdu: bytes) -> bytes:
        with step("HDLC request"):
            return self._transfer(apdu, confirmed=True)

    def send(self, apdu: bytes) -> None:
        with step("HDLC unconfirmed request"):
            if self._connection and self.can_stream(len(apdu)):
                connection, self._connection = self._connection, None
                self._send(self._called, FrameKind.UI, LLC_REQUEST + apdu)
                self._connection = connection
            else:
                self._transfer(apdu, confirmed=False)

    def broadcast(self, apdu: bytes) -> None:
        if len(apdu) > (most := self._proposed.send_info - LLC_SIZE):
            raise InputError(f"a broadcast must fit one frame of {most} bytes, but has {len(apdu)}; use smaller blocks")
        everyone, size = self._called.everyone, self._called.size
        with step("HDLC broadcast"):
            self._send(HdlcAddress(everyone, everyone if size > 1 else None, size), FrameKind.UI, LLC_REQUEST + apdu)

    def can_stream(self, size: int) -> bool:
        return LLC_SIZE + size <= (self.parameters or self._proposed).send_info

    def disconnect(self) -> None:
        if not self._connection:
            return
        self._connection = None
        with suppress(LinkError):
            for _ in range(min(self._tries, _DISC_TRIES)):
                self._send(self._called, FrameKind.DISC | FINAL)
                if any(frame.kind in (FrameKind.UA, FrameKind.DM) for frame in self._listen()):
                    self._line.answered()
                    return

    def _set_mode(self) -> HdlcFrame:
        """The UA to our SNRM. A DM or a UA without parameters may be left over from a DISC, so neither is believed."""
        refused = doubted = False
        for _ in range(self._tries):
            self._send(self._called, FrameKind.SNRM | FINAL, self._proposed.encode())
            for frame in self._listen():
                refused |= frame.kind is FrameKind.DM
                if frame.kind is FrameKind.UA:
                    if frame.information or doubted:
                        self._line.answered()
                        return frame
                    doubted = True
                    self._send(self._called, FrameKind.SNRM | FINAL, self._proposed.encode())
        raise LinkError(f"the meter refuses client {self._own}") if refused else self._silence()

    def _transfer(self, apdu: bytes, *, confirmed: bool) -> bytes:
        # The connection is put back only on success, so that a late reply can never answer a later request.
        connection, self._connection = self._connection, None
        if not connection:
            raise LinkError("there is no connection; connect first")
        connection.queue(LLC_REQUEST + apdu)
        request, failures, polling = _Request(connection, confirmed), 0, False
        while not request.done:
            before = request.progress
            try:
                answered = self._turn(request, polling)
            except Violation as violation:
                raise LinkError(f"the meter's answer breaks the protocol: {violation.reason}") from None
            if request.progress > before or request.done:
                failures = 0
                self._line.answered()
            elif not answered:
                failures += 1
                if failures == self._tries:
                    raise self._silence()
            polling = request.busy or not answered
        self._connection = connection
        return request.reply or b""

    def _turn(self, request: _Request, polling: bool) -> bool:
        """Send a window or a poll, and tell whether the meter gave the turn back in time."""
        connection, before = request.connection, request.progress
        for frame in [connection.ready()] if polling else connection.turn():
            self._line.send(frame.encode())
        for frame in self._listen():
            if frame.kind in (FrameKind.UA, FrameKind.UI):  # a repeated answer to SNRM, or an event
                continue
            request.take(frame)
            must_repeat = polling and connection.unacknowledged and not request.busy
            if request.done or (frame.final and (request.progress > before or must_repeat)):
                return True
        return False

    def _listen(self) -> Iterator[HdlcFrame]:
        """The meter's frames until the time-out. Those behind the one at which the caller stops count as lost."""
        for data in self._line.listen(2 * MOST_WINDOW * LONGEST):
            for frame in self._reader.feed(data):
                if frame.destination == self._own and self._meter.selects(frame.source):
                    yield frame
        self._reader.reset()

    def _send(self, destination: HdlcAddress, control: int, information: bytes = b"") -> None:
        self._line.send(HdlcFrame(destination, self._own, control, information).encode())

    def _silence(self) -> LinkError:
        return LinkError(
            f"no answer from meter {self._called} in {self._tries} tries of {self._line.timeout:g} s; "
            "check the line and the addresses"
        )
