"""Explains the eSeal's commands and certificates, for `meterseal.decode` and for monitors of your own."""

from functools import lru_cache

from meterseal._commands import ESealCommand as Is
from meterseal._errors import InputError
from meterseal._explaining import Fields, hexed, shown
from meterseal._iso7816 import Command
from meterseal._issuing import delegation_of
from meterseal._layout import bcd_time, decode
from meterseal._x509 import load_chain, name_of, reading
from meterseal.eseal import ESeal, FirmwareCertificate
from meterseal.eseal._audit import ENTRY_LENGTH, NONCE_LENGTH, Summary, _record
from meterseal.eseal._client import (
    _EVENT_ENTRY,
    _INSTALL_ENTRY,
    _INSTALLED_CERTIFICATE,
    _ISSUER,
    _LIFE_CYCLES,
    _OWN_CERTIFICATE,
    _OWN_KEY,
    _SIGNER,
    _Status,
)

__all__ = ["Listener", "card_fields", "certificate_fields"]

_OBJECTS = {
    0: "status",
    _INSTALLED_CERTIFICATE: "installed certificate",
    _OWN_CERTIFICATE: "own certificate",
    _OWN_KEY: "public key",
    _INSTALL_ENTRY: "install entry",
    _EVENT_ENTRY: "event entry",
    _ISSUER: "issuer's certificate",
    _SIGNER: "signer's generation",
}
_FLAGS = (
    "installed",
    "confirmed",
    "fell back",
    "has the type's key",
    "has the authority's key",
    "has an issuer",
    "has a signer",
)
_VERDICTS = {1: "installed", 2: "fallback"}
_NO_PIECES: tuple[object, bytes] = (None, b"")
_CHAINING = 0x10
_IDENTIFIER, _TIME, _DIGEST = 4, 6, 32
_CLOCK = bcd_time(_TIME)


@lru_cache(16)
def certificate_fields(data: bytes) -> Fields:
    """Of a firmware certificate, or else of any other in X.509. Its signature is for the eSeal to check."""
    certificate = load_chain(data)[0]
    try:
        firmware = FirmwareCertificate.parse(data)
    except InputError:
        found = delegation_of(data)
        with reading("the certificate is damaged"):
            return {
                "kind": "not for firmware" if not found else "signer" if found.power == "SIGN" else "factory",
                "issuer": name_of(certificate.issuer),
                "subject": name_of(certificate.subject),
                "serial": f"{certificate.serial_number:016X}",
                "not_before": shown(certificate.not_valid_before_utc),
                "not_after": shown(certificate.not_valid_after_utc),
            }
    fields: Fields = {"kind": "firmware", **shown(firmware), "serial": f"{firmware.serial:016X}"}
    del fields["der"], fields["signer"]
    return fields


def _status_fields(status: _Status) -> Fields:
    fields: Fields = shown(status)
    fields["life_cycle"] = _LIFE_CYCLES.get(status.life_cycle, "unknown")
    fields["flags"] = [name for bit, name in enumerate(_FLAGS) if status.flags >> bit & 1]
    return {"applet_version": f"{fields.pop('major')}.{fields.pop('minor')}", **fields}


def card_fields(eseal: ESeal) -> Fields:
    """All that an eSeal tells of itself."""
    fields = _status_fields(eseal._status())
    if installed := eseal.status().installed:
        fields["installed"] = certificate_fields(installed.der)
    return fields


def _parse(apdu: bytes) -> tuple[Command, Is | None]:
    command = Command.parse(apdu)
    return command, Is.find(bytes([command.cla & ~_CHAINING]) + apdu[1:4])


class Listener:
    """Follows one eSeal from its selection on. It adds to `fields`, and raises `InputError` at a fault."""

    def __init__(self) -> None:
        self._pieces = _NO_PIECES

    def name(self, apdu: bytes) -> str:
        """Empty for a command that the eSeal does not have."""
        command, known = _parse(apdu)
        if known is Is.GET_DATA:
            return f"GET {_OBJECTS.get(command.p1, 'DATA')}"
        return known.title if known else ""

    def is_likelier(self, apdu: bytes) -> bool:
        """Whether a command whose header the ESAM has too is rather the eSeal's."""
        command, known = _parse(apdu)
        if known is Is.CONFIRM:
            return bool(command.data)
        return known is Is.GET_DATA and (command.p1 > 0 or command.le == _Status.span()[1])

    def command(self, fields: Fields, apdu: bytes) -> None:
        """The next command."""
        command, known = _parse(apdu)
        if known in (Is.TRANSFER, Is.VERIFY_CERTIFICATE, Is.PSO) and command.data:
            self._piece(fields, known, command.data)
            return
        if known is not Is.GET_DATA:
            self._pieces = _NO_PIECES
        if known in (Is.VERIFY_HASH, Is.BOOT_CHECK):
            end = _IDENTIFIER + _TIME + _DIGEST
            data = command.sized(end + NONCE_LENGTH * (known is Is.BOOT_CHECK))
            fields.update(identifier=hexed(data[:_IDENTIFIER]), digest=hexed(data[end - _DIGEST : end]))
            if known is Is.BOOT_CHECK:
                fields["nonce"] = hexed(data[end:])
            else:
                fields["utc_time"] = shown(decode(_CLOCK, data[_IDENTIFIER : end - _DIGEST], "time"))
        elif known is Is.CONFIRM:
            end = _IDENTIFIER + _DIGEST
            data = command.sized(end + NONCE_LENGTH * (len(command.data) > end))
            fields.update(identifier=hexed(data[:_IDENTIFIER]), digest=hexed(data[_IDENTIFIER:end]))
            if data[end:]:
                fields["nonce"] = hexed(data[end:])
        elif known is Is.SIGN_LOG:
            fields["nonce"] = hexed(command.sized(NONCE_LENGTH))

    def reply(self, fields: Fields, apdu: bytes, data: bytes) -> None:
        """The whole data of the reply to a command that succeeded."""
        command, known = _parse(apdu)
        if known is Is.BOOT_CHECK and data:
            fields.update(verdict=_VERDICTS.get(data[0], "unknown"), signature=hexed(data[1:]))
        elif known is Is.CONFIRM and data:
            fields["signature"] = hexed(data)
        elif known is Is.SIGN_LOG:
            size = Summary.span()[1]
            fields.update(shown(Summary.parse(data[:size])), signature=hexed(data[size:]))
        elif known is not Is.GET_DATA:
            return
        elif command.p1 == 0:
            fields |= _status_fields(_Status.parse(data))
        elif command.p1 in (_INSTALLED_CERTIFICATE, _OWN_CERTIFICATE, _ISSUER):
            if not command.p2:
                self._pieces = _NO_PIECES
            self._piece(fields, command.p1, data)
        elif command.p1 in (_INSTALL_ENTRY, _EVENT_ENTRY) and len(data) == ENTRY_LENGTH:
            record = vars(_record(command.p2, data))
            fields["record"] = shown({name: value for name, value in record.items() if value and name != "number"})

    def _piece(self, fields: Fields, kind: object, piece: bytes) -> None:
        """A certificate's DER length says when it is whole."""
        der = (self._pieces[1] if self._pieces[0] == kind else b"") + piece
        self._pieces = _NO_PIECES
        if not der.startswith(b"\x30\x82"):
            fields["certificate"] = "a piece whose start was not seen"
        elif len(der) < (length := 4 + int.from_bytes(der[2:4])):
            fields["certificate"], self._pieces = f"{len(der)} of {length} bytes so far", (kind, der)
        else:
            fields["certificate"] = certificate_fields(der[:length])
