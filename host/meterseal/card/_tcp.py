"""A card that is served on a TCP port.

After any failure the connection is dropped: that command's outcome is unknown, and the next one connects afresh, to a
card that has been reset.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from meterseal._errors import CardError, InputError, LinkError
from meterseal._iso7816 import Apdu, as_bytes, parse_atr
from meterseal.card._card import Card
from meterseal.card._vpcd import GET_ATR, LONGEST, RESET, Messages, frame
from meterseal.link import Link, open_link

ATR_SECONDS = 10.0
COMMAND_SECONDS = 120.0


class TcpCard(Card):
    def __init__(self, name: str) -> None:
        self._name = name
        self._link: Link | None = None
        self._closed = False
        self._mutex = threading.Lock()
        self.reset()

    def reset(self) -> bytes:
        with self._line("is `meterseal card serve` running there?"):
            return self._restart()

    def transmit(self, command: Apdu) -> bytes:
        command = as_bytes(command)
        if not 2 <= len(command) <= LONGEST:
            raise InputError(f"a command over TCP has 2 to {LONGEST} bytes, not {len(command)}")
        with self._line("the outcome is unknown"):
            if self._link is None:
                self._restart()
            reply = self._ask(frame(command), COMMAND_SECONDS, "the outcome is unknown; try again")
            if len(reply) < 2:
                raise CardError("the card gave no answer, so the outcome is unknown; try again")
            return reply

    @contextmanager
    def _line(self, advice: str) -> Iterator[None]:
        with self._mutex:
            if self._closed:
                raise CardError("the card is closed")
            try:
                yield
            except BaseException as error:  # after Ctrl-C too, a late reply must not pass for the next one
                self._disconnect()
                if isinstance(error, LinkError):
                    raise CardError(f"{error}; {advice}") from error
                raise

    def _restart(self) -> bytes:
        atr = self._ask(frame(RESET) + frame(GET_ATR), ATR_SECONDS, "another program may be using the card")
        if atr[:1] not in (b"\x3b", b"\x3f"):
            raise CardError(f"{self._name} gave no ATR, so it is no served card; check the port")
        self.protocol = "T=0" if parse_atr(atr).protocol == 0 else "T=1"
        return atr

    def _ask(self, request: bytes, seconds: float, if_silent: str) -> bytes:
        self._link = self._link or self._connect()
        self._link.send(request)
        messages, deadline = Messages(), time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if bodies := messages.feed(self._link.receive(left)):
                return bodies[0]
        raise CardError(f"{self._name} gave no answer in {seconds:g} seconds: {if_silent}")

    def _connect(self) -> Link:
        try:
            return open_link(self._name)
        except InputError as error:
            raise InputError(f"{self._name!r} is no card name; write tcp:HOST:PORT (IPv6 in brackets)") from error

    def _disconnect(self) -> None:
        if self._link:
            self._link.close()
        self._link = None

    def close(self) -> None:
        with self._mutex:
            self._closed = True
            self._disconnect()
