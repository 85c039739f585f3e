"""A line with a bit rate, a delay and faults, on virtual time: a transfer of minutes is measured without sleeping."""

import random
import re
from collections import deque

from meterseal._errors import InputError, LinkError
from meterseal.link import Link, Session

_HDLC_START = re.compile(rb"\x7e(?:[\xa0-\xaf]|\Z)")


class _Faults:
    """Loses, duplicates or damages a share of the frames of one direction, in equal parts. It keeps their order.

    HDLC frames are found by their length, however they are cut up. Any other piece of bytes counts as one frame.
    """

    def __init__(self, share: float, seed: str) -> None:
        if not 0 <= share <= 1:
            raise InputError(f"the share of faulty frames goes from 0 to 1, not {share}")
        self._share = share
        self._random = random.Random(seed)
        self._rest = b""

    def carry(self, data: bytes) -> list[tuple[int, bytes]]:
        """For each frame, the number of bytes that it puts on the line, and the bytes that arrive."""
        if not self._share:
            return [(len(data), data)] if data else []
        return [(len(frame), copy) for frame in self._frames(data) for copy in self._spoil(frame)]

    def _frames(self, data: bytes) -> list[bytes]:
        data, frames, at = self._rest + data, [], 0
        while at < len(data):
            end = len(data)
            if _HDLC_START.match(data, at):
                end = at + max((int.from_bytes(data[at + 1 : at + 3]) & 0x7FF) + 2, 3)
                if end > len(data):
                    break
            frames.append(data[at:end])
            at = end
        self._rest = data[at:]
        return frames

    def _spoil(self, frame: bytes) -> list[bytes]:
        if self._random.random() >= self._share:
            return [frame]
        damaged = bytearray(frame)
        damaged[self._random.randrange(len(frame))] ^= self._random.randrange(1, 256)
        return self._random.choice([[b""], [frame, frame], [bytes(damaged)]])


def faulty(session: Session, faults: float, seed: int = 0) -> Session:
    """`session` behind a line that loses, duplicates or damages this share of the frames in each direction."""
    up, down = _Faults(faults, f"up {seed}"), _Faults(faults, f"down {seed}")

    def answer(data: bytes) -> bytes:
        return b"".join(reply for _, frame in up.carry(data) if frame for _, reply in down.carry(session(frame)))

    return answer


class EmulatedLink(Link):
    """A full-duplex line to a session that takes no time to answer. Pass `now` as the clock of whatever uses it.

    The session runs during `send`, which takes no time either; only `receive` and `sleep` move the clock.
    `bytes_sent` and `bytes_received` count what each side handed to the line, before any faults.
    """

    def __init__(
        self,
        session: Session,
        *,
        bit_rate: float = 230400,
        bits_per_byte: float = 10,
        round_trip: float = 0.1,
        faults: float = 0.0,
        seed: int = 0,
    ) -> None:
        if not (bit_rate > 0 and bits_per_byte > 0 and round_trip >= 0):
            raise InputError("a line needs a bit rate and a byte size above zero, and a round trip of zero or more")
        self.bytes_sent = 0
        self.bytes_received = 0
        self._session = session
        self._byte_seconds = bits_per_byte / bit_rate
        self._delay = round_trip / 2
        self._up, self._down = _Faults(faults, f"up {seed}"), _Faults(faults, f"down {seed}")
        self._now = self._up_free_at = self._down_free_at = 0.0
        self._coming: deque[tuple[float, bytes]] = deque()  # each with the time at which its last byte arrives
        self._closed = False

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._now += max(seconds, 0)

    def send(self, data: bytes) -> None:
        self._require_open()
        self.bytes_sent += len(data)
        for size, frame in self._up.carry(data):
            self._up_free_at = max(self._up_free_at, self._now) + size * self._byte_seconds
            if frame:
                self._answer(self._session(frame), self._up_free_at + self._delay)

    def _answer(self, data: bytes, start: float) -> None:
        self.bytes_received += len(data)
        for size, frame in self._down.carry(data):
            self._down_free_at = max(self._down_free_at, start) + size * self._byte_seconds
            if frame:
                self._coming.append((self._down_free_at + self._delay, frame))

    def receive(self, timeout: float) -> bytes:
        self._require_open()
        deadline = self._now + max(timeout, 0)
        if self._coming:
            end, data = self._coming[0]
            if end <= deadline:
                self._now = max(self._now, end)
                return self._coming.popleft()[1]
            # On a slow line the start of a frame comes long before its end, and shows that the peer is there.
            arrived = len(data) - 1 - int((end - deadline) / self._byte_seconds)
            if arrived > 0:
                self._now = max(self._now, end - (len(data) - arrived) * self._byte_seconds)
                self._coming[0] = end, data[arrived:]
                return data[:arrived]
        self._now = deadline
        return b""

    def close(self) -> None:
        self._closed = True

    def _require_open(self) -> None:
        if self._closed:
            raise LinkError("the line is closed")
