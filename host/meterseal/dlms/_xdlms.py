"""GET, SET and ACTION by logical name, and the two error APDUs (IEC 62056-5-3).

The three services differ little, so they share four shapes. Values stay encoded: a block holds only a piece of one.
"""

import struct
from dataclasses import dataclass
from enum import IntEnum

from meterseal.dlms._axdr import read_value
from meterseal.dlms._wire import Reader, Unacceptable, counted

HIGH_PRIORITY = 0x80
CONFIRMED = 0x40
INVOKE_ID = 0x0F
REQUEST_HEAD = 13
"""The bytes of a whole request before its value."""
BLOCK_HEAD = 21
"""The most bytes that come before the data of a block."""

_TO_RESPONSE = 4
_SERVICE_ERROR = 0x0E
_EXCEPTION = 0xD8
_TARGET = struct.Struct(">H6sB")


class Service(IntEnum):
    GET = 0xC0
    SET = 0xC1
    ACTION = 0xC3


class Result(IntEnum):
    """Data-Access-Result and Action-Result."""

    SUCCESS = 0
    HARDWARE_FAULT = 1
    TEMPORARY_FAILURE = 2
    READ_WRITE_DENIED = 3
    OBJECT_UNDEFINED = 4
    OBJECT_CLASS_INCONSISTENT = 9
    OBJECT_UNAVAILABLE = 11
    TYPE_UNMATCHED = 12
    SCOPE_OF_ACCESS_VIOLATED = 13
    DATA_BLOCK_UNAVAILABLE = 14
    LONG_TRANSFER_ABORTED = 15
    NO_LONG_TRANSFER_IN_PROGRESS = 16
    LONG_SET_ABORTED = 17
    NO_LONG_SET_IN_PROGRESS = 18
    DATA_BLOCK_NUMBER_INVALID = 19
    OTHER_REASON = 250


class Objection(IntEnum):
    """The service-error of an ExceptionResponse."""

    OPERATION_NOT_POSSIBLE = 1
    SERVICE_NOT_SUPPORTED = 2
    OTHER_REASON = 3
    PDU_TOO_LONG = 4
    DECIPHERING_ERROR = 5
    INVOCATION_COUNTER_ERROR = 6


def word(names: type[IntEnum], code: int) -> str:
    """A code as the `reason` of a refusal."""
    try:
        return names(code).name.lower().replace("_", "-")
    except ValueError:
        return "other-reason"


@dataclass(frozen=True)
class Target:
    class_id: int
    name: bytes
    index: int
    """The attribute or the method."""

    def encode(self) -> bytes:
        return _TARGET.pack(self.class_id, self.name, self.index)

    def __str__(self) -> str:
        return f"{self.class_id}/{self.index} of {'.'.join(map(str, self.name))}"


@dataclass(frozen=True)
class Block:
    last: bool
    number: int

    def encode(self) -> bytes:
        return bytes([self.last]) + self.number.to_bytes(4)


@dataclass(frozen=True)
class Request:
    service: Service
    invoke: int
    target: Target | None
    """None in every block but the first."""
    data: bytes = b""
    block: Block | None = None
    selection: bytes = b""

    def encode(self) -> bytes:
        is_action = self.service == Service.ACTION
        head = self.target.encode() if self.target else b""
        if self.target and not is_action:
            head += _optional(self.selection)
        if self.block is None:
            kind, body = 1, _optional(self.data) if is_action else self.data
        else:
            first, later = (4, 6) if is_action else (2, 3)
            kind, body = first if self.target else later, self.block.encode() + counted(self.data)
        return bytes([self.service, kind, self.invoke]) + head + body


@dataclass(frozen=True)
class NextRequest:
    """The client has block `number` of a response, and asks for the next."""

    service: Service
    invoke: int
    number: int

    def encode(self) -> bytes:
        return bytes([self.service, 2, self.invoke]) + self.number.to_bytes(4)


@dataclass(frozen=True)
class Response:
    service: Service
    invoke: int
    result: int = Result.SUCCESS
    data: bytes = b""
    block: Block | None = None

    def encode(self) -> bytes:
        kind, result = 1, bytes([self.result])
        if self.service == Service.SET:
            kind, body = (3, result + self.block.number.to_bytes(4)) if self.block else (1, result)
        elif self.service == Service.GET:
            body = b"\x01" + result if self.result else b"\x00" + (counted(self.data) if self.block else self.data)
            if self.block:
                kind, body = 2, self.block.encode() + body
        elif self.block:
            kind, body = 2, self.block.encode() + counted(self.data)
        else:
            body = result + _optional(self.data and b"\x00" + self.data)
        return bytes([self.service + _TO_RESPONSE, kind, self.invoke]) + body


@dataclass(frozen=True)
class NextResponse:
    """The server has block `number` of a request, and asks for the next."""

    service: Service
    invoke: int
    number: int

    def encode(self) -> bytes:
        kind = 4 if self.service == Service.ACTION else 2
        return bytes([self.service + _TO_RESPONSE, kind, self.invoke]) + self.number.to_bytes(4)


@dataclass(frozen=True)
class ExceptionResponse:
    state: int
    """1 is service-not-allowed, 2 service-unknown."""
    objection: int
    counter: int | None = None

    def encode(self) -> bytes:
        tail = b"" if self.counter is None else self.counter.to_bytes(4)
        return bytes([_EXCEPTION, self.state, self.objection]) + tail


@dataclass(frozen=True)
class ServiceError:
    """ConfirmedServiceError."""

    service: int
    category: int
    code: int

    def encode(self) -> bytes:
        return bytes([_SERVICE_ERROR, self.service, self.category, self.code])

    def __str__(self) -> str:
        known = {
            (0, 6): "deciphering error",
            (6, 1): "the DLMS version is too low",
            (6, 2): "incompatible conformance",
            (6, 3): "the PDU size is too short",
        }
        return known.get((self.category, self.code), f"service error {self.category}/{self.code}")


def _optional(data: bytes) -> bytes:
    return b"\x01" + data if data else b"\x00"


def _read_block(reader: Reader) -> Block:
    return Block(bool(reader.byte()), reader.number(4))


def _unsupported(apdu: bytes) -> Unacceptable:
    return Unacceptable(f"the APDU {apdu[:2].hex().upper()} is not supported here")


def parse_request(apdu: bytes) -> Request | NextRequest:
    reader = Reader(apdu, "the request")
    tag, kind, invoke = reader.take(3)
    request: Request | NextRequest
    match tag, kind:
        case Service.GET | Service.ACTION, 2:
            request = NextRequest(Service(tag), invoke, reader.number(4))
        case (Service.SET, 3) | (Service.ACTION, 6):
            block = _read_block(reader)
            request = Request(Service(tag), invoke, None, reader.counted(), block)
        case (Service.GET, 1) | (Service.SET, 1 | 2) | (Service.ACTION, 1 | 4):
            request = _read_first(reader, Service(tag), invoke, in_blocks=kind != 1)
        case _:
            raise _unsupported(apdu)
    reader.end()
    return request


def _read_first(reader: Reader, service: Service, invoke: int, in_blocks: bool) -> Request:
    target, selection = Target(*_TARGET.unpack(reader.take(_TARGET.size))), b""
    if service != Service.ACTION and reader.byte():
        start = reader.at
        reader.byte()
        read_value(reader)
        selection = reader.data[start : reader.at]
    if in_blocks:
        block = _read_block(reader)
        return Request(service, invoke, target, reader.counted(), block, selection)
    has_value = service == Service.SET or (service == Service.ACTION and reader.left and reader.byte())
    return Request(service, invoke, target, reader.take(reader.left or 1) if has_value else b"", None, selection)


def parse_error(apdu: bytes) -> ExceptionResponse | ServiceError | None:
    """None if the APDU is neither."""
    if not apdu or apdu[0] not in (_SERVICE_ERROR, _EXCEPTION):
        return None
    reader = Reader(apdu, "the error reply")
    if reader.byte() == _SERVICE_ERROR:
        return ServiceError(*reader.take(3))
    return ExceptionResponse(reader.byte(), reader.byte(), reader.number(4) if reader.left >= 4 else None)


def parse_response(apdu: bytes) -> Response | NextResponse:
    reader = Reader(apdu, "the response")
    tag, kind, invoke = reader.take(3)
    tag -= _TO_RESPONSE
    result, data, block = 0, b"", None
    match tag, kind:
        case (Service.SET, 2) | (Service.ACTION, 4):
            number = reader.number(4)
            reader.end()
            return NextResponse(Service(tag), invoke, number)
        case Service.GET, 1 | 2:
            block = _read_block(reader) if kind == 2 else None
            if reader.byte():
                result = reader.byte()
            else:
                data = reader.counted() if block else reader.take(reader.left or 1)
        case Service.SET, 1 | 3:
            result = reader.byte()
            block = Block(True, reader.number(4)) if kind == 3 else None
        case Service.ACTION, 1:
            result = reader.byte()
            if reader.left and reader.byte():
                if reader.byte():
                    inner = reader.byte()
                    result = result or inner
                else:
                    data = reader.rest()
        case Service.ACTION, 2:
            block, data = _read_block(reader), reader.counted()
        case _:
            raise _unsupported(apdu)
    reader.end()
    return Response(Service(tag), invoke, result, data, block)
