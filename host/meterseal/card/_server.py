"""Offers a card over sockets: on a TCP port of its own, or in vsmartcard's virtual PC/SC reader."""

import logging
import select
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from meterseal._errors import CardError, InputError, MetersealError
from meterseal._line_names import SERIAL_DEFAULT, TcpName, parse_name
from meterseal._serving import POLL_SECONDS, Server, listen
from meterseal.card._card import Card
from meterseal.card._vpcd import CardSession

VPCD_PORT = 35963
_PEER_SECONDS = 10.0
_RECONNECT_SECONDS = 1.0  # longer than pcscd's polling interval, so that it sees the card go

_log = logging.getLogger("meterseal.card")


class CardServer(Server):
    """Its `name` is what a client gives to `open_card`. Closing it leaves the card open."""

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """A card that fails costs its client the session, and the server goes on."""
        try:
            yield
        except Exception as error:
            cause = str(error) if isinstance(error, MetersealError) else repr(error)
            _log.error("%s: %s", self.name, cause, exc_info=_log.isEnabledFor(logging.DEBUG))


class _SocketServer(CardServer):
    def __init__(self, name: str, card: Card) -> None:
        self._card = card
        self._heard = threading.Event()
        self._powered = threading.Event()
        super().__init__(name)

    def _converse(self, peer: socket.socket) -> None:
        with peer, self._surviving(), suppress(OSError):  # OSError: the peer has gone
            peer.settimeout(_PEER_SECONDS)
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            session = CardSession(self._card)
            while not self._closing.is_set():
                # vpcd sends length and body apart, and the body would wait 40 ms for a delayed ACK.
                if hasattr(socket, "TCP_QUICKACK"):
                    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                if not select.select([peer], [], [], POLL_SECONDS)[0]:
                    continue
                if not (data := peer.recv(4096)):
                    return
                self._heard.set()
                if answer := session.feed(data):
                    peer.sendall(answer)
                    if session.powered:
                        self._powered.set()


class TcpServer(_SocketServer):
    """Listens on `PORT` (of 127.0.0.1; 0 picks a free one) or `HOST:PORT`. A second client waits for the first."""

    def __init__(self, card: Card, address: str) -> None:
        try:
            where = parse_name(f"tcp:{address.removeprefix('tcp:')}", SERIAL_DEFAULT, listening=True)
        except InputError as error:
            raise InputError(f"{address!r} is no address; write PORT or HOST:PORT (IPv6 in brackets)") from error
        assert isinstance(where, TcpName)
        self._listener, name = listen(where)
        super().__init__(name, card)

    def _run(self) -> None:
        with self._listener:
            while not self._closing.is_set():
                try:
                    self._converse(self._listener.accept()[0])
                except TimeoutError:
                    continue
                except OSError:  # out of descriptors, or the peer has already gone
                    self._closing.wait(POLL_SECONDS)


class VirtualReader(_SocketServer):
    """Puts the card into a slot of vpcd, and back in whenever pcscd has restarted or the card has failed."""

    def __init__(self, card: Card, slot: int = 0) -> None:
        self._address = ("127.0.0.1", VPCD_PORT + slot)
        try:
            self._first = socket.create_connection(self._address, _PEER_SECONDS)
        except TimeoutError as error:
            raise _taken(slot) from error
        except OSError as error:
            raise CardError("there is no virtual reader; install vsmartcard-vpcd, and start pcscd") from error
        super().__init__(f"pcsc:Virtual PCD 00 {slot:02}", card)
        if not self._heard.wait(_PEER_SECONDS):
            self.close()
            raise _taken(slot)
        # Programs see the card once pcscd has powered it, which it skips if it missed the last card's removal.
        self._powered.wait(_RECONNECT_SECONDS)

    def _run(self) -> None:
        self._converse(self._first)
        while not self._closing.wait(_RECONNECT_SECONDS):
            with suppress(OSError):
                self._converse(socket.create_connection(self._address, _RECONNECT_SECONDS))


def _taken(slot: int) -> CardError:
    return CardError(f"slot {slot} of the virtual reader does not take the card; if it holds one, use the other slot")
