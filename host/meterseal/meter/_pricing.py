"""What a kWh costs now: the time-of-use tariff's price, plus the price of the step that the month has reached."""

from datetime import date, datetime, timedelta
from typing import Any

from meterseal.meter import _defaults as di
from meterseal.meter._core import Core


def _which_set(now: datetime, switch_time: datetime | None) -> int:
    return int(switch_time is not None and now >= switch_time)


def _in_force(table: Any, now: tuple[int, int]) -> int:
    """A table's rows are a start and a number. Before the first start, the last one is still in force."""
    used = [row for row in table if row[2]] or [(0, 0, 1)]
    return int(max([row for row in used if row[:2] <= now] or used)[2])


def _day_table(core: Core, now: datetime) -> int:
    today = (now.year % 100, now.month, now.day)
    for number in range(1, core.item(di.HOLIDAY_COUNT) + 1):
        if (holiday := core.item(di.HOLIDAYS + number))[:3] == today:
            return int(holiday[3])
    if not core.item(di.WORKING_DAYS) >> now.isoweekday() % 7 & 1:
        return int(core.item(di.WEEKEND_TABLE))
    zones = core.item(di.TIME_TABLES[_which_set(now, core.item(di.ZONE_SWITCH))])
    return _in_force(zones[: core.item(di.ZONE_COUNT) or 1], today[1:])


def tariff(core: Core, now: datetime) -> int:
    """The number of the tariff in force. A number past its stated count falls back to 1."""
    table = _day_table(core, now)
    table = table if 0 < table <= core.item(di.DAY_TABLE_COUNT) else 1
    periods = core.item(di.TIME_TABLES[_which_set(now, core.item(di.PERIOD_SWITCH))] + table)
    number = _in_force(periods[: core.item(di.PERIOD_COUNT) or 1], (now.hour, now.minute))
    return number if 0 < number <= core.item(di.TARIFF_COUNT) else 1


def _step_period(core: Core, now: datetime) -> str:
    """The month in which the last first settlement day fell."""
    month = date(now.year, now.month, 1)
    if (now.day, now.hour) < core.item(di.SETTLEMENT_DAY):
        month -= timedelta(days=1)
    return month.isoformat()[:7]


def price(core: Core, now: datetime, tariff_number: int) -> tuple[int, int | None]:
    """In ten-thousandths of a yuan per kWh, and how many Wh on the primary side are left of the present step."""
    service = core.state.service
    *sets, switch_time = service.frozen_prices or core.prices
    switched = _which_set(now, switch_time and datetime.fromisoformat(switch_time))
    base = sets[switched and any(sets[1])][tariff_number - 1]  # a second set that was never written is no gift
    if (period := _step_period(core, now)) != service.step_period:
        service.step_period, service.step_energy = period, 0
    steps = core.item(di.STEP_COUNT)
    if not steps:
        return base, None
    which = _which_set(now, core.item(di.STEP_SWITCH))
    for step in range(1, steps + 1):
        if (left := 10 * core.item(di.STEP_VALUES[which] + step) - service.step_energy) > 0:
            return base + core.item(di.STEP_PRICES[which] + step), left
    return base + core.item(di.STEP_PRICES[which] + steps + 1), None
