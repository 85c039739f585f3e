"""The commands of the eSeal applet, and certificates."""

from functools import lru_cache

from meterseal._errors import InputError
from meterseal._layout import bcd_time, decode
from meterseal.decode._explain_command import Command
from meterseal.decode._explain_notes import Fields, Notes, hexed, shown
from meterseal.eseal import FirmwareCertificate
from meterseal.eseal._audit import ENTRY_LENGTH, NONCE_LENGTH, Summary, _record
from meterseal.eseal._certificate import load_x509, name_of, reading
from meterseal.eseal._client import (
    _EVENT_ENTRY,
    _INSTALL_ENTRY,
    _INSTALLED_CERTIFICATE,
    _LIFE_CYCLES,
    _OWN_CERTIFICATE,
    _OWN_KEY,
    _PSO,
    _TRANSFER,
    _VERIFY_CERTIFICATE,
    _VERIFY_HASH,
    _Status,
)

_BOOT_CHECK, _CONFIRM, _SIGN_LOG, _GET_DATA = "00200002", "80440000", "80880000", "80CA"
_NAMES = {
    "00240291": "PUT1 meter type's key",
    "00240292": "PUT2 authority's key",
    "00240293": "PUT3 own certificate",
    _TRANSFER: "TRANSFER",
    _VERIFY_CERTIFICATE: "VERIFY certificate",
    _VERIFY_HASH: "VERIFY hash",
    _PSO: "PSO install",
    _BOOT_CHECK: "boot check",
    _CONFIRM: "CONFIRM",
    "00E2011D": "APPEND",
    _SIGN_LOG: "SIGN LOG",
    "801C0000": "SELF TEST",
}
_OBJECTS = {
    0: "status",
    _INSTALLED_CERTIFICATE: "installed certificate",
    _OWN_CERTIFICATE: "own certificate",
    _OWN_KEY: "public key",
    _INSTALL_ENTRY: "install entry",
    _EVENT_ENTRY: "event entry",
}
_FLAGS = ("installed", "confirmed", "fell back", "has the type's key", "has the authority's key")
_VERDICTS = {1: "installed", 2: "fallback"}
_CHAINING = 0x10
_IDENTIFIER, _TIME, _DIGEST = 4, 6, 32
_CLOCK = bcd_time(_TIME)


@lru_cache(16)
def certificate_fields(data: bytes) -> Fields:
    """Of a firmware certificate, or else of any other in X.509. Its signature is for the eSeal to check."""
    certificate = load_x509(data)
    try:
        firmware = FirmwareCertificate.parse(data)
    except InputError:
        with reading("the certificate is damaged"):
            return {
                "kind": "not for firmware",
                "issuer": name_of(certificate.issuer),
                "subject": name_of(certificate.subject),
                "serial": f"{certificate.serial_number:016X}",
                "not_before": shown(certificate.not_valid_before_utc),
                "not_after": shown(certificate.not_valid_after_utc),
            }
    fields: Fields = {"kind": "firmware", **shown(firmware), "serial": f"{firmware.serial:016X}"}
    del fields["der"]
    return fields


def status_fields(status: _Status) -> Fields:
    fields: Fields = shown(status)
    fields["life_cycle"] = _LIFE_CYCLES.get(status.life_cycle, "unknown")
    fields["flags"] = [name for bit, name in enumerate(_FLAGS) if status.flags >> bit & 1]
    return {"applet_version": f"{fields.pop('major')}.{fields.pop('minor')}", **fields}


def _header(command: Command) -> str:
    return f"{command.cla & ~_CHAINING:02X}{command.ins:02X}{command.p1:02X}{command.p2:02X}"


class ESealApplet:
    def __init__(self) -> None:
        self._pieces = ("", b"")

    def name(self, command: Command) -> str:
        header = _header(command)
        if header.startswith(_GET_DATA):
            return f"GET {_OBJECTS.get(command.p1, 'DATA')}"
        return _NAMES.get(header, "")

    def is_likelier(self, command: Command) -> bool:
        """For the headers that the ESAM has too."""
        if _header(command) == _CONFIRM:
            return bool(command.data)
        return command.ins == 0xCA and (command.p1 > 0 or command.le == _Status._span()[1])

    def command(self, notes: Notes, command: Command) -> None:
        header, fields = _header(command), notes.fields
        if header in (_TRANSFER, _VERIFY_CERTIFICATE, _PSO) and command.data:
            self._piece(notes, header, command.data)
            return
        if not header.startswith(_GET_DATA):
            self._pieces = ("", b"")
        if header in (_VERIFY_HASH, _BOOT_CHECK):
            end = _IDENTIFIER + _TIME + _DIGEST
            data = command.sized(end + NONCE_LENGTH * (header == _BOOT_CHECK))
            fields.update(identifier=hexed(data[:_IDENTIFIER]), digest=hexed(data[end - _DIGEST : end]))
            if header == _BOOT_CHECK:
                fields["nonce"] = hexed(data[end:])
            else:
                fields["utc_time"] = shown(decode(_CLOCK, data[_IDENTIFIER : end - _DIGEST], "time"))
        elif header == _CONFIRM:
            data = command.sized(_IDENTIFIER + _DIGEST)
            fields.update(identifier=hexed(data[:_IDENTIFIER]), digest=hexed(data[_IDENTIFIER:]))
        elif header == _SIGN_LOG:
            fields["nonce"] = hexed(command.sized(NONCE_LENGTH))

    def reply(self, notes: Notes, command: Command, data: bytes) -> None:
        header, fields = _header(command), notes.fields
        if header == _BOOT_CHECK and data:
            fields.update(verdict=_VERDICTS.get(data[0], "unknown"), signature=hexed(data[1:]))
        elif header == _SIGN_LOG:
            size = Summary._span()[1]
            fields.update(shown(Summary._parse(data[:size])), signature=hexed(data[size:]))
        elif not header.startswith(_GET_DATA):
            return
        elif command.p1 == 0:
            fields |= status_fields(_Status._parse(data))
        elif command.p1 in (_INSTALLED_CERTIFICATE, _OWN_CERTIFICATE):
            if not command.p2:
                self._pieces = ("", b"")
            self._piece(notes, header[:6], data)
        elif command.p1 in (_INSTALL_ENTRY, _EVENT_ENTRY) and len(data) == ENTRY_LENGTH:
            record = vars(_record(command.p2, data))
            fields["record"] = shown({name: value for name, value in record.items() if value and name != "number"})

    def _piece(self, notes: Notes, kind: str, piece: bytes) -> None:
        """A certificate's DER length says when it is whole."""
        der = (self._pieces[1] if self._pieces[0] == kind else b"") + piece
        self._pieces = ("", b"")
        if not der.startswith(b"\x30\x82"):
            notes.fields["certificate"] = "a piece whose start was not seen"
        elif len(der) < (length := 4 + int.from_bytes(der[2:4])):
            notes.fields["certificate"], self._pieces = f"{len(der)} of {length} bytes so far", (kind, der)
        else:
            notes.fields["certificate"] = certificate_fields(der[:length])
