"""Offers a card as a T=0 chip on a pseudo-terminal.

A pseudo-terminal has no reset line and passes no BREAK, and every sequence of bytes may be some command's data. So the
reset is the client's flush of its output queue, which packet mode reports apart from the data.
"""

import fcntl
import os
import select
import struct
import termios
import tty
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

from meterseal._errors import InputError
from meterseal._serving import POLL_SECONDS
from meterseal.card._card import Card
from meterseal.card._server import CardServer
from meterseal.card._t0 import NULL
from meterseal.card._t0_chip import T0Chip

NULL_SECONDS = 0.4  # well within the waiting time, which is one second unless the ATR says otherwise
_CHUNK = 4096


class PtyServer(CardServer):
    def __init__(self, card: Card) -> None:
        if card.protocol != "T=0":
            raise InputError("the chip on a pseudo-terminal speaks only T=0; serve a T=1 card with --tcp or --pcsc")
        self._card = card
        self._chip = T0Chip(card.reset, self._transmit)
        self._reset_due = False
        self._worker = ThreadPoolExecutor(1)
        # Holding the client's end open keeps the line, and its settings, alive between clients.
        self._line, self._client_end = os.openpty()
        tty.setraw(self._client_end)
        fcntl.ioctl(self._line, termios.TIOCPKT, struct.pack("i", 1))
        os.set_blocking(self._line, False)
        super().__init__(f"serial:{os.ttyname(self._client_end)}")

    def _run(self) -> None:
        with self._worker:
            while not self._closing.is_set():
                with self._surviving():
                    self._step()
        os.close(self._line)
        os.close(self._client_end)

    def _step(self) -> None:
        if self._reset_due:
            # Events overtake data. A client waits for the ATR, so whatever is still queued is from before the reset.
            while select.select([self._line], [], [], 0)[0] and not self._closing.is_set():
                self._read()
            self._reset_due = False
            self._write(self._chip.reset())
        elif select.select([self._line], [], [], POLL_SECONDS)[0]:
            self._write(self._chip.feed(self._read()))

    def _read(self) -> bytes:
        """A packet is one byte of events, or a zero and data."""
        try:
            packet = os.read(self._line, _CHUNK)
        except BlockingIOError:
            return b""
        self._reset_due |= bool(packet and packet[0] & termios.TIOCPKT_FLUSHWRITE)
        return packet[1:]

    def _write(self, data: bytes) -> None:
        # A client that has reset the chip meanwhile must not take an old reply for the ATR.
        if select.select([], [], [self._line], 0)[2]:
            self._read()
        if data and not self._reset_due:
            with suppress(BlockingIOError):  # bytes that nobody reads are lost, as in a UART
                os.write(self._line, data)

    def _transmit(self, command: bytes) -> bytes:
        reply = self._worker.submit(self._card.transmit, command)
        while not wait([reply], NULL_SECONDS).done:
            self._write(bytes([NULL]))
        return reply.result()
