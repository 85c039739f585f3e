"""The listening end of a line.

Each connection has a thread and a session. Sessions usually share one device, so a server runs one of them at a time.
It waits for peers outside that lock, and so a peer that stalls holds up nobody else.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress

from meterseal._errors import InputError, LinkError
from meterseal._line_names import SERIAL_DEFAULT, SerialName, TcpName, parse_name
from meterseal._serving import POLL_SECONDS, Server, listen
from meterseal.link._lines import Peer, SerialLink, Session, TcpLink, takes

MOST_CONNECTIONS = 64
IDLE_SECONDS = 300.0

_log = logging.getLogger("meterseal.link")


class _TcpServer(Server):
    def __init__(self, name: TcpName, new_session: Callable[[], Session], most: int, idle_seconds: float) -> None:
        self._listener, reachable = listen(name)
        self._new_session = new_session
        self._most = most
        self._idle_seconds = idle_seconds
        self._turn = threading.Lock()
        super().__init__(reachable)

    def _run(self) -> None:
        peers: dict[threading.Thread, TcpLink] = {}
        with self._listener:
            while not self._closing.is_set():
                try:
                    connection, address = self._listener.accept()
                except TimeoutError:
                    continue
                except OSError:  # out of descriptors, or the peer has already gone
                    self._closing.wait(POLL_SECONDS)
                    continue
                peers = {thread: link for thread, link in peers.items() if thread.is_alive()}
                if len(peers) >= self._most:
                    connection.close()
                    continue
                link = TcpLink(connection, TcpName(*address[:2]))
                thread = threading.Thread(target=self._converse, args=(link,), name=self.name, daemon=True)
                peers[thread] = link
                thread.start()
        for link in peers.values():
            link.interrupt()
        for thread in peers:
            thread.join()

    def _converse(self, link: TcpLink) -> None:
        with link:
            try:
                with self._turn:
                    session = self._new_session()
                while not self._closing.is_set() and (data := link.receive(self._idle_seconds)):
                    with self._turn:
                        reply = session(data)
                    if reply:
                        link.send(reply)
            except LinkError as error:
                _log.debug("%s", error)
            except Exception as error:
                self._report(error)


class _SerialServer(Server):
    def __init__(self, name: SerialName, new_session: Callable[[], Session]) -> None:
        self._link = SerialLink(name)
        self._new_session = new_session
        super().__init__(str(name))

    def _run(self) -> None:
        session = None
        with self._link:
            while not self._closing.is_set():
                try:
                    data = self._link.receive(POLL_SECONDS)
                except LinkError as error:
                    _log.error("stopped serving: %s", error)
                    return
                if not data:
                    continue
                try:
                    session = session or self._new_session()
                    reply = session(data)
                except Exception as error:  # there is no connection to drop, so the line gets a new session
                    self._report(error)
                    session = None
                    continue
                with suppress(LinkError):  # nobody reads; a port that has gone shows at the next receive
                    self._link.send(reply)


def serve(
    name: str,
    new_session: Peer | Callable[[], Session],
    *,
    serial_default: str = SERIAL_DEFAULT,
    most_connections: int = MOST_CONNECTIONS,
    idle_seconds: float = IDLE_SECONDS,
) -> Server:
    """Serve on `tcp:HOST:PORT`, `tcp:PORT` (127.0.0.1; port 0 picks a free one) or `serial:PORT[,BAUD[,8E1]]`.

    Give it a `Meter` or another peer, or a function that makes a session for each connection.
    A connection is closed when it is one too many, when it is silent for too long, or when its session raises.
    """
    new_session = new_session.session if isinstance(new_session, Peer) else new_session
    if not takes(new_session):
        raise InputError("serve needs a meter or a function that makes sessions, as in serve(name, meter.dlms_session)")
    line = parse_name(name, serial_default, listening=True)
    if isinstance(line, SerialName):
        return _SerialServer(line, new_session)
    return _TcpServer(line, new_session, most_connections, idle_seconds)
