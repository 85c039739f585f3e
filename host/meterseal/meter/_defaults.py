"""The parameters that the meter keeps outside its ESAM, by DI, and their values when it leaves the factory."""

from typing import Any

ZONE_SWITCH, PERIOD_SWITCH, STEP_SWITCH = 0x04000106, 0x04000107, 0x04000109
ZONE_COUNT, DAY_TABLE_COUNT, PERIOD_COUNT, TARIFF_COUNT, HOLIDAY_COUNT = range(0x04000201, 0x04000206)
STEP_COUNT = 0x04000207
WORKING_DAYS, WEEKEND_TABLE = 0x04000801, 0x04000802
SETTLEMENT_DAY = 0x04000B01
OVERDRAFT_LIMIT, HOARDING_LIMIT, CLOSING_LIMIT = range(0x04001003, 0x04001006)
TIME_TABLES = (0x04010000, 0x04020000)
"""For each set, the zones; day table n follows at + n."""
HOLIDAYS = 0x04030000
STEP_VALUES, STEP_PRICES = (0x04060000, 0x04060200), (0x04060100, 0x04060300)

_DEFAULTS: dict[int, Any] = {
    **dict.fromkeys((ZONE_SWITCH, PERIOD_SWITCH, STEP_SWITCH)),
    ZONE_COUNT: 14,
    DAY_TABLE_COUNT: 8,
    PERIOD_COUNT: 14,
    TARIFF_COUNT: 63,
    WORKING_DAYS: 0x7F,
    WEEKEND_TABLE: 1,
    SETTLEMENT_DAY: (1, 0),
    SETTLEMENT_DAY + 1: (99, 99),
    SETTLEMENT_DAY + 2: (99, 99),
    **dict.fromkeys(TIME_TABLES, ((1, 1, 1),)),
    **{zones + table: ((0, 0, 1),) for zones in TIME_TABLES for table in range(1, 9)},
    0x04000409: 1200,
}


def default(di: int) -> Any:
    """One tariff all year, no steps, and no limits."""
    return (0, 0, 0, 0) if di >> 8 == HOLIDAYS >> 8 else _DEFAULTS.get(di, 0)
