"""What both ends of a contact card's line share: the PPS and bit rates of ISO/IEC 7816-3. No I/O."""

from typing import NamedTuple

from meterseal._iso7816 import check_byte

NULL = 0x60
PPSS = 0xFF
DEFAULT_FI = 372

# Tables 7 and 8, by the high and the low half of PPS1.
_FI = {0: 372, 1: 372, 2: 558, 3: 744, 4: 1116, 5: 1488, 6: 1860, 9: 512, 10: 768, 11: 1024, 12: 1536, 13: 2048}
_DI = {1: 1, 2: 2, 3: 4, 4: 8, 5: 16, 6: 32, 7: 64, 8: 12, 9: 20}


class Speed(NamedTuple):
    """A reader's clock in Hz, and the PPS1 that it asks for."""

    clock: int
    pps1: int

    @property
    def initial_rate(self) -> int:
        return round(self.clock / DEFAULT_FI)

    @property
    def rate(self) -> int:
        return self.clock * _DI[self.pps1 & 0x0F] // _FI[self.pps1 >> 4]


# No Fi and Di multiply a rate by 24, so no clock gives both 9,600 and 230,400 bit/s exactly. The last one gives
# 230,400, and starts 3% fast.
_SPEEDS = (*(Speed(3_571_200, pps1) for pps1 in (0x11, 0x12, 0x13, 0x38, 0x18, 0x96)), Speed(3_686_400, 0x96))
SPEEDS = {speed.rate: speed for speed in _SPEEDS}


def is_status(byte: int) -> bool:
    """6X and 9X are NULL or SW1, and so can never be an instruction (10.3.2)."""
    return byte >> 4 in (6, 9)


def is_speed(pps1: int) -> bool:
    return pps1 >> 4 in _FI and pps1 & 0x0F in _DI


def pps(pps1: int | None) -> bytes:
    """A PPS request or response for T=0 (9.2). Without PPS1 it keeps the initial rate."""
    body = bytes([PPSS, 0x00] if pps1 is None else [PPSS, 0x10, pps1])
    return body + bytes([check_byte(body)])


def pps_length(pps0: int) -> int:
    return 3 + (pps0 & 0x70).bit_count()
