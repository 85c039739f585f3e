"""The security supplement: the DIs of control 03 and their layouts, which a `Device` parses and builds."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Annotated, NamedTuple, Self

from construct import Bytes, Int16ub

from meterseal._errors import Refused
from meterseal._layout import WORD, Layout, bcd, digits
from meterseal.dlt645._frame import reverse_fields

__all__ = [
    "AUTHENTICATE",
    "ENCRYPTED",
    "END_AUTHENTICATION",
    "KEY_CONTROL",
    "KEY_MASTER",
    "KEY_PARAMETER",
    "KEY_REMOTE_AUTH",
    "MAC_SIZE",
    "OPEN",
    "OPERATIONS",
    "PROVE",
    "READ_BACK",
    "RECHARGE",
    "SET_TIME_LIMIT",
    "STATUS",
    "WITH_MAC",
    "Authenticate",
    "Authenticated",
    "Ended",
    "KeyUpdate",
    "Operation",
    "Proof",
    "Prove",
    "ReadBack",
    "Recharge",
    "Status",
    "TimeLimit",
    "reverse_control",
    "split_credentials",
]

AUTHENTICATE = 0x070000FF
SET_TIME_LIMIT = 0x070001FF
END_AUTHENTICATION = 0x070002FF
OPEN = 0x070101FF
RECHARGE = 0x070102FF
KEY_CONTROL = 0x070201FF
KEY_PARAMETER = 0x070202FF
KEY_REMOTE_AUTH = 0x070203FF
KEY_MASTER = 0x070204FF
READ_BACK = 0x078001FF
STATUS = 0x078102FF
PROVE = 0x07F001FF
"""These are the `di` of `Device.security`. `OPERATIONS` has the layouts of each."""

WITH_MAC, ENCRYPTED = 0x99, 0x98
"""The values of PA that replace the password by a MAC."""

MAC_SIZE = 4
_WALLET_FILE = 1


class Control(IntEnum):
    """The first byte of a control 1C command."""

    TRIP = 0x1A
    ALLOW_CLOSE = 0x1B
    ALARM = 0x2A
    ALARM_OFF = 0x2B
    KEEP_POWER = 0x3A
    KEEP_POWER_OFF = 0x3B


class Err(IntFlag):
    """The error byte of every control but 03."""

    OTHER = 0x01
    NO_DATA = 0x02
    UNAUTHORISED = 0x04
    BAUD = 0x08
    ZONES = 0x10
    PERIODS = 0x20
    TARIFFS = 0x40


class Serr(IntFlag):
    """The error word of control 03."""

    OTHER = 0x01
    REPEATED = 0x02
    ESAM = 0x04
    AUTHENTICATION = 0x08
    CUSTOMER = 0x10
    COUNT = 0x20
    HOARDING = 0x40


# By name, because the members of the two words are equal as numbers.
_MEANINGS = {
    "OTHER": "the meter cannot carry out the request",
    "NO_DATA": "the meter has no such data",
    "UNAUTHORISED": "the password or MAC is wrong, or the request is not authorised",
    "BAUD": "the meter cannot change its baud rate",
    "ZONES": "there are too many zones in the year",
    "PERIODS": "there are too many periods in the day",
    "TARIFFS": "there are too many tariffs",
    "REPEATED": "the meter already has this recharge",
    "ESAM": "the meter's ESAM did not accept the MAC or the cryptogram",
    "AUTHENTICATION": "the authentication failed or has run out",
    "CUSTOMER": "the customer number is not the meter's",
    "COUNT": "the purchase count is not the meter's next one",
    "HOARDING": "the balance would pass the hoarding limit",
}


class DeviceError(Refused):
    """A meter's refusal. A Device raises it to refuse, and the Client raises it when a meter has refused."""

    def __init__(self, flags: Err | Serr) -> None:
        names = [name for name, flag in type(flags).__members__.items() if flag in flags] or ["OTHER"]
        super().__init__("; ".join(_MEANINGS[name] for name in names), names[0].lower().replace("_", "-"))
        self.flags = flags

    def __reduce__(self) -> tuple[type[Self], tuple[Err | Serr]]:
        return type(self), (self.flags,)


@dataclass(frozen=True)
class Authenticate(Layout):
    cryptogram: Annotated[bytes, Bytes(8)]
    random1: Annotated[bytes, Bytes(8)]
    factor: Annotated[bytes, Bytes(8)]


@dataclass(frozen=True)
class Authenticated(Layout):
    random2: Annotated[bytes, Bytes(4)]
    serial: Annotated[bytes, Bytes(8)]


@dataclass(frozen=True)
class TimeLimit(Layout):
    minutes: Annotated[int, bcd(2)]
    mac: Annotated[bytes, Bytes(MAC_SIZE)]


@dataclass(frozen=True)
class Ended(Layout):
    customer: Annotated[str, digits(6)]
    balance: Annotated[int, WORD]
    count: Annotated[int, WORD]
    key_information: Annotated[bytes, Bytes(4)]


@dataclass(frozen=True)
class Recharge(Layout):
    amount: Annotated[int, WORD]
    count: Annotated[int, WORD]
    mac1: Annotated[bytes, Bytes(MAC_SIZE)]
    customer: Annotated[str, digits(6)]
    mac2: Annotated[bytes, Bytes(MAC_SIZE)]


@dataclass(frozen=True)
class KeyUpdate(Layout):
    information_and_mac: Annotated[bytes, Bytes(4 + MAC_SIZE)]
    block: Annotated[bytes, Bytes(32)]


@dataclass(frozen=True)
class ReadBack(Layout):
    """It travels as one field, so the wire has the length first and the directory last."""

    directory: Annotated[int, Int16ub]
    file: Annotated[int, Int16ub]
    offset: Annotated[int, Int16ub]
    length: Annotated[int, Int16ub]


@dataclass(frozen=True)
class Status(Layout):
    balance: Annotated[int, WORD]
    balance_mac: Annotated[bytes, Bytes(MAC_SIZE)]
    count: Annotated[int, WORD]
    count_mac: Annotated[bytes, Bytes(MAC_SIZE)]
    customer: Annotated[str, digits(6)]
    key_information: Annotated[bytes, Bytes(4)]


@dataclass(frozen=True)
class Prove(Layout):
    """Our own addition, which needs no authentication."""

    nonce: Annotated[bytes, Bytes(8)]
    subject: Annotated[int, WORD]


@dataclass(frozen=True)
class Proof(Layout):
    """The subject and its value are the meter's word. The rest is the ESAM's own."""

    subject: Annotated[int, WORD]
    value: Annotated[bytes, Bytes(32)]
    balance: Annotated[int, WORD]
    count: Annotated[int, WORD]
    key_versions: Annotated[bytes, Bytes(11)]
    meter_number: Annotated[str, digits(6)]
    mac: Annotated[bytes, Bytes(MAC_SIZE)]


def _sizes(layout: type[Layout] | None) -> list[int]:
    if layout is None:
        return []
    return [layout.span()[1]] if layout is ReadBack else [layout.span(name)[1] for name in layout._fields]


class Operation(NamedTuple):
    """What control 03 carries for one DI. Reversing is its own inverse, so each method serves both directions."""

    name: str
    request: type[Layout] | None
    reply: type[Layout] | None

    def reverse_request(self, data: bytes) -> bytes:
        return reverse_fields(data, _sizes(self.request), f"the {self.name} request")

    def reverse_reply(self, data: bytes, request: bytes) -> bytes:
        """`request` is in natural order. It says what follows the reply's layout in a read-back."""
        sizes = _sizes(self.reply)
        if self.request is ReadBack:
            asked = ReadBack.parse(request)
            wallet = (asked.file, asked.length) == (_WALLET_FILE, 8)
            sizes += [4, MAC_SIZE, 4, MAC_SIZE] if wallet else [asked.length, MAC_SIZE]
        return reverse_fields(data, sizes, f"the {self.name} reply")


OPERATIONS = {
    AUTHENTICATE: Operation("authentication", Authenticate, Authenticated),
    SET_TIME_LIMIT: Operation("authentication time limit", TimeLimit, None),
    END_AUTHENTICATION: Operation("end of authentication", None, Ended),
    OPEN: Operation("account opening", Recharge, None),
    RECHARGE: Operation("recharge", Recharge, None),
    KEY_CONTROL: Operation("control key update", KeyUpdate, None),
    KEY_PARAMETER: Operation("parameter key update", KeyUpdate, None),
    KEY_REMOTE_AUTH: Operation("remote authentication key update", KeyUpdate, None),
    KEY_MASTER: Operation("master key update", KeyUpdate, None),
    READ_BACK: Operation("read-back", ReadBack, ReadBack),
    STATUS: Operation("status query", None, Status),
    PROVE: Operation("proof query", Prove, Proof),
}


def reverse_control(level: int, data: bytes) -> bytes:
    """Ciphertext and MAC travel as one field. In the clear, the fields are command, reserved byte and deadline."""
    return reverse_fields(data, [16 + MAC_SIZE] if level == ENCRYPTED else [1, 1, 6], "a control command")


def split_credentials(wire: bytes) -> tuple[int, bytes, bytes]:
    """PA, password and operator code, from their eight bytes in a write or a control command."""
    natural = reverse_fields(wire, [1, 3, 4], "the password and operator code")
    return natural[0], natural[1:4], natural[4:]
