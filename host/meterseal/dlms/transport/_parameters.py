"""What SNRM proposes and UA settles: 81, 80, length, and then identifier, length and value for each parameter."""

from dataclasses import dataclass
from typing import Self

from meterseal._errors import InputError

MOST_INFO = 2030
MOST_WINDOW = 7

_LEAST_INFO = 32
_GROUP = b"\x81\x80"
_FIELDS = {5: "send_info", 6: "receive_info", 7: "send_window", 8: "receive_window"}


@dataclass(frozen=True)
class HdlcParameters:
    """The longest information fields and the windows, as their sender sees them. The defaults are the standard's."""

    send_info: int = 128
    receive_info: int = 128
    send_window: int = 1
    receive_window: int = 1

    @classmethod
    def both_ways(cls, max_info: int, window: int) -> Self:
        if not _LEAST_INFO <= max_info <= MOST_INFO:
            raise InputError(f"an HDLC information field has {_LEAST_INFO} to {MOST_INFO} bytes, not {max_info}")
        if not 1 <= window <= MOST_WINDOW:
            raise InputError(f"an HDLC window has 1 to {MOST_WINDOW} frames, not {window}")
        return cls(max_info, max_info, window, window)

    def agree(self, peer: "HdlcParameters") -> "HdlcParameters":
        return HdlcParameters(
            min(self.send_info, peer.receive_info),
            min(self.receive_info, peer.send_info),
            min(self.send_window, peer.receive_window),
            min(self.receive_window, peer.send_window),
        )

    def encode(self) -> bytes:
        body = b""
        for identifier, name in _FIELDS.items():
            value: int = getattr(self, name)
            size = 4 if name.endswith("window") else 1 if value <= 0xFF else 2
            body += bytes([identifier, size]) + value.to_bytes(size)
        return _GROUP + bytes([len(body)]) + body

    @classmethod
    def parse(cls, information: bytes) -> Self:
        """Missing parameters get their defaults, and unknown ones are skipped."""
        if information and (len(information) < 3 or not information.startswith(_GROUP)):
            raise InputError("the HDLC parameters do not start with 81 80 and a length")
        values, rest = {}, information[3:]
        while rest:
            if len(rest) < 2 or len(rest) < 2 + rest[1]:
                raise InputError("an HDLC parameter is cut short")
            if rest[0] in _FIELDS:
                values[_FIELDS[rest[0]]] = int.from_bytes(rest[2 : 2 + rest[1]])
            rest = rest[2 + rest[1] :]
        if 0 in values.values():
            raise InputError("an HDLC parameter is zero")
        return cls(**values)
