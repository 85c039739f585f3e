"""One end of a line: in process, over TCP, or on a serial port."""

import errno
import inspect
import os
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, Self, runtime_checkable

import serial

from meterseal._errors import InputError, LinkError
from meterseal._line_names import SERIAL_DEFAULT, SerialName, TcpName, parse_name
from meterseal._serving import cause, failing_as

Session = Callable[[bytes], bytes]
"""The answering side of a protocol: it takes the bytes that came, in any pieces, and gives the bytes to send back."""


@runtime_checkable
class Peer(Protocol):
    """Whatever answers on a line, such as a `Meter` or a `dlms.Server`."""

    def session(self) -> Session:
        """The answering side of one new line."""


def takes(function: object, *arguments: object) -> bool:
    """A session and a function that makes sessions are easily taken for each other."""
    if not callable(function):
        return False
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # a built-in that does not say
        pass
    return True


_CONNECT_SECONDS = 10.0
_SEND_SECONDS = 10.0
_POLL_SECONDS = 0.05
_CHUNK = 65536


class Link(ABC):
    """A line that carries bytes. Subclass it to bring a transport of your own."""

    @abstractmethod
    def send(self, data: bytes) -> None:
        """Send all of the bytes, or raise LinkError."""

    @abstractmethod
    def receive(self, timeout: float) -> bytes:
        """The next bytes, or b"" if none come within `timeout` seconds. Raises LinkError once the line is closed."""

    def close(self) -> None:  # noqa: B027 (a transport may have nothing to let go)
        """Let go of the line."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class LocalLink(Link):
    """A line to a peer or a session in this process. The answer is there at once or never, so nothing waits."""

    def __init__(self, session: Session | Peer) -> None:
        self._session = session.session() if isinstance(session, Peer) else session
        if not takes(self._session, b""):
            raise InputError("LocalLink needs a meter or a session, as in LocalLink(meter.dlms_session())")
        self._waiting = b""
        self._closed = False

    def send(self, data: bytes) -> None:
        self._require_open()
        self._waiting += self._session(data)

    def receive(self, timeout: float) -> bytes:
        self._require_open()
        data, self._waiting = self._waiting, b""
        return data

    def close(self) -> None:
        self._closed = True

    def _require_open(self) -> None:
        if self._closed:
            raise LinkError("the line is closed")


class TcpLink(Link):
    def __init__(self, connection: socket.socket, name: TcpName) -> None:
        self._socket = connection
        self._name = name
        with suppress(OSError):  # some systems refuse it once the peer has gone, which the first use will report
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _wait_at_most(self, seconds: float) -> None:
        if self._socket.gettimeout() != seconds:  # setting it is a system call, and so a switch of threads
            self._socket.settimeout(seconds)

    def send(self, data: bytes) -> None:
        with failing_as(f"cannot send to {self._name}"):
            self._wait_at_most(_SEND_SECONDS)
            self._socket.sendall(data)

    def receive(self, timeout: float) -> bytes:
        with failing_as(f"cannot receive from {self._name}"):
            self._wait_at_most(max(timeout, 0))
            try:
                data = self._socket.recv(_CHUNK)
            except (TimeoutError, BlockingIOError):
                return b""
        if not data:
            raise LinkError(f"{self._name} closed the connection")
        return data

    def interrupt(self) -> None:
        """Wake the thread that waits on this line."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._socket.close()


def _is_taken(error: Exception) -> bool:
    """By a lock, or in the terminal's exclusive mode. Windows denies access, which pyserial passes on only as text."""
    return getattr(error, "errno", None) in (errno.EWOULDBLOCK, errno.EBUSY) or "PermissionError(13" in str(error)


class SerialLink(Link):
    def __init__(self, name: SerialName) -> None:
        self._name = name
        try:
            # A pseudo-terminal has no character format, and Linux refuses to give it one.
            pseudo = os.path.realpath(name.port).startswith("/dev/pts/")
            shape = (8, "N", 1) if pseudo else (name.bits, name.parity, name.stop_bits)
            # The time-out stays fixed, because pyserial sets the whole port up again whenever it changes.
            self._port = serial.Serial(
                name.port, name.baud, *shape, timeout=_POLL_SECONDS, write_timeout=_SEND_SECONDS, exclusive=True
            )
        except Exception as error:  # pyserial lets each platform's own errors through, such as termios.error
            why = "the port is in use; close the program that has it open" if _is_taken(error) else cause(error)
            raise LinkError(f"cannot open {name}: {why}") from error

    def send(self, data: bytes) -> None:
        with failing_as(f"cannot send to {self._name}"):
            self._port.write(data)

    def receive(self, timeout: float) -> bytes:
        if not self._port.is_open:
            raise LinkError(f"{self._name} is closed")
        deadline = time.monotonic() + timeout
        with failing_as(f"cannot receive from {self._name}"):
            data = b""
            while not data and time.monotonic() < deadline:
                data = self._port.read(1)
            return data + bytes(self._port.read(min(self._port.in_waiting, _CHUNK)))

    def close(self) -> None:
        self._port.close()


def open_link(name: str, *, serial_default: str = SERIAL_DEFAULT) -> Link:
    """Open `tcp:HOST:PORT` or `serial:PORT[,BAUD[,8E1]]`."""
    line = parse_name(name, serial_default)
    if isinstance(line, SerialName):
        return SerialLink(line)
    with failing_as(f"cannot connect to {line}"):
        return TcpLink(socket.create_connection(line, _CONNECT_SECONDS), line)
