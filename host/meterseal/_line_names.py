"""The names of lines: `tcp:HOST:PORT` and `serial:PORT[,BAUD[,8E1]]`."""

import re
from typing import NamedTuple

from meterseal._errors import InputError

SERIAL_DEFAULT = "2400,8E1"

_TCP = re.compile(r"tcp:(?:(?:\[([^\[\]\s\0]+)\]|([^:\[\]\s\0]+)):)?([0-9]{1,5})")
_SETTINGS = re.compile(r"([1-9][0-9]{1,6}),([5-8])([NEO])([12])")


class TcpName(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp:[{self.host}]:{self.port}" if ":" in self.host else f"tcp:{self.host}:{self.port}"


class SerialName(NamedTuple):
    port: str
    baud: int
    bits: int
    parity: str
    stop_bits: int

    def __str__(self) -> str:
        return f"serial:{self.port},{self.baud},{self.bits}{self.parity}{self.stop_bits}"


def parse_name(name: str, serial_default: str, *, listening: bool = False) -> TcpName | SerialName:
    if name.startswith("serial:"):
        port, *given = name.removeprefix("serial:").split(",")
        settings = _SETTINGS.fullmatch(",".join(given + serial_default.split(",")[len(given) :]).upper())
        if not port or not settings:
            raise InputError(f"{name!r} is no serial line; write it like serial:/dev/ttyUSB0,2400,8E1")
        return SerialName(port, int(settings[1]), int(settings[2]), settings[3], int(settings[4]))
    match = _TCP.fullmatch(name)
    if match and int(match[3]) <= 0xFFFF:
        host, number = match[1] or match[2], int(match[3])
        if listening or (host and number):
            return TcpName(host or "127.0.0.1", number)
    raise InputError(f"{name!r} is no line; write tcp:HOST:PORT (IPv6 in brackets) or serial:PORT[,BAUD[,8E1]]")
