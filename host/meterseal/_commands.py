"""Every command of the two applets, declared once: for the clients, the decoder, the trace and the T=0 line."""

from enum import Enum, Flag, auto
from functools import cache
from typing import Self

from meterseal._iso7816 import HEADER, apdu
from meterseal._text import secret, spaced_hex

ESEAL_AID = bytes.fromhex("D41076000020000001")
ESAM_AID = bytes.fromhex("F04D5345414C0101")
GET_RESPONSE = bytes.fromhex("00C00000")
SERIAL_MARK = b"\x41"
"""In an ESAM's ATR, the first historical byte. The serial follows it."""


class Carries(Flag):
    NOTHING = 0
    DATA = auto()
    KEY = auto()


_NOTHING, _DATA, _KEY = Carries.NOTHING, Carries.DATA, Carries.DATA | Carries.KEY


class Instruction(Enum):
    """A value is the header, a title, and what the command carries.

    The header's first group names the command. A second has the parameters that our client always sends.
    """

    def __init__(self, header: str, title: str, carries: Carries) -> None:
        self.code, self.fixed = bytes.fromhex(header.split()[0]), bytes.fromhex(header)
        self.ins, self.title, self.carries = self.code[1], title, carries

    def header(self, *rest: int) -> bytes:
        return self.fixed + bytes(rest)

    def __call__(self, *rest: int, data: bytes = b"", le: int | None = None) -> bytes:
        return apdu(self.header(*rest), data, le)

    @classmethod
    @cache
    def _by_code(cls) -> dict[bytes, Self]:
        return {each.code: each for each in cls}

    @classmethod
    def find(cls, header: bytes) -> Self | None:
        known = cls._by_code()
        return known.get(header[:4]) or known.get(header[:2])


class EsamCommand(Instruction):
    SELECT = "00A4", "SELECT", _DATA
    GET_CHALLENGE = "0084 0000", "GET CHALLENGE", _NOTHING
    DIVERSIFY = "80FA 00", "diversify", _DATA
    ENCRYPT = "80FA0000", "encrypt challenge", _DATA
    INTERNAL_AUTHENTICATE = "0088 0001", "INTERNAL AUTHENTICATE", _DATA
    EXTERNAL_AUTHENTICATE = "0082 0002", "EXTERNAL AUTHENTICATE", _DATA
    READ_BINARY = "00B0", "READ BINARY", _NOTHING
    READ_BINARY_SUM = "00B3", "READ BINARY with sum", _NOTHING
    READ_RECORD = "00B2", "READ RECORD", _NOTHING
    READ_BINARY_MAC = "04B0", "READ BINARY with MAC", _DATA
    READ_RECORD_MAC = "04B2", "READ RECORD with MAC", _DATA
    UPDATE_BINARY = "00D6", "UPDATE BINARY", _DATA
    UPDATE_BINARY_MAC = "04D6", "UPDATE BINARY with MAC", _DATA
    UPDATE_RECORD = "00DC", "UPDATE RECORD", _DATA
    PRESET = "04DC", "preset", _DATA
    RECHARGE = "8432 010C", "recharge", _DATA
    DEBIT = "8030", "debit", _DATA
    WRITE_KEY = "84D4 01", "WRITE KEY", _KEY
    PREPARE_KEY = "801A 1E", "prepare key", _DATA
    EXPORT_KEY = "80E6 0002", "export key", _DATA
    EXPORT_KEY_AS_PRINTED = "BFE6 0002", "export key", _DATA
    GET_DATA = "80CA 00", "GET DATA", _NOTHING
    ATTEST = "80CB", "ATTEST", _DATA
    SELF_TEST = "801C 0000", "SELF TEST", _DATA
    BEGIN_ISSUE = "8010 0000", "issue: begin", _DATA
    CREATE_FILE = "80E0 0000", "issue: create file", _DATA
    ADD_GRANT = "80E2 0000", "issue: add grant", _DATA
    PUT_KEY = "80D4", "issue: put key", _KEY
    FILL_FILE = "80D6", "issue: fill file", _DATA
    GUARD = "80E4 0000", "issue: guard", _NOTHING
    LOCK = "8044 0000", "issue: lock", _NOTHING


class ESealCommand(Instruction):
    PUT_TYPE_KEY = "00240291", "PUT1 meter type's key", _KEY
    PUT_AUTHORITY_KEY = "00240292", "PUT2 authority's key", _DATA
    PUT_OWN_CERTIFICATE = "00240293", "PUT3 own certificate", _NOTHING
    PUT_ISSUER = "00240294", "PUT4 issuer's certificate", _NOTHING
    TRANSFER = "00DA011A", "TRANSFER", _DATA
    VERIFY_CERTIFICATE = "002A0000", "VERIFY certificate", _DATA
    VERIFY_HASH = "00200001", "VERIFY hash", _DATA
    PSO = "002A8000", "PSO install", _DATA
    BOOT_CHECK = "00200002", "boot check", _DATA
    CONFIRM = "80440000", "CONFIRM", _DATA
    APPEND = "00E2011D", "APPEND", _DATA
    SIGN_LOG = "80880000", "SIGN LOG", _DATA
    SELF_TEST = "801C0000", "SELF TEST", _DATA
    GET_DATA = "80CA", "GET DATA", _NOTHING


INSTRUCTIONS: tuple[Instruction, ...] = (*EsamCommand, *ESealCommand)
_WITH_KEY = {each.ins for each in INSTRUCTIONS if Carries.KEY in each.carries}


def select_applet(aid: bytes, le: int | None = None) -> bytes:
    return EsamCommand.SELECT(4, 0, data=aid, le=le)


def carries_key(command: bytes) -> bool:
    """It goes by the instruction alone, so that a command with a wrong class hides its key too."""
    is_public = command[1:4] == ESealCommand.PUT_AUTHORITY_KEY.code[1:]
    return len(command) > HEADER and command[1] in _WITH_KEY and not is_public


def show_command(command: bytes) -> str:
    """A command in hex, without the key that it carries."""
    return f"{spaced_hex(command[:HEADER])} {secret(command[HEADER:])}" if carries_key(command) else spaced_hex(command)
