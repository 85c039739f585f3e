"""The base of the applets' clients: builds commands, and turns status words into words."""

from collections.abc import Mapping
from typing import ClassVar

from meterseal._errors import CardError, Refused
from meterseal.card._card import Card, Reply, exchange

ESEAL_AID = bytes.fromhex("D41076000020000001")
ESAM_AID = bytes.fromhex("F04D5345414C0101")
OK = 0x9000

Meanings = Mapping[int, tuple[str, str]]
"""For each status word, its `Refused.reason` and its explanation."""

ISO_MEANINGS: Meanings = {
    0x6300: ("authentication", "the authentication failed: the other side has a different key"),
    0x6700: ("length", "the command has the wrong length"),
    0x6981: ("file-type", "the command does not suit this type of file"),
    0x6982: ("access", "the chip's access rules do not allow this"),
    0x6985: ("conditions", "a step that must come first is missing"),
    0x6988: ("mac", "the MAC or the key block is wrong: it was changed, replayed, or made with another key"),
    0x6A80: ("data", "the command's data is not valid"),
    0x6A82: ("file", "there is no such file or applet"),
    0x6A83: ("record", "there is no such record"),
    0x6A84: ("full", "there is no room left"),
    0x6A86: ("p1-p2", "P1 or P2 is not valid"),
    0x6A88: ("key", "the chip has no such key"),
    0x6B00: ("offset", "the offset lies outside the file"),
    0x6D00: ("instruction", "the selected applet does not know this instruction"),
    0x6E00: ("class", "the selected applet does not know this class"),
    0x6F00: ("fault", "the applet failed"),
}


def apdu(header: bytes, data: bytes = b"", le: int | None = None) -> bytes:
    """A short APDU. `le` is None when no data is expected, and 256 for as much as there is."""
    return header + (bytes([len(data)]) + data if data else b"") + (b"" if le is None else bytes([le & 0xFF]))


class Application:
    _aid: ClassVar[bytes]
    _name: ClassVar[str]
    _meanings: ClassVar[Meanings]

    def __init__(self, card: Card) -> None:
        self._card = card

    def _select(self) -> None:
        if exchange(self._card, apdu(bytes.fromhex("00A40400"), self._aid)).status != OK:
            raise CardError(f"the card has no {self._name} applet; load it with `meterseal card flash`")

    def _try(self, header: bytes | str, data: bytes = b"", le: int | None = None) -> Reply:
        return exchange(self._card, apdu(bytes.fromhex(header) if isinstance(header, str) else header, data, le))

    def _send(self, header: bytes | str, data: bytes = b"", le: int | None = None) -> bytes:
        """Send a command that must succeed, with exactly `le` bytes unless that is 256."""
        reply = self._try(header, data, le)
        if reply.status != OK:
            raise self._refusal(reply.status)
        if le not in (None, 256, len(reply.data)):
            raise CardError(f"the card answered with {len(reply.data)} bytes where {le} were due")
        return reply.data

    def _refusal(self, status: int, message: str | None = None) -> Refused:
        unknown = ("unknown", f"the card gave the status word {status:04X}, which no meterseal applet uses")
        reason, meaning = self._meanings.get(status, unknown)
        return Refused(message or meaning, reason, status)
