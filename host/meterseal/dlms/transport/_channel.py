"""The client's side of a transport, and the waiting that both kinds share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from meterseal._errors import InputError, LinkError
from meterseal.link import Link

MOST_APDU = 0xFFFF

_BITS_PER_BYTE = 11  # with a parity bit, which is the slowest case


class Channel(ABC):
    """Carries APDUs to one meter. It does not own its link.

    `with` connects and disconnects. A LinkError ends the connection, and `connect` makes a new one.
    """

    @abstractmethod
    def connect(self) -> None:
        """Start afresh, whatever came before."""

    @abstractmethod
    def exchange(self, apdu: bytes) -> bytes:
        """Send a request, and give its reply."""

    @abstractmethod
    def send(self, apdu: bytes) -> None:
        """Send an unconfirmed request, which may be lost."""

    @abstractmethod
    def broadcast(self, apdu: bytes) -> None:
        """Send an unconfirmed request to all stations. It needs no connection."""

    @abstractmethod
    def can_stream(self, size: int) -> bool:
        """Whether `send` takes an APDU of this size without waiting for the meter."""

    @abstractmethod
    def disconnect(self) -> None:
        """End the connection, if there is one. This never raises."""

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, *exception: object) -> None:
        self.disconnect()


@contextmanager
def step(name: str) -> Iterator[None]:
    try:
        yield
    except LinkError as error:
        raise LinkError(f"{name} failed: {error}") from error


class TimedLine:
    """A link whose time-out does not count the time that bytes spend on the wire.

    `Link.send` returns when the bytes are queued, which after many unconfirmed requests is long before they have left.
    """

    def __init__(self, link: Link, timeout: float, bit_rate: float, clock: Callable[[], float]) -> None:
        if not (timeout > 0 and bit_rate > 0):
            raise InputError("the time-out and the bit rate must be above zero")
        self.timeout = timeout
        self._link = link
        self._byte_seconds = _BITS_PER_BYTE / bit_rate
        self._clock = clock
        self._free_at = clock()

    def send(self, data: bytes) -> None:
        self._free_at = max(self._free_at, self._clock()) + len(data) * self._byte_seconds
        self._link.send(data)

    def answered(self) -> None:
        """The peer has all that was sent, so nothing is queued, however slow the line was said to be."""
        self._free_at = self._clock()

    def listen(self, most: int) -> Iterator[bytes]:
        """What comes before the time-out. Only `most` bytes put it off, so that endless noise cannot."""
        deadline = max(self._free_at, self._clock()) + self.timeout
        while (left := deadline - self._clock()) > 0 and (data := self._link.receive(left)):
            deadline += min(len(data), most) * self._byte_seconds
            most = max(most - len(data), 0)
            yield data

    def waiting(self) -> Iterator[bytes]:
        """What has come already."""
        deadline = self._clock() + self.timeout
        while self._clock() < deadline and (data := self._link.receive(0)):
            yield data
