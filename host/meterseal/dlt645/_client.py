"""The master's end. One request is on the line at a time, and none is ever sent twice: only the caller knows
whether that is safe.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from time import monotonic
from typing import Any, Self

from meterseal._errors import InputError, LinkError
from meterseal._layout import encode
from meterseal._typed import Number, number
from meterseal.dlt645._formats import MOMENT
from meterseal.dlt645._frame import (
    ABNORMAL,
    BROADCAST,
    MORE,
    REPLY,
    WILDCARD,
    Frame,
    FrameReader,
    Function,
    di_to_wire,
    require_own_address,
    reverse_fields,
    selects,
)
from meterseal.dlt645._items import find_item
from meterseal.dlt645.security import (
    ENCRYPTED,
    MAC_SIZE,
    OPERATIONS,
    READ_BACK,
    WITH_MAC,
    DeviceError,
    Err,
    Serr,
    reverse_control,
)
from meterseal.link import Link, open_link

_MOST_FOLLOW_UPS = 255  # the sequence number is one byte
_MOST_STALE_READS = 64  # a line that never falls silent must not hold a request back for ever


class Client:
    """Talks to one meter. All bytes are in natural order; the data of a DI that is not known here is one field.

    A refusal raises DeviceError. Silence for `timeout` seconds, or a reply that makes no sense, raises LinkError.
    """

    def __init__(
        self, link: Link, address: Number = WILDCARD, *, operator: bytes = bytes(4), timeout: float = 3.0
    ) -> None:
        self.address = _address(address)
        self.operator = operator
        self.timeout = timeout
        self._link = link
        self._owns_link = False

    @classmethod
    def open(cls, name: str, address: Number = WILDCARD, *, operator: bytes = bytes(4), timeout: float = 3.0) -> Self:
        """A client with a line of its own: `tcp:HOST:PORT` or `serial:PORT[,BAUD[,8E1]]`."""
        address = _address(address)  # a wrong address must not leave a line open
        client = cls(open_link(name), address, operator=operator, timeout=timeout)
        client._owns_link = True
        return client

    def close(self) -> None:
        """Close the line, if `open` opened it."""
        if self._owns_link:
            self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def read(self, di: int) -> bytes:
        step, head = _step("reading", di), di_to_wire(di)
        reply = self._ask(step, Frame(self.address, Function.READ, head), head=head)
        value, sequence = reply.data[4:], 0
        while reply.control & MORE:
            sequence += 1
            if sequence > _MOST_FOLLOW_UPS:
                raise LinkError(f"{step}: the meter keeps announcing more data")
            tail = bytes([sequence])
            reply = self._ask(step, Frame(self.address, Function.READ_MORE, head + tail), head=head, tail=tail)
            value += reply.data[4:-1]
        with _meter_at_fault(step):
            return _reverse_value(di, value)

    def read_value(self, di: int) -> Any:
        """An item as a number in its unit, a string of digits, a time, or a tuple of these."""
        item = find_item(di)
        if item is None:
            raise InputError(f"the format of item {di:08X} is not known; read it as bytes")
        natural = self.read(di)
        with _meter_at_fault(_step("reading", di)):
            return item.parse(natural)

    def read_address(self) -> str:
        """The address of the only meter on the line."""
        step = "reading the address"
        reply = self._ask(step, Frame(WILDCARD, Function.READ_ADDRESS))
        with _meter_at_fault(step):
            return reverse_fields(reply.data, [6], "an address").hex().upper()

    def write_address(self, address: Number) -> None:
        """Give the meter a new address, and follow it there."""
        address = address if isinstance(address, str) else number(address, "address")
        request = Frame(self.address, Function.WRITE_ADDRESS, bytes.fromhex(require_own_address(address))[::-1])
        self._ask("writing the address", request, new_address=address)
        if self.address != WILDCARD:
            self.address = address

    def broadcast_time(self, time: datetime) -> None:
        """Offer the time to every meter on the line. None of them answers."""
        self._link.send(Frame(BROADCAST, Function.SET_TIME, encode(MOMENT, time, "time")[::-1]).encode())

    def write(self, di: int, level: int, value: bytes, mac: bytes = b"", password: bytes = bytes(3)) -> None:
        """`level` is PA: 0x99 for a value and MAC, 0x98 for ciphertext and MAC, 2 or 4 for a value and password."""
        credentials = self._credentials(level, password)
        mac = reverse_fields(mac, [MAC_SIZE * (level in (WITH_MAC, ENCRYPTED))], f"the MAC of PA {level:02X}")
        value = value[::-1] if level == ENCRYPTED else _reverse_value(di, value)
        self._ask(_step("writing", di), Frame(self.address, Function.WRITE, di_to_wire(di) + credentials + value + mac))

    def control(self, level: int, data: bytes, password: bytes = bytes(3)) -> None:
        """`data` is command, reserved byte and deadline, year first; with PA 98, their ciphertext and its MAC."""
        wire = self._credentials(level, password) + reverse_control(level, data)
        self._ask("sending the control command", Frame(self.address, Function.CONTROL, wire))

    def security(self, di: int, request: bytes = b"") -> bytes:
        """One operation of control 03. The reply comes without its DI."""
        operation, head = OPERATIONS.get(di), di_to_wire(di)
        step = f"{operation.name if operation else 'security operation'} ({di:08X})"
        wire = operation.reverse_request(request) if operation else request[::-1]
        frame = Frame(self.address, Function.SECURITY, head + self._operator() + wire)
        reply = self._ask(step, frame, head=head + wire if di == READ_BACK else head).data[4:]
        with _meter_at_fault(step):
            return operation.reverse_reply(reply, request) if operation else reply[::-1]

    def _operator(self) -> bytes:
        return reverse_fields(self.operator, [4], "the operator code")

    def _credentials(self, level: int, password: bytes) -> bytes:
        if not 0 <= level <= 0xFF:
            raise InputError(f"the level {level} is not a byte")
        return bytes([level]) + reverse_fields(password, [3], "the password") + self._operator()

    def _ask(self, step: str, request: Frame, head: bytes = b"", tail: bytes = b"", new_address: str = "") -> Frame:
        """The reply to a request. `head` and `tail` are what its data must repeat, and tell it from a late one."""
        try:
            for frame in self._frames_after(request):
                is_meter = selects(request.address, frame.address) or frame.address == new_address
                if not is_meter or frame.control & ~(ABNORMAL | MORE) != request.control | REPLY:
                    continue
                if frame.control & ABNORMAL:
                    word = Serr if request.control == Function.SECURITY else Err
                    raise DeviceError(word(int.from_bytes(frame.data[:2], "little")))
                if frame.data.startswith(head) and frame.data[len(head) :].endswith(tail):
                    return frame
        except LinkError as error:
            raise LinkError(f"{step}: {error}") from error
        meter = "any meter" if request.address == WILDCARD else f"meter {request.address}"
        raise LinkError(f"{step}: no reply from {meter} within {self.timeout:g} s; check the address and the line")

    def _frames_after(self, request: Frame) -> Iterator[Frame]:
        # A refusal, or the reply to a write, does not say what it answers. So what came before the request must go.
        for _ in range(_MOST_STALE_READS):
            if not self._link.receive(0):
                break
        self._link.send(request.encode())
        reader, left = FrameReader(), self.timeout
        deadline = monotonic() + left
        while left >= 0 and (data := self._link.receive(left)):
            yield from reader.feed(data)
            left = deadline - monotonic()


def _step(verb: str, di: int) -> str:
    item = find_item(di)
    return f"{verb} {di:08X} ({item.name})" if item else f"{verb} {di:08X}"


def _reverse_value(di: int, data: bytes) -> bytes:
    item = find_item(di)
    return item.to_wire(data) if item else data[::-1]


@contextmanager
def _meter_at_fault(step: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise LinkError(f"{step}: the meter's reply is malformed: {error}") from error


def _address(given: Number) -> str:
    return Frame(given if isinstance(given, str) else number(given, "address"), Function.READ).address
