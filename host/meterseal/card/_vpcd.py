"""The framing of vsmartcard's virtual reader, which `tcp:` cards use too. No I/O.

A message is two bytes of length and a body. A body of one byte is a control, and any other is a command.
"""

from meterseal.card._card import Card

POWER_OFF, POWER_ON, RESET, GET_ATR = b"\x00", b"\x01", b"\x02", b"\x04"
LONGEST = 0xFFFF


def frame(body: bytes) -> bytes:
    return len(body).to_bytes(2) + body


class Messages:
    """Finds the bodies in bytes that come in any pieces."""

    def __init__(self) -> None:
        self._rest = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        self._rest += data
        bodies = []
        while len(self._rest) >= (end := 2 + int.from_bytes(self._rest[:2])):
            bodies.append(bytes(self._rest[2:end]))
            del self._rest[:end]
        return bodies


class CardSession:
    """The card's end of one connection. It starts with a reset, so that no client inherits anything from another."""

    def __init__(self, card: Card) -> None:
        self.powered = False
        self._card = card
        self._messages = Messages()
        self._atr = card.reset()

    def feed(self, data: bytes) -> bytes:
        return b"".join(map(self._answer, self._messages.feed(data)))

    def _answer(self, body: bytes) -> bytes:
        if len(body) > 1:
            return frame(self._card.transmit(body))
        if body == GET_ATR:  # pcscd polls with this, so it must not disturb the card
            return frame(self._atr)
        if body in (POWER_OFF, POWER_ON, RESET):
            self._atr = self._card.reset()
            self.powered = body != POWER_OFF
        return b""
