"""What all servers of lines and cards share."""

import logging
import os
import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from meterseal._errors import LinkError
from meterseal._line_names import TcpName

POLL_SECONDS = 0.05

_log = logging.getLogger("meterseal.link")


def cause(error: Exception) -> str:
    number = getattr(error, "errno", None) or 0
    return os.strerror(number) if number > 0 else str(getattr(error, "strerror", None) or error)


@contextmanager
def failing_as(what: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:  # ValueError: a host name that IDNA rejects
        raise LinkError(f"{what}: {cause(error)}") from error


class Server(ABC):
    """Serves in the background until it is closed. `name` is what a client gives to `open_link`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @abstractmethod
    def _run(self) -> None:
        """Serve until `_closing` is set, and then let go of everything."""

    def _report(self, error: Exception) -> None:
        _log.error("%s dropped a request: %r", self.name, error, exc_info=_log.isEnabledFor(logging.DEBUG))

    def close(self) -> None:
        """Stop serving. A request that is being handled finishes first."""
        self._closing.set()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def listen(name: TcpName) -> tuple[socket.socket, str]:
    """A listener whose `accept` soon times out, and the name under which this machine reaches it."""
    with failing_as(f"cannot listen on {name}"):
        listener = socket.create_server(name, family=socket.AF_INET6 if ":" in name.host else socket.AF_INET)
    listener.settimeout(POLL_SECONDS)
    host, port = listener.getsockname()[:2]
    return listener, str(TcpName({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port))
