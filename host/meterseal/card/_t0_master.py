"""The reader's end of a T=0 line (ISO/IEC 7816-3 clauses 8 to 10). No I/O.

Each dialogue is a generator. It yields a `Turn`, is sent the bytes that the turn asked for, and returns its result.
"""

from collections.abc import Generator
from typing import NamedTuple, TypeVar

from meterseal._errors import CardError, InputError
from meterseal._iso7816 import HEADER, check_byte, parse_atr
from meterseal.card._t0 import NULL, PPSS, is_status, pps, pps_length

_LONGEST_ATR = 33
_DIRECT_CONVENTION = 0x3B
_MOST_PROCEDURE_BYTES = 10_000


class Turn(NamedTuple):
    send: bytes
    receive: int


_T = TypeVar("_T")
Dialogue = Generator[Turn, bytes, _T]


def answer_to_reset() -> Dialogue[bytes]:
    atr = yield Turn(b"", 1)
    if atr[0] != _DIRECT_CONVENTION:
        raise CardError(f"the ATR starts with {atr[0]:02X}, not 3B: the bit rate is wrong, or the convention inverse")
    while (parsed := parse_atr(atr)).length > len(atr):
        if parsed.length > _LONGEST_ATR:
            raise CardError("the ATR is too long; check the bit rate and the contacts")
        atr += yield Turn(b"", parsed.length - len(atr))
    if parsed.has_check_byte and check_byte(atr[1:]):
        raise CardError("the ATR's check byte is wrong; check the bit rate and the contacts")
    if parsed.protocol != 0:
        raise CardError(f"the card speaks T={parsed.protocol}, and serial: only T=0; use a PC/SC reader")
    if "TA2" in parsed.interface and parsed.interface.get("TA1", 0x11) not in (0x01, 0x11):
        raise CardError("the card insists on a bit rate of its own; use a PC/SC reader")
    return atr


def negotiate(pps1: int) -> Dialogue[bool]:
    """Whether the card agrees to the rate. It may also answer that it keeps the initial one (9.3)."""
    response = yield Turn(pps(pps1), 2)
    if response[0] == PPSS:
        response += yield Turn(b"", pps_length(response[1]) - 2)
    if response not in (pps(pps1), pps(None)):
        raise CardError("the card's PPS response does not fit the request; name the port without a bit rate")
    return response == pps(pps1)


def split(command: bytes) -> tuple[bytes, bytes]:
    """A short APDU's header and data. Case 1 gains a P3, and case 4 loses its Le (12.2)."""
    header, rest = command[:HEADER].ljust(HEADER, b"\0"), command[HEADER:]
    if len(command) < 4 or (rest and not (header[4] and 0 <= len(rest) - header[4] <= 1)):
        raise InputError("T=0 cannot carry this command: it has no whole header, or its Lc is not its data's length")
    if header[0] == PPSS or is_status(header[1]):
        raise InputError("T=0 cannot carry the class FF, or the instructions 6X and 9X")
    return header, rest[: header[4]]


def transfer(header: bytes, data: bytes) -> Dialogue[bytes]:
    """One command, up to its status word (10.3.3)."""
    ins, reply, outgoing = header[1], b"", header
    wanted = 0 if data else header[4] or 256
    for _ in range(_MOST_PROCEDURE_BYTES):
        (procedure,) = yield Turn(outgoing, 1)
        outgoing = b""
        if procedure == NULL:
            continue
        if is_status(procedure):
            return reply + bytes([procedure]) + (yield Turn(b"", 1))
        if procedure not in (ins, ins ^ 0xFF):
            raise CardError(f"the card sent {procedure:02X} for a procedure byte, so the outcome is unknown; try again")
        most = 256 if procedure == ins else 1
        if data:
            outgoing, data = data[:most], data[most:]
        elif len(reply) < wanted:
            reply += yield Turn(b"", min(most, wanted - len(reply)))
    raise CardError("the card keeps asking for more time, so the outcome is unknown; try again")
