"""Making and ending an association: AARQ, AARE, RLRQ and RLRE in BER, and the xDLMS initiate APDUs inside them.

Fields are found by tag, so their order does not matter and unknown ones are passed over.
"""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Any, NamedTuple, Self

from meterseal.dlms._wire import Reader, Unacceptable, counted

AARQ, AARE, RLRQ, RLRE = 0x60, 0x61, 0x62, 0x63
PLAIN_CONTEXT, CIPHERED_CONTEXT = 1, 3
DLMS_VERSION = 6
MAX_ACSE = 8192
MIN_PDU = 256
"""Leaves room for data beside the largest headers, those of a signed and ciphered block."""

_VERSION_1 = _AUTHENTICATION = b"\x07\x80"
_CONTEXT_ARC = bytes.fromhex("608574050801")
_MECHANISM_ARC = bytes.fromhex("608574050802")
_CONFORMANCE_HEAD = bytes.fromhex("5F1F0400")
_INTEGER, _OCTETS, _OID, _CHARACTERS = 0x02, 0x04, 0x06, 0x80
_USER, _PROVIDER = 0xA1, 0xA2


class Conformance(IntFlag):
    GENERAL_PROTECTION = 0x400000
    GET_BLOCKS = 0x1000
    SET_BLOCKS = 0x0800
    ACTION_BLOCKS = 0x0400
    GET = 0x10
    SET = 0x08
    ACTION = 0x01
    SERVICES = GET | SET | ACTION | GET_BLOCKS | SET_BLOCKS | ACTION_BLOCKS


class Diagnostic(IntEnum):
    NONE = 0
    NO_REASON_GIVEN = 1
    APPLICATION_CONTEXT_NOT_SUPPORTED = 2
    CALLING_TITLE_NOT_RECOGNIZED = 3
    AUTHENTICATION_MECHANISM_NOT_RECOGNIZED = 11
    AUTHENTICATION_MECHANISM_REQUIRED = 12
    AUTHENTICATION_FAILURE = 13
    AUTHENTICATION_REQUIRED = 14


class _Field(NamedTuple):
    tag: int
    name: str
    inner: int | None = None
    """The tag inside an explicitly tagged field."""
    arc: bytes = b""
    """What comes before the number, in an object identifier."""

    def encode(self, value: Any) -> bytes:
        if self.arc:
            value = self.arc + bytes([value])
        elif self.inner == _INTEGER:
            value = value.to_bytes(value.bit_length() // 8 + 1)
        return _tlv(self.tag, value if self.inner is None else _tlv(self.inner, value))

    def parse(self, content: bytes) -> bytes | int:
        if self.inner is not None:
            content = _inside(content)
        if self.arc:
            if content[:-1] != self.arc:
                raise Unacceptable(f"the {self.name} is not one of DLMS")
            return content[-1]
        if self.inner == _INTEGER:
            if not 1 <= len(content) <= 4:
                raise Unacceptable(f"the {self.name} is no number of 1 to 4 bytes")
            return int.from_bytes(content)
        return content


_COMMON = (_Field(0x80, "version"), _Field(0xA1, "context", _OID, _CONTEXT_ARC), _Field(0xBE, "information", _OCTETS))
_AARQ_FIELDS = (
    *_COMMON,
    _Field(0xA6, "title", _OCTETS),
    _Field(0xA7, "certificate", _OCTETS),
    _Field(0xA8, "sequence", _INTEGER),
    _Field(0xA9, "user", _INTEGER),
    _Field(0x8A, "requirements"),
    _Field(0x8B, "mechanism", None, _MECHANISM_ARC),
    _Field(0xAC, "challenge", _CHARACTERS),
)
_AARE_FIELDS = (
    *_COMMON,
    _Field(0xA2, "result", _INTEGER),
    _Field(0xA3, "source_diagnostic"),
    _Field(0xA4, "title", _OCTETS),
    _Field(0xA5, "certificate", _OCTETS),
    _Field(0xA6, "sequence", _INTEGER),
    _Field(0xA7, "user", _INTEGER),
    _Field(0x88, "requirements"),
    _Field(0x89, "mechanism", None, _MECHANISM_ARC),
    _Field(0xAA, "challenge", _CHARACTERS),
)
_RELEASE_FIELDS = (_Field(0x80, "reason"), _COMMON[2])


def _tlv(tag: int, content: bytes) -> bytes:
    return bytes([tag]) + counted(content)


def _inside(content: bytes) -> bytes:
    reader = Reader(content, "a field of the association")
    reader.byte()
    return reader.counted()


def _encode(tag: int, fields: tuple[_Field, ...], values: dict[str, Any]) -> bytes:
    if values.get("mechanism") is not None:
        values = {**values, "requirements": _AUTHENTICATION}
    ordered = sorted(fields, key=lambda field: field.tag & 0x1F)
    return _tlv(tag, b"".join(f.encode(values[f.name]) for f in ordered if values.get(f.name) is not None))


def _parse(apdu: bytes, tag: int, what: str, fields: tuple[_Field, ...], *required: str) -> dict[str, Any]:
    outer = Reader(apdu, f"the {what}", MAX_ACSE)
    if outer.byte() != tag:
        raise Unacceptable(f"an APDU with the tag {apdu[0]:02X} is no {what}")
    reader, found = Reader(outer.counted(), outer.what), {}
    while reader.left:
        key = reader.byte()
        if key in found:
            raise Unacceptable(f"the {what} has the field {key:02X} twice")
        found[key] = reader.counted()
    values = {f.name: f.parse(found[f.tag]) for f in fields if f.tag in found and f.name != "requirements"}
    for name in required:
        if name not in values:
            raise Unacceptable(f"the {what} lacks its {name}")
    return values


@dataclass(frozen=True, kw_only=True)
class _Opening:
    """What both directions of table 4 have. None is a field left out."""

    version: bytes | None = None
    context: int | None = None
    title: bytes | None = None
    certificate: bytes | None = None
    sequence: int | None = None
    user: int | None = None
    mechanism: int | None = None
    challenge: bytes | None = None
    information: bytes | None = None


@dataclass(frozen=True, kw_only=True)
class Aarq(_Opening):
    version: bytes | None = _VERSION_1

    def encode(self) -> bytes:
        return _encode(AARQ, _AARQ_FIELDS, vars(self))

    @classmethod
    def parse(cls, apdu: bytes) -> Self:
        values: dict[str, Any] = {"version": None} | _parse(apdu, AARQ, "AARQ", _AARQ_FIELDS, "context")
        return cls(**values)


@dataclass(frozen=True, kw_only=True)
class Aare(_Opening):
    result: int = 0
    diagnostic: int = Diagnostic.NONE
    from_provider: bool = False
    """The diagnostic is one of the ACSE service provider, whose numbers are not those of `Diagnostic`."""

    def encode(self) -> bytes:
        source = _Field(_PROVIDER if self.from_provider else _USER, "diagnostic", _INTEGER).encode(self.diagnostic)
        return _encode(AARE, _AARE_FIELDS, {**vars(self), "source_diagnostic": source})

    @classmethod
    def parse(cls, apdu: bytes) -> Self:
        values = _parse(apdu, AARE, "AARE", _AARE_FIELDS, "result")
        if source := values.pop("source_diagnostic", None):
            values["diagnostic"] = _Field(source[0], "diagnostic", _INTEGER).parse(_inside(source))
            values["from_provider"] = source[0] == _PROVIDER
        return cls(**values)


@dataclass(frozen=True)
class Release:
    tag: int
    """RLRQ or RLRE."""
    information: bytes | None = None
    reason: bytes | None = b"\x00"

    def encode(self) -> bytes:
        return _encode(self.tag, _RELEASE_FIELDS, vars(self))

    @classmethod
    def parse(cls, apdu: bytes) -> Self:
        tag = RLRE if apdu[:1] == bytes([RLRE]) else RLRQ
        values = _parse(apdu, tag, "release", _RELEASE_FIELDS)
        return cls(tag, values.get("information"), values.get("reason"))


def _read_terms(reader: Reader) -> tuple[int, int, int]:
    """Conformance, PDU size and version, which follow the optional quality of service in both directions."""
    if reader.byte():
        reader.byte()
    version, tag, size = reader.take(3)
    if size == 0x1F:  # old meters leave out this second byte of the tag
        size = reader.byte()
    if (tag, size) != (0x5F, 4):
        raise Unacceptable(f"{reader.what} has no conformance block")
    return reader.number(4) & 0xFFFFFF, reader.number(2), version


def _terms(conformance: int, max_pdu: int, version: int) -> bytes:
    return bytes([0, version]) + _CONFORMANCE_HEAD + conformance.to_bytes(3) + max_pdu.to_bytes(2)


@dataclass(frozen=True)
class InitiateRequest:
    conformance: int
    max_pdu: int
    version: int = DLMS_VERSION
    dedicated_key: bytes = b""

    def __repr__(self) -> str:
        return f"InitiateRequest(conformance={self.conformance:#08x}, max_pdu={self.max_pdu}, version={self.version})"

    def encode(self) -> bytes:
        key = b"\x01" + counted(self.dedicated_key) if self.dedicated_key else b"\x00"
        return b"\x01" + key + b"\x00" + _terms(self.conformance, self.max_pdu, self.version)

    @classmethod
    def parse(cls, apdu: bytes) -> Self:
        reader = Reader(apdu, "the InitiateRequest", MAX_ACSE)
        if reader.byte() != 0x01:
            raise Unacceptable("the user information is no InitiateRequest")
        key = reader.counted() if reader.byte() else b""
        if reader.byte():  # response-allowed, which HLS cannot do without
            reader.byte()
        return cls(*_read_terms(reader), key)


@dataclass(frozen=True)
class InitiateResponse:
    conformance: int
    max_pdu: int
    version: int = DLMS_VERSION

    def encode(self) -> bytes:
        return b"\x08" + _terms(self.conformance, self.max_pdu, self.version) + b"\x00\x07"

    @classmethod
    def parse(cls, apdu: bytes) -> Self:
        reader = Reader(apdu, "the InitiateResponse", MAX_ACSE)
        if reader.byte() != 0x08:
            raise Unacceptable("the user information is no InitiateResponse")
        return cls(*_read_terms(reader))
