"""Where a server's transport ends and its application layer begins."""

from collections.abc import Callable
from typing import Protocol

MOST_HANDLERS = 8


class Handler(Protocol):
    """The application layer of one link-layer connection."""

    def handle(self, apdu: bytes, broadcast: bool) -> bytes | None:
        """The reply, if there is one. A reply to a broadcast or to a UI frame is dropped."""

    def close(self) -> None:
        """The connection has ended."""


class Handlers:
    """One handler for each client on a line.

    A line cannot tell that a client has gone, so one client too many displaces the one that has been silent longest.
    """

    def __init__(self, new_handler: Callable[[int], Handler]) -> None:
        self._new_handler = new_handler
        self._open: dict[int, Handler] = {}

    def __contains__(self, client: int) -> bool:
        return client in self._open

    def get(self, client: int) -> Handler:
        handler = self._open.pop(client, None)
        if handler is None:
            if len(self._open) >= MOST_HANDLERS:
                self.close(next(iter(self._open)))
            handler = self._new_handler(client)
        self._open[client] = handler
        return handler

    def close(self, client: int) -> None:
        if client in self._open:
            self._open.pop(client).close()

    def close_all(self) -> None:
        for client in list(self._open):
            self.close(client)
