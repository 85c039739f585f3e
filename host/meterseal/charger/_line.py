"""A charger's end of the line: it sends one message, and sends it again until the reply comes."""

import socket
from contextlib import suppress

from meterseal._errors import LinkError
from meterseal.charger import _frames
from meterseal.charger._message import Message
from meterseal.charger._settings import Config

TRIES = 3


class Line:
    """With a `reply_port` or a `listener` it has KEPCO's stateless style: each frame on a connection of its own."""

    def __init__(
        self,
        address: tuple[str, int],
        config: Config,
        *,
        reply_port: int | None = None,
        listener: socket.socket | None = None,
        timeout: float = 10,
    ) -> None:
        self._address, self._config, self._timeout = address, config, timeout
        self._reply_port, self._listener = reply_port, listener
        self._socket: socket.socket | None = None
        self.frames: list[bytes] = []
        """All that was sent and received."""

    def ask(self, message: Message) -> Message:
        frame, cause = _frames.build(message, self._config), ""
        for _ in range(TRIES):
            try:
                return self._try(frame, message)
            except OSError as error:
                cause = error.strerror or str(error)
                self._hang_up()
        host, port = self._address
        raise LinkError(f"no reply to {message.command} from {host}, port {port}, in {TRIES} tries: {cause}")

    def _try(self, frame: bytes, message: Message) -> Message:
        self._socket = self._socket or socket.create_connection(self._address, self._timeout)
        if self._reply_port and not self._listener:
            own = (self._socket.getsockname()[0], self._reply_port)
            self._listener = socket.create_server(own, family=self._socket.family)
        self._socket.sendall(frame)
        self.frames.append(frame)
        if not self._listener:
            return self._receive(self._socket, message)
        self._hang_up()
        self._listener.settimeout(self._timeout)
        with self._listener.accept()[0] as called:
            called.settimeout(self._timeout)
            return self._receive(called, message)

    def _receive(self, connection: socket.socket, asked: Message) -> Message:
        reader = _frames.FrameReader()
        while data := connection.recv(16384):
            for frame in reader.feed(data):
                self.frames.append(frame)
                reply = _frames.parse(frame, self._config)
                if reply.check == "failed":
                    raise LinkError("the reply's MAC is wrong; both ends need the same mac_key_file")
                if reply.is_reply and (reply.command, reply.id) == (asked.command, asked.id):
                    return reply
        raise ConnectionError("the connection was closed")

    def _hang_up(self) -> None:
        if self._socket:
            with suppress(OSError):
                self._socket.close()
        self._socket = None

    def close(self) -> None:
        self._hang_up()
        if self._listener:
            self._listener.close()
