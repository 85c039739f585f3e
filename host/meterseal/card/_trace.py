"""Tracing, and the one place that knows which bytes on a card's line are secret."""

from collections.abc import Callable

from meterseal.card._card import Card

_HEADER = 5
_INS_PUT, _INS_WRITE_KEY, _INS_PREPARE_KEY = 0x24, 0xD4, 0x1A
_INS_EXPORT_KEY, _INS_READ, _INS_READ_CHECKSUM, _INS_GET_RESPONSE = 0xE6, 0xB0, 0xB3, 0xC0


def _show(data: bytes) -> str:
    return data.hex(" ").upper()


def _hide(secret: bytes) -> str:
    return f"[{len(secret)} secret bytes]"


def show_command(command: bytes) -> str:
    """A command in hex, without the key that it carries."""
    if len(command) > _HEADER and command[1] in (_INS_PUT, _INS_WRITE_KEY) and command[1:4] != b"\x24\x02\x92":
        return f"{_show(command[:_HEADER])} {_hide(command[_HEADER:])}"
    return _show(command)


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
        self._trace(f"< {_show(atr)}")
        return atr

    def transmit(self, command: bytes) -> bytes:
        self._trace(f"> {show_command(command)}")
        instruction = command[1] if len(command) > 1 else None
        self._giving_keys |= instruction == _INS_PREPARE_KEY
        if instruction != _INS_GET_RESPONSE:
            self._secret_reply = self._giving_keys and instruction in (_INS_EXPORT_KEY, _INS_READ, _INS_READ_CHECKSUM)
        reply = self._card.transmit(command)
        hidden = self._secret_reply and len(reply) > 2
        self._trace(f"< {_hide(reply[:-2])} {_show(reply[-2:])}" if hidden else f"< {_show(reply)}")
        return reply

    def close(self) -> None:
        self._card.close()
