"""How the remote commands of 7.3.2 map onto the ESAM. The meter and the master station both go by this."""

import hashlib
from dataclasses import dataclass
from typing import Annotated

from construct import BytesInteger

from meterseal._layout import BYTE, Layout, bcd, digits
from meterseal.esam._files import File
from meterseal.esam.files import PARAMETER_UPDATES, PARAMETERS, READ_BACK_HEADER, REMOTE_KEYS, TARIFFS
from meterseal.esam.layouts import FRAME_HEADER, TARIFF_COUNT, EsamParameters
from meterseal.keys import Role

__all__ = [
    "ALARM",
    "BILLS",
    "BY_PASSWORD",
    "CUSTOMER_HEADER",
    "FIELD_DIS",
    "FILES",
    "FIRST_CLASS",
    "KEEP_POWER",
    "KEY_DIS",
    "KEY_IDS",
    "KEY_INFORMATION_HEADER",
    "LONGEST_READ_BACK",
    "OPENED",
    "STATE",
    "TARIFF_DIS",
    "TARIFF_SETS",
    "TIME_LIMIT_HEADER",
    "TRIPPED",
    "MeterState",
    "proof_value",
    "read_back_header",
    "update_file",
]

Place = tuple[File, int, int]

FIELD_DIS = {
    "switch_time": 0x04000108,
    "ct_ratio": 0x04000306,
    "pt_ratio": 0x04000307,
    "customer": 0x0400040E,
    "alarm1": 0x04001001,
    "alarm2": 0x04001002,
}
"""The DI of each field of file 2 that a master can write."""
TARIFF_DIS = (0x04050100, 0x04050200)
"""For each set of tariffs, the DI before that of its first price."""
FIRST_CLASS: dict[int, Place] = {
    **{di: (PARAMETERS, *EsamParameters.place(name)) for name, di in FIELD_DIS.items()},
    **{
        base + 1 + index: (file, FRAME_HEADER + 4 * index, 4)
        for base, file in zip(TARIFF_DIS, TARIFFS, strict=True)
        for index in range(TARIFF_COUNT)
    },
}
"""The parameters that live in the ESAM: file, offset and length, by DI."""

KEY_IDS = {
    Role.PARAMETER: 1,
    Role.CONTROL: 2,
    Role.REMOTE_AUTH: 3,
    Role.MASTER: 4,
    Role.FILE_WRITE: 5,
    Role.FILE_READ: 6,
}
"""The third byte of the remote key information."""
KEY_DIS = {1: 0x070202FF, 2: 0x070201FF, 3: 0x070203FF, 4: 0x070204FF, 5: 0x070204FF, 6: 0x070204FF}
"""The operation that carries each of those keys."""

CUSTOMER_HEADER = PARAMETERS.write_header(*EsamParameters.place("customer"))
TIME_LIMIT_HEADER = PARAMETERS.write_header(*EsamParameters.place("authentication_minutes"))
KEY_INFORMATION_HEADER = REMOTE_KEYS.write_header(0, REMOTE_KEYS.size)
"""These three are the headers that the MACs of control 03 cover."""
LONGEST_READ_BACK = 184
"""What fits one frame, beside the DI, the request and the MAC."""


def update_file(di: int) -> File:
    """6.1: where a parameter of the second class is decrypted."""
    return PARAMETER_UPDATES[(di >> 16 & 0xFF) % len(PARAMETER_UPDATES)]


def read_back_header(offset: int, length: int) -> bytes:
    """The header that a read-back's MAC covers. Its Lc counts the MAC and the factor."""
    return READ_BACK_HEADER + bytes([offset, length + 12])


STATE, TARIFF_SETS, FILES = 0, (1, 2), 0x100
"""What a proof can be about, beside a DI: the `MeterState`, a set of prices as billed, and `FILES` plus a file's id."""
OPENED, TRIPPED, ALARM, KEEP_POWER, BILLS = 1, 2, 4, 8, 16
BY_PASSWORD = (0x04000301, 0x04000302, 0x04000401, 0x04000402)
"""The parameters of the third class that no money hangs on. A guarded meter takes the others as it does the second."""


@dataclass(frozen=True)
class MeterState(Layout):
    customer: Annotated[str, digits(6)]
    flags: Annotated[int, BYTE]
    authentication_minutes: Annotated[int, bcd(2)]
    wh: Annotated[int, BytesInteger(8)]
    debited: Annotated[int, BytesInteger(8)]


def proof_value(data: bytes) -> bytes:
    """As a proof holds it."""
    return data.ljust(32, b"\0") if len(data) <= 32 else hashlib.sha256(data).digest()
