"""The meter's end: bytes in, calls to a Device, bytes out. It checks the form of a request, and the Device the rest."""

from datetime import datetime
from typing import Protocol

from meterseal._errors import InputError, Refused
from meterseal._layout import decode
from meterseal._typed import Number, number
from meterseal.dlt645._formats import MOMENT
from meterseal.dlt645._frame import (
    ABNORMAL,
    BROADCAST,
    MORE,
    REPLY,
    Frame,
    FrameReader,
    Function,
    di_from_wire,
    require_own_address,
    reverse_fields,
    selects,
)
from meterseal.dlt645._items import Item, find_item
from meterseal.dlt645.security import (
    ENCRYPTED,
    MAC_SIZE,
    OPERATIONS,
    WITH_MAC,
    DeviceError,
    Err,
    Serr,
    reverse_control,
    split_credentials,
)

_MOST_READ = 200  # the data of one reply to a read, with its DI and sequence number
_FIRST_PART = _MOST_READ - 4
_LATER_PART = _MOST_READ - 5
_SERR = {"mac": Serr.ESAM, "count-repeated": Serr.REPEATED, "count-wrong": Serr.COUNT}


class Device(Protocol):
    """What a meter implements. All bytes are in natural order. A method refuses by raising DeviceError.

    A subclass refuses whatever it does not override.
    """

    @property
    def address(self) -> Number:
        """The number that the meter answers to."""

    def read(self, di: int) -> bytes:
        """The value of an item."""
        raise DeviceError(Err.NO_DATA)

    def write(self, di: int, level: int, password: bytes, operator: bytes, value: bytes, mac: bytes) -> None:
        """`level` is PA, and may not suit the item. With PA 98 `value` is ciphertext. Only 98 and 99 have a `mac`."""
        raise DeviceError(Err.OTHER)

    def control(self, level: int, password: bytes, operator: bytes, data: bytes) -> None:
        """`data` is command, reserved byte and deadline, year first; with PA 98, their ciphertext and its MAC."""
        raise DeviceError(Err.OTHER)

    def security(self, di: int, operator: bytes, request: bytes) -> bytes:
        """One operation of control 03. The request has the length of its layout. The reply has no DI."""
        raise DeviceError(Serr.OTHER)

    def set_time(self, time: datetime) -> None:
        """A time broadcast, which is never answered."""

    def set_address(self, address: str) -> None:
        """Take a new address."""
        raise DeviceError(Err.OTHER)


class Responder:
    """Answers for a Device on one line. Call it with the bytes that came, and send what it returns."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._reader = FrameReader()
        self._long_read = (b"", b"")  # the DI and what the first frame left over, so that all parts are of one moment

    def __call__(self, data: bytes) -> bytes:
        replies = (self._answer(frame) for frame in self._reader.feed(data))
        return b"".join(reply.encode() for reply in replies if reply)

    @property
    def _address(self) -> str:
        address = self._device.address
        return address if isinstance(address, str) and len(address) == 12 else number(address, "device's address")

    def _answer(self, request: Frame) -> Frame | None:
        is_time = request.control == Function.SET_TIME
        is_ours = is_time if request.address == BROADCAST else selects(request.address, self._address)
        if request.control & REPLY or not is_ours:
            return None
        try:
            data, more = self._carry_out(request.control, request.data)
            reply = Frame(self._address, request.control | REPLY | MORE * more, data)
        except DeviceError as error:
            reply = self._refusal(request.control, error.flags)
        except Refused as error:  # from an ESAM, which the device let through
            reply = self._refusal(request.control, _SERR.get(error.reason, Serr.OTHER))
        except InputError:
            reply = self._refusal(request.control, Err.OTHER)
        return None if is_time else reply

    def _refusal(self, control: int, flags: Err | Serr) -> Frame:
        """The two error words give their bits different meanings, so one is never sent as the other."""
        if control == Function.SECURITY:
            data = (flags if isinstance(flags, Serr) else Serr.OTHER).to_bytes(2, "little")
        elif isinstance(flags, Serr):
            data = bytes([Err.UNAUTHORISED if flags & (Serr.ESAM | Serr.AUTHENTICATION) else Err.OTHER])
        else:
            data = bytes([flags])
        return Frame(self._address, control & ~MORE | REPLY | ABNORMAL, data)

    def _carry_out(self, control: int, data: bytes) -> tuple[bytes, bool]:
        """The data of the reply, and whether more follows."""
        match control, len(data):
            case Function.READ, 4:
                return self._read(data)
            case Function.READ_MORE, 5:
                return self._read_more(data[:4], data[4])
            case Function.READ_ADDRESS, 0:
                return bytes.fromhex(self._address)[::-1], False
            case Function.SECURITY, _:
                return self._security(data), False
            case Function.WRITE, _:
                self._write(data)
            case Function.CONTROL, _:
                level, password, operator = split_credentials(data[:8])
                self._device.control(level, password, operator, reverse_control(level, data[8:]))
            case Function.WRITE_ADDRESS, 6:
                self._device.set_address(require_own_address(data[::-1].hex()))
            case Function.SET_TIME, 6:
                self._device.set_time(decode(MOMENT, data[::-1], "time"))
            case _:
                raise DeviceError(Err.OTHER)
        return b"", False

    def _read(self, di: bytes) -> tuple[bytes, bool]:
        self._long_read = (b"", b"")
        item = _item(di)
        value = item.to_wire(self._device.read(item.di))
        self._long_read = (di, value[_FIRST_PART:])
        return di + value[:_FIRST_PART], len(value) > _FIRST_PART

    def _read_more(self, di: bytes, sequence: int) -> tuple[bytes, bool]:
        read, rest = self._long_read
        start = (sequence - 1) * _LATER_PART
        if di != read or not 0 <= start < len(rest):
            raise DeviceError(Err.NO_DATA)
        return di + rest[start : start + _LATER_PART] + bytes([sequence]), len(rest) > start + _LATER_PART

    def _write(self, data: bytes) -> None:
        level, password, operator = split_credentials(data[4:12])
        item, value, mac = _item(data), data[12:], b""
        if level in (WITH_MAC, ENCRYPTED):
            value, mac = value[:-MAC_SIZE], value[-MAC_SIZE:]
        if not value:
            raise DeviceError(Err.OTHER)
        natural = value[::-1] if level == ENCRYPTED else item.from_wire(value)
        self._device.write(item.di, level, password, operator, natural, mac[::-1])

    def _security(self, data: bytes) -> bytes:
        di, operator = di_from_wire(data), reverse_fields(data[4:8], [4], "the operator code")
        if di not in OPERATIONS:
            raise DeviceError(Serr.OTHER)
        request = OPERATIONS[di].reverse_request(data[8:])
        return data[:4] + OPERATIONS[di].reverse_reply(self._device.security(di, operator, request), request)


def _item(data: bytes) -> Item:
    item = find_item(di_from_wire(data))
    if item is None:
        raise DeviceError(Err.NO_DATA)
    return item
