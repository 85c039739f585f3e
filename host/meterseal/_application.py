"""The base of the applets' clients: sends commands, and turns status words into refusals."""

from typing import ClassVar

from meterseal._commands import select_applet
from meterseal._errors import CardError, Refused
from meterseal._iso7816 import Command
from meterseal._status import MEANINGS, OK
from meterseal.card import Card, Reply, exchange


class Application:
    _aid: ClassVar[bytes]
    _name: ClassVar[str]

    def __init__(self, card: Card) -> None:
        self._card = card

    def _select(self) -> None:
        if self._try(select_applet(self._aid)).status != OK:
            raise CardError(f"the card has no {self._name} applet; load it with `meterseal card flash`")

    def _try(self, command: bytes) -> Reply:
        return exchange(self._card, command)

    def _send(self, command: bytes) -> bytes:
        """Send a command that must succeed, with exactly Le bytes unless that is 256."""
        reply = self._try(command)
        if reply.status != OK:
            raise refusal(reply.status)
        if (le := Command.parse(command).le) not in (None, 256, len(reply.data)):
            raise CardError(f"the card answered with {len(reply.data)} bytes where {le} were due")
        return reply.data


def refusal(status: int, message: str | None = None) -> Refused:
    unknown = ("unknown", f"the card gave the status word {status:04X}, which no meterseal applet uses")
    reason, meaning = MEANINGS.get(status, unknown)
    return Refused(message or meaning, reason, status)
