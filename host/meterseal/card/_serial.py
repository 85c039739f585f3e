"""A T=0 card on a serial port: a served chip, or a reader that is only a UART, with the card's reset on RTS.

After any failure the line is out of step: that command's outcome is unknown, and the next one resets the card first.
"""

import errno
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import serial

from meterseal._errors import CardError, InputError
from meterseal._iso7816 import Apdu, as_bytes, parse_atr
from meterseal.card import _t0_master as master
from meterseal.card._card import Card
from meterseal.card._t0 import SPEEDS

SILENCE_SECONDS = 5.0
COMMAND_SECONDS = 120.0
_POLL_SECONDS = 0.1
_RESET_SECONDS = 0.05

_T = TypeVar("_T")


class SerialCard(Card):
    def __init__(self, port_and_rate: str) -> None:
        port, comma, rate = port_and_rate.partition(",")
        speed = {str(known): speed for known, speed in SPEEDS.items()}.get(rate if comma else "9600")
        if not port or not speed:
            rates = ", ".join(map(str, SPEEDS))
            raise InputError(f"write a serial card as serial:PORT or serial:PORT,RATE, with a rate of {rates}")
        self._name, self._speed = f"serial:{port}", speed
        self._mutex = threading.Lock()
        self._in_step = False
        self._echoes: bool | None = None
        self._patience = SILENCE_SECONDS
        with self._failing("cannot open"):
            # A pseudo-terminal has neither a character format nor modem lines.
            self._pseudo = os.path.realpath(port).startswith("/dev/pts/")
            shape = (8, "N", 1) if self._pseudo else (8, "E", 2)
            self._port = serial.Serial(
                port, speed.initial_rate, *shape, timeout=_POLL_SECONDS, write_timeout=SILENCE_SECONDS, exclusive=True
            )
        try:
            self.reset()
        except BaseException:
            self._port.close()
            raise

    @contextmanager
    def _failing(self, what: str) -> Iterator[None]:
        try:
            yield
        except CardError:
            raise
        except Exception as error:  # pyserial lets each platform's own errors through, such as termios.error
            number = error.args[0] if error.args else None
            cause = os.strerror(number) if isinstance(number, int) else str(error)
            # Windows denies access to a port that is open, which pyserial passes on only as text.
            taken = number in (errno.EWOULDBLOCK, errno.EBUSY) or "PermissionError(13" in cause
            if taken and what == "cannot open":
                cause = "another program is using the card; close it"
            raise CardError(f"{what} {self._name}: {cause}") from error

    @contextmanager
    def _line(self) -> Iterator[None]:
        with self._mutex, self._failing("lost the line to"):
            if not self._port.is_open:
                raise CardError("the card is closed")
            yield

    def reset(self) -> bytes:
        with self._line():
            return self._restart()

    def transmit(self, command: Apdu) -> bytes:
        command = as_bytes(command)
        header, data = master.split(command)
        with self._line():
            if not self._in_step:
                self._restart()
            self._in_step = False
            if self._port.in_waiting:
                raise CardError(f"the card on {self._name} spoke out of turn; try again")
            reply = self._run(master.transfer(header, data), "the outcome is unknown; try again")
            self._in_step = True
            return reply

    def _restart(self) -> bytes:
        self._in_step = False
        self._port.baudrate = self._speed.initial_rate
        if self._pseudo:
            self._port.reset_input_buffer()
            self._port.reset_output_buffer()  # a served chip's reset
        else:
            self._port.rts = True
            time.sleep(_RESET_SECONDS)
            self._port.reset_input_buffer()
            self._port.rts = False
        atr = self._run(master.answer_to_reset(), "no whole ATR came; check that a card is there")
        # 10.2: at the initial clock, each unit of WI is a tenth of a second.
        self._patience = max(SILENCE_SECONDS, parse_atr(atr).interface.get("TC2", 0) / 10)
        if self._speed.rate != self._speed.initial_rate:
            unanswered = "the PPS failed; name the port without a bit rate"
            if self._run(master.negotiate(self._speed.pps1), unanswered):
                self._port.baudrate = self._speed.rate
        self._in_step = True
        return atr

    def _run(self, dialogue: master.Dialogue[_T], if_silent: str) -> _T:
        deadline = time.monotonic() + COMMAND_SECONDS
        turn = next(dialogue)
        while time.monotonic() < deadline:
            self._send(turn.send)
            received = self._read(turn.receive)
            if len(received) < turn.receive:
                self._echoes = None  # the reader may have been swapped
                raise CardError(f"the card on {self._name} is silent, so {if_silent}")
            try:
                turn = dialogue.send(received)
            except StopIteration as done:
                result: _T = done.value
                return result
        raise CardError(f"the card on {self._name} does not finish, so {if_silent}")

    def _send(self, data: bytes) -> None:
        """I/O is one wire, so most readers hear themselves."""
        if not data:
            return
        echo = b""
        if self._echoes is None:
            # A PPS response looks like an echo. But no card answers a single byte, so what comes back now is one.
            self._port.write(data[:1])
            echo = self._port.read(1)
            self._echoes = bool(echo)
            self._port.write(data[1:])
        else:
            self._port.write(data)
        if self._echoes and echo + self._read(len(data) - len(echo)) != data:
            self._echoes = None
            raise CardError(f"the echo on {self._name} is not what was sent, so the outcome is unknown; try again")

    def _read(self, count: int) -> bytes:
        """Fewer bytes if the line falls silent."""
        data, heard = b"", time.monotonic()
        while len(data) < count and time.monotonic() - heard < self._patience:
            if more := self._port.read(count - len(data)):
                data, heard = data + more, time.monotonic()
        return data

    def close(self) -> None:
        if self._in_step:
            # The reset keeps the next program from inheriting an authentication.
            with suppress(CardError):
                self.reset()
        with self._mutex:
            self._in_step = False
            self._port.close()
