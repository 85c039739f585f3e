"""Shows a card's line, without its secrets."""

from collections.abc import Callable

from meterseal._commands import GET_RESPONSE, EsamCommand, show_command
from meterseal._iso7816 import Apdu, as_bytes
from meterseal._text import secret, spaced_hex
from meterseal.card._card import Card

_GIVE_KEYS = (EsamCommand.EXPORT_KEY.ins, EsamCommand.READ_BINARY.ins, EsamCommand.READ_BINARY_SUM.ins)


class TracedCard(Card):
    """Key blocks are hidden too: in a lab they are wrapped under a key that everyone knows."""

    def __init__(self, card: Card, trace: Callable[[str], None]) -> None:
        self._card = card
        self._trace = trace
        self._giving_keys = False
        self._secret_reply = False
        self.protocol = card.protocol

    def reset(self) -> bytes:
        self._trace("> reset")
        atr = self._card.reset()
        self.protocol = self._card.protocol
        self._giving_keys = False
        self._trace(f"< {spaced_hex(atr)}")
        return atr

    def transmit(self, command: Apdu) -> bytes:
        command = as_bytes(command)
        self._trace(f"> {show_command(command)}")
        instruction = command[1] if len(command) > 1 else None
        self._giving_keys |= instruction == EsamCommand.PREPARE_KEY.ins
        if instruction != GET_RESPONSE[1]:
            self._secret_reply = self._giving_keys and instruction in _GIVE_KEYS
        reply = self._card.transmit(command)
        hidden = self._secret_reply and len(reply) > 2
        self._trace(f"< {secret(reply[:-2])} {spaced_hex(reply[-2:])}" if hidden else f"< {spaced_hex(reply)}")
        return reply

    def close(self) -> None:
        self._card.close()
