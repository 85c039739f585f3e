"""What the meter answers to an ordinary read."""

from datetime import datetime
from typing import Any

from meterseal.dlt645 import Item
from meterseal.esam.remote import FIRST_CLASS
from meterseal.meter import _pricing, _purse, _supply
from meterseal.meter._core import Core
from meterseal.meter._defaults import TARIFF_COUNT

DATE, TIME, DATE_AND_TIME, ADDRESS = 0x04000101, 0x04000102, 0x0400010C, 0x04000401
METER_NUMBER, STATUS_WORD_3 = 0x04000402, 0x04000503
_BALANCE, _OVERDRAFT, _PRICE, _EVENTS = 0x00900200, 0x00900201, 0x0280000B, 0x03300000
_PURCHASES = (0x03320201, 0x03330201)
_LARGEST = 99_999_999


def read(core: Core, item: Item, authenticated: bool) -> bytes | None:
    """None for what this meter does not have. It measures energy alone, so it has no voltage, current or power."""
    di = item.di
    if di in FIRST_CLASS:
        file, offset, length = FIRST_CLASS[di]
        return core.in_force(file, offset, core.esam.read(file, offset, length))
    if di in (_BALANCE, _OVERDRAFT, _PRICE, *_PURCHASES):
        return item.build(_money(core, di)) if core.state.kind == "local" else None
    if di >> 16 in (0, 1):
        return item.build(_energy(core, di >> 8 & 0xFF))
    if di >> 8 == _EVENTS >> 8:
        return item.build(_programming(core, di & 0xFF))
    now = core.now().replace(microsecond=0)
    values: dict[int, Any] = {
        DATE: (now.year % 100, now.month, now.day, now.isoweekday() % 7),
        TIME: (now.hour, now.minute, now.second),
        DATE_AND_TIME: now,
        ADDRESS: core.state.address,
        METER_NUMBER: core.parameters.meter_number,
        STATUS_WORD_3: _status_word_3(core, authenticated),
    }
    if di in values:
        return item.build(values[di])
    return item.build(core.item(di)) if item.write_class else None


def _money(core: Core, di: int) -> int:
    if di in _PURCHASES:
        return core.wallet.count % 10_000
    if di == _PRICE:
        return min(_pricing.price(core, core.now(), _pricing.tariff(core, core.now()))[0], _LARGEST)
    _purse.settle_for_query(core)
    return min(max(_purse.credit(core) * (1 if di == _BALANCE else -1), 0), _LARGEST)


def _energy(core: Core, tariff: int) -> Any:
    """The registers roll over. The combined one keeps its top bit for a sign, so both do so at 800,000 kWh."""
    energy = core.state.service.energy
    registers = [sum(energy.values()), *(energy.get(str(number), 0) for number in range(1, 64))]
    shown = [wh // 10 % 80_000_000 for wh in registers]
    return tuple(shown[: core.item(TARIFF_COUNT) + 1]) if tariff == 0xFF else shown[tariff]


def _programming(core: Core, number: int) -> Any:
    events = core.state.programming_events
    if not number:
        return core.state.programming_count % 1_000_000
    if number > len(events):
        return None, bytes(4), (0xFFFFFFFF,) * 10
    time, operator, di = events[number - 1]
    return datetime.fromisoformat(time), bytes.fromhex(operator), (int(di, 16), *(0xFFFFFFFF,) * 9)


def _status_word_3(core: Core, authenticated: bool) -> int:
    state = core.state
    bits = {
        3: core.switch_pressed,
        4: not _supply.is_on(core),
        6: state.remote_trip,
        7: _supply.is_alarming(core),
        9: state.kind == "local",
        12: state.keep_power,
        13: authenticated,
    }
    return sum(value << bit for bit, value in bits.items())
