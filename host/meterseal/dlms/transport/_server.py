"""The meter's side of one line: bytes in, bytes out."""

import time
from collections.abc import Callable

from meterseal._errors import InputError
from meterseal.dlms.transport._channel import MOST_APDU
from meterseal.dlms.transport._frame import FLAG, HdlcAddress, HdlcReader
from meterseal.dlms.transport._handlers import Handler, Handlers
from meterseal.dlms.transport._hdlc_server import HdlcStation
from meterseal.dlms.transport._parameters import MOST_INFO, MOST_WINDOW, HdlcParameters
from meterseal.dlms.transport._wrapper import ALL_STATIONS, VERSION, Oversized, WrapperFrame, WrapperReader

# The wrapper has no refusal of its own, so this is the ExceptionResponse "service not allowed, PDU too long".
_PDU_TOO_LONG = b"\xd8\x01\x04"
_PAUSE_SECONDS = 0.5


class ServerSession:
    """Serves the wrapper if the first two bytes are its version, and HDLC otherwise.

    `new_handler` gets the client's address. An APDU over `max_apdu` reaches no handler: HDLC answers with FRMR, and the
    wrapper with an ExceptionResponse. `clock` serves only to notice an HDLC frame that was cut short.
    """

    def __init__(
        self,
        new_handler: Callable[[int], Handler],
        *,
        physical: int = 17,
        logical: int = 1,
        max_info: int = MOST_INFO,
        window: int = MOST_WINDOW,
        max_apdu: int = 8192,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        if not 1 <= max_apdu <= MOST_APDU:
            raise InputError(f"the longest APDU has 1 to {MOST_APDU} bytes, not {max_apdu}")
        limits = HdlcParameters.both_ways(max_info, window)
        self._logical = logical
        self._handlers = Handlers(new_handler)
        self._station = HdlcStation(self._handlers, HdlcAddress(logical, physical), limits, max_apdu)
        self._hdlc_reader = HdlcReader()
        self._wrapper_reader = WrapperReader(max_apdu)
        self._first = b""
        self._clock = clock
        self._heard_at = clock()

    def __call__(self, data: bytes) -> bytes:
        if len(self._first) < len(VERSION):
            data = self._first + data
            self._first = data[: len(VERSION)]
            if len(data) < len(VERSION):
                return b""
        if self._first == VERSION:
            return b"".join(map(self._wrapper, self._wrapper_reader.events(data)))
        return self._hdlc(data)

    def close(self) -> None:
        """End every connection and close its handler, as a reboot does. Clients may then connect again."""
        self._handlers.close_all()

    def _hdlc(self, data: bytes) -> bytes:
        # The inter-octet time-out. Without it, the rest of a long frame would be made up from the client's retries.
        if self._clock() - self._heard_at > _PAUSE_SECONDS and data.startswith(FLAG):
            self._hdlc_reader.reset()
        answers = [answer.encode() for frame in self._hdlc_reader.feed(data) for answer in self._station.answer(frame)]
        self._heard_at = self._clock()
        return b"".join(answers)

    def _wrapper(self, event: WrapperFrame | Oversized) -> bytes:
        broadcast = event.destination == ALL_STATIONS
        if event.destination != self._logical and not broadcast:
            return b""
        if isinstance(event, Oversized):
            reply: bytes | None = _PDU_TOO_LONG
        else:
            reply = self._handlers.get(event.source).handle(event.apdu, broadcast)
        return b"" if reply is None or broadcast else WrapperFrame(self._logical, event.source, reply).encode()
