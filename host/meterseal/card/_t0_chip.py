"""The chip's end of a T=0 line (ISO/IEC 7816-3 clauses 9 and 10): bytes in, bytes out, no I/O.

A header does not say whether P3 counts bytes to come or bytes wanted. On a card the applet decides, by starting to
receive. A `Card` takes whole commands, so a table decides here. Any other header goes to the card as it is, and so an
unknown instruction is refused before its data, as on a card.
"""

from collections.abc import Callable

from meterseal._commands import GET_RESPONSE, INSTRUCTIONS, Carries
from meterseal._errors import CardError
from meterseal._iso7816 import HEADER, check_byte
from meterseal.card._t0 import PPSS, is_speed, is_status, pps, pps_length

_GLOBAL_PLATFORM = bytes.fromhex("50 82 E6 E8 E4 F2 F0 D8 E2")
_CLA_MAC = 0x04
_APPLETS = {each.ins for each in INSTRUCTIONS if Carries.DATA in each.carries and not each.code[0] & _CLA_MAC}
_WITH_DATA = _APPLETS | set(_GLOBAL_PLATFORM)


def carries_data(header: bytes) -> bool:
    """Whether P3 is Lc. Under a MAC even the reads bring data: `04 B0`, `04 B2`, `84 CA`."""
    cla, ins, _, _, p3 = header
    if p3 == 0 or ins == GET_RESPONSE[1] or is_status(ins):
        return False
    return ins in _WITH_DATA or bool(cla & _CLA_MAC)


class T0Chip:
    """Mute until the first reset, and again after a bad PPS or when `reset` or `transmit` raises."""

    def __init__(self, reset: Callable[[], bytes], transmit: Callable[[bytes], bytes]) -> None:
        self._reset = reset
        self._transmit = transmit
        self._received = bytearray()
        self._waiting = b""  # a reply, with its status word, that the card gave at once and T=0 must fetch
        self._mute = True
        self._negotiable = False

    def reset(self) -> bytes:
        self._received.clear()
        self._waiting, self._mute = b"", True
        atr = self._reset()
        self._mute, self._negotiable = False, True
        return atr

    def feed(self, data: bytes) -> bytes:
        """Take bytes, in any pieces, and give the bytes to send."""
        try:
            return b"".join(self._take(byte) for byte in data if not self._mute)
        except BaseException:
            self._mute = True
            raise

    def _take(self, byte: int) -> bytes:
        received = self._received
        received.append(byte)
        if self._negotiable and received[0] == PPSS:
            whole = len(received) > 1 and len(received) == pps_length(received[1])
            return self._negotiate(self._pop()) if whole else b""
        if len(received) < HEADER:
            return b""
        if carries_data(bytes(received[:HEADER])) and len(received) < HEADER + received[4]:
            return bytes(received[1:2]) if len(received) == HEADER else b""
        return self._answer(self._pop())

    def _pop(self) -> bytes:
        whole, self._negotiable = bytes(self._received), False
        self._received.clear()
        return whole

    def _negotiate(self, request: bytes) -> bytes:
        """9.1: a request that is damaged, or names another protocol, gets no response."""
        if check_byte(request) or request[1] & 0x8F:
            self._mute = True
            return b""
        return pps(request[2] if request[1] & 0x10 and is_speed(request[2]) else None)

    def _answer(self, command: bytes) -> bytes:
        ins, wanted = command[1], command[4] or 256
        waiting, self._waiting = self._waiting, b""
        if is_status(ins):
            return b"\x6d\x00"
        fetching = bool(waiting) and ins == GET_RESPONSE[1]
        reply = waiting if fetching else self._transmit(command)
        length = len(reply) - 2
        if length < 0:
            raise CardError("the card gave no status word")
        if length == 0:
            return reply
        if len(command) > HEADER:
            self._waiting = reply
            return _announce(length)
        if length == wanted:
            return bytes([ins]) + reply
        if length > wanted and (fetching or length > 256):
            self._waiting = reply[wanted:]
            return bytes([ins]) + reply[:wanted] + _announce(length - wanted)
        self._waiting = reply if fetching else b""
        return bytes([0x6C, length & 0xFF])


def _announce(length: int) -> bytes:
    return bytes([0x61, min(length, 256) & 0xFF])
