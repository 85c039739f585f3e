"""The client's side of the wrapper, which leaves order and delivery to TCP."""

import math
import time
from collections.abc import Callable

from meterseal._errors import LinkError
from meterseal.dlms.transport._channel import MOST_APDU, Channel, TimedLine, step
from meterseal.dlms.transport._wrapper import ALL_STATIONS, LONGEST, WrapperFrame, WrapperReader
from meterseal.link import Link


class WrapperChannel(Channel):
    """IEC 62056-47. Give `bit_rate` if the line is so slow that unconfirmed requests queue for long.

    The wrapper does not number its frames. Replies that have come before a request is sent are dropped; one that is
    still on its way can be told from the right one only by the application layer.
    """

    def __init__(
        self,
        link: Link,
        *,
        client: int = 20,
        logical: int = 1,
        timeout: float = 10.0,
        bit_rate: float = math.inf,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        WrapperFrame(client, logical, b"")  # refuses ports that are out of range
        self._line = TimedLine(link, timeout, bit_rate, clock)
        self._client = client
        self._logical = logical
        self._reader = WrapperReader()
        self._connected = False

    def connect(self) -> None:
        with step("wrapper connect"):
            self._drop_waiting()
        self._reader = WrapperReader()
        self._connected = True

    def exchange(self, apdu: bytes) -> bytes:
        with step("wrapper request"):
            self._send(apdu, drop_waiting=True)
            for data in self._line.listen(LONGEST):
                for frame in self._reader.feed(data):
                    if (frame.source, frame.destination) == (self._logical, self._client):
                        self._line.answered()
                        self._connected = True
                        return frame.apdu
            raise LinkError(
                f"no answer from logical device {self._logical} in {self._line.timeout:g} s; "
                "check the line and the addresses"
            )

    def send(self, apdu: bytes) -> None:
        with step("wrapper unconfirmed request"):
            self._send(apdu, drop_waiting=False)
        self._connected = True

    def broadcast(self, apdu: bytes) -> None:
        with step("wrapper broadcast"):
            self._line.send(WrapperFrame(self._client, ALL_STATIONS, apdu).encode())

    def can_stream(self, size: int) -> bool:
        return size <= MOST_APDU

    def disconnect(self) -> None:
        self._connected = False

    def _send(self, apdu: bytes, *, drop_waiting: bool) -> None:
        """Leaves the channel disconnected, until the caller has succeeded."""
        data = WrapperFrame(self._client, self._logical, apdu).encode()
        if not self._connected:
            raise LinkError("there is no connection; connect first")
        self._connected = False
        if drop_waiting:
            self._drop_waiting()
        self._line.send(data)

    def _drop_waiting(self) -> None:
        for data in self._line.waiting():
            self._reader.feed(data)
