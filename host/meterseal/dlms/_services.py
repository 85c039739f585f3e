"""GET, SET and ACTION on a server's objects, with the blocks of one association. It knows nothing of protection."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from meterseal._errors import MetersealError, Refused
from meterseal.dlms import _axdr
from meterseal.dlms._objects import CosemObject, Denied
from meterseal.dlms._wire import Unacceptable
from meterseal.dlms._xdlms import (
    BLOCK_HEAD,
    Block,
    NextRequest,
    NextResponse,
    Request,
    Response,
    Result,
    Service,
    Target,
)

MAX_REQUEST_VALUE = 1 << 16


@dataclass
class _Long:
    """A value on its way in or out. `number` is that of the last block."""

    service: Service
    data: bytearray
    target: Target | None = None
    number: int = 0


def refusal(request: Request | NextRequest, result: Result) -> Response:
    block = None
    if isinstance(request, NextRequest) and request.service == Service.GET:
        block = Block(True, request.number)
    elif isinstance(request, Request) and request.service == Service.SET:
        block = request.block
    return Response(request.service, request.invoke, result, b"", block)


class Services:
    def __init__(self, objects: Mapping[bytes, CosemObject], report: Callable[[str, str], None]) -> None:
        self._objects, self._report = objects, report
        self._long: _Long | None = None

    def serve(self, request: Request | NextRequest, room: int) -> Response | NextResponse:
        """`room` is the size of the largest plain APDU that may go back."""
        long, self._long = self._long, None  # any request but the next block ends a long transfer
        try:
            if isinstance(request, NextRequest):
                return self._next_block(request, _continued(long, request, request.number, incoming=False), room)
            return self._request(request, long, room)
        except Unacceptable as error:
            result = Result.OTHER_REASON if error.event == "too-large" else Result.TYPE_UNMATCHED
            event, detail, result = error.event, str(error), error.result if isinstance(error, Denied) else result
        except Refused as error:
            event, detail, result = "refused", str(error), Result.OTHER_REASON
        except MetersealError as error:
            event, detail, result = "fault", str(error), Result.HARDWARE_FAULT
        self._report(event, detail)
        return refusal(request, result)

    def _request(self, request: Request, long: _Long | None, room: int) -> Response | NextResponse:
        service, target, data, block = request.service, request.target, request.data, request.block
        if request.selection:
            raise Denied("selective access is not supported", "access", Result.SCOPE_OF_ACCESS_VIOLATED)
        if block:
            long = _Long(service, bytearray(), target) if target else long
            long = _continued(long, request, block.number - 1, incoming=True)
            target = long.target
        assert target is not None  # only a later block comes without one
        handler = self._find(service, target)
        if block and long:
            long.data += data
            long.number += 1
            if len(long.data) > MAX_REQUEST_VALUE:
                raise Denied(f"the value is larger than the limit of {MAX_REQUEST_VALUE:,} bytes", "too-large")
            if not block.last:
                self._long = long
                return NextResponse(service, request.invoke, block.number)
            data = bytes(long.data)
        if service == Service.SET:
            handler(_axdr.decode(data))
            return Response(service, request.invoke, block=block)
        value = handler() if service == Service.GET else handler(_axdr.decode(data) if data else None)
        data = b"" if value is None and service == Service.ACTION else _axdr.encode(value)
        if len(data) + 6 <= room:  # 6 is the head of an ACTION response, the longer of the two
            return Response(service, request.invoke, data=data)
        return self._next_block(request, _Long(service, bytearray(data)), room)

    def _next_block(self, request: Request | NextRequest, long: _Long, room: int) -> Response:
        size = room - BLOCK_HEAD
        if size < 1:
            raise Denied("the client's PDU size leaves no room for data", "too-large")
        piece = bytes(long.data[:size])
        del long.data[:size]
        long.number += 1
        self._long = long if long.data else None
        return Response(long.service, request.invoke, data=piece, block=Block(not long.data, long.number))

    def _find(self, service: Service, target: Target) -> Callable[..., Any]:
        found = self._objects.get(target.name)
        if found is None:
            result = Result.OBJECT_UNDEFINED
        elif found.class_id != target.class_id:
            result = Result.OBJECT_CLASS_INCONSISTENT
        else:
            table = (
                found.readers if service == Service.GET else found.writers if service == Service.SET else found.methods
            )
            if target.index in table:
                return table[target.index]
            exists = service != Service.ACTION and target.index in found.readers.keys() | found.writers.keys()
            result = Result.READ_WRITE_DENIED if exists else Result.OBJECT_UNDEFINED
        raise Denied(f"{service.name.lower()} {target} is not allowed", "access", result)


def _continued(long: _Long | None, request: Request | NextRequest, previous: int, incoming: bool) -> _Long:
    is_set = request.service == Service.SET
    if long is None or long.service != request.service or (long.target is not None) != incoming:
        result = Result.NO_LONG_SET_IN_PROGRESS if is_set else Result.NO_LONG_TRANSFER_IN_PROGRESS
        raise Denied("no value is being sent in blocks", "out-of-order", result)
    if previous != long.number:
        result = Result.LONG_TRANSFER_ABORTED if request.service == Service.ACTION else Result.DATA_BLOCK_NUMBER_INVALID
        raise Denied(f"block {long.number + 1} of the value was due", "out-of-order", result)
    return long
