from datetime import datetime, timedelta

import pytest

from meterseal import CardError, open_card
from meterseal.esam import MeterKeys, Settings, issue_esam, read_chip
from meterseal.meter import Meter
from tests.meter.site import NUMBER
from tests.support import refused

ONE_FEN_A_WH = Settings(tariffs1=(100_000,))


def cost(site, wh, at=None):
    site.time = at or site.time
    before = site.meter.display().consumed
    assert site.meter.consume(wh) == wh
    return site.meter.display().consumed - before


def write(site, values):
    site.meter.press_switch()
    for di, value in values.items():
        site.station().write(di, value)


def test_fractions_of_a_fen_add_up_and_ratios_multiply(site):
    site.buy(100_000, Settings(tariffs1=(5283,)))
    for _ in range(1000):
        site.meter.consume(10)
    assert site.meter.display().consumed == 528
    write(site, {0x04000306: 20, 0x04000307: 100})
    assert (cost(site, 100), site.client.read_value(0x00010000)) == (10566, 1010)


def test_time_of_use_with_zones_weekends_holidays_and_both_sets(site):
    site.buy(
        100_000, Settings(tariffs1=(1000, 2000, 3000, 4000, 5000), tariffs2=(9000,), switch_time=datetime(2032, 1, 1))
    )
    write(
        site,
        {
            0x04010000: ((6, 1, 2), (10, 1, 1)),
            0x04010001: ((8, 0, 2), (22, 0, 1)),
            **{0x04010000 + table: ((0, 0, table + 1),) for table in (2, 3, 4)},
            0x04000801: 0b0111110,
            0x04000802: 3,
            0x04000205: 1,
            0x04030001: (30, 5, 1, 4),
            0x04020001: ((0, 0, 3),),
            0x04000107: datetime(2031, 1, 1),
        },
    )
    expected = {
        datetime(2030, 1, 2, 7, 59): 10,  # before the day's first period, the last one goes on
        datetime(2030, 1, 2, 8): 20,
        datetime(2030, 1, 2, 22): 10,
        datetime(2030, 1, 5, 9): 40,  # a Saturday
        datetime(2030, 5, 1, 9): 50,  # the holiday
        datetime(2030, 6, 3, 9): 30,  # summer
        datetime(2031, 1, 2, 9): 30,  # the second set of day tables
        datetime(2032, 1, 1): 90,  # the second set of prices
    }
    assert {time: cost(site, 1000, time) for time in expected} == expected
    assert site.client.read_value(0x0001FF00)[:6] == (800, 200, 100, 300, 100, 100)


def test_prices_that_were_never_written(site):
    assert "energy is free" in site.buy(100).message
    write(site, {0x04050101: 5000, 0x04000108: datetime(2020, 1, 1)})
    assert cost(site, 1000) == 50


def test_steps_add_to_the_price_and_start_again_on_the_settlement_day(site):
    site.buy(100_000, Settings(tariffs1=(5000,)))
    write(
        site,
        {0x04000207: 2, 0x04060001: 10_00, 0x04060002: 20_00, 0x04060102: 500, 0x04060103: 3000, 0x04000B01: (15, 6)},
    )
    assert cost(site, 25_000) == 10 * 50 + 10 * 55 + 5 * 80
    assert [cost(site, 1000, datetime(2030, 1, 15, hour)) for hour in (5, 6)] == [80, 50]


def test_alarms_overdraft_and_paying_it_back(site):
    site.buy(1000, Settings(tariffs1=(100_000,), alarm1=500, alarm2=200, ct_ratio=1, pt_ratio=1))
    write(site, {0x04001003: 300, 0x04001005: 100})

    def after(wh):
        delivered, display = site.meter.consume(wh), site.meter.display()
        return delivered, display.balance, display.overdraft, display.alarm, display.supply

    assert after(499) == (499, 501, 0, False, True)
    assert after(1) == (1, 500, 0, True, True)
    assert after(9999) == (300, 200, 0, True, False)
    site.meter.insert(site.card)
    assert after(9999) == (500, 0, 300, True, False)
    site.buy(100)
    assert read_chip(site.card).files["write_back"]["overdraft"] == 200
    site.buy(300)
    assert after(1) == (0, 100, 0, True, False)  # not above the closing threshold
    site.buy(900)
    assert (after(1), site.files()["wallet"]["amount"]) == ((1, 999, 0, False, True), 1000)


def test_the_hoarding_limit_holds_a_purchase_back_without_losing_it(site):
    site.buy(600, ONE_FEN_A_WH)
    write(site, {0x04001004: 1000})
    with refused("hoarding"):
        site.buy(500)
    site.meter.consume(100)
    assert site.meter.insert(site.card).credited == 500


def test_a_trip_outranks_credit_and_keep_power_outranks_both(site):
    site.buy(100, ONE_FEN_A_WH)
    site.station().control("trip")
    site.buy(100)
    assert site.meter.consume(10) == 0
    site.station().control("allow-close")
    site.station().control("keep-power")
    with refused("other"):
        site.station().control("trip")
    assert (site.meter.consume(500), site.meter.display().overdraft) == (500, 300)
    site.station().control("keep-power-off")
    assert site.meter.consume(10) == 0


def test_the_15_minute_rule(site):
    site.buy(10_000, ONE_FEN_A_WH)

    def stored_after(minutes, action=lambda: None):
        site.wait(minutes=minutes)
        site.meter.consume(100)
        action()
        return 10_000 - site.files()["wallet"]["amount"]

    assert [stored_after(minutes) for minutes in (0, 14, 1, 1)] == [100, 100, 300, 300]
    assert [stored_after(minutes, site.station().status) for minutes in (1, 5, 10)] == [500, 500, 700]
    assert stored_after(1, lambda: site.meter.insert(site.card)) == 800
    assert stored_after(1, site.meter.close) == 900


@pytest.mark.parametrize("reply_lost", [False, True])
def test_a_debit_with_an_unknown_outcome_is_taken_once(site, reply_lost):
    site.buy(1000, ONE_FEN_A_WH)
    site.meter.consume(0)
    site.esam.cut_at, site.esam.reply_lost = site.esam.sent + 2, reply_lost  # the two tariff files are read first
    site.esam.cut_at += 2
    with pytest.raises(CardError):
        site.meter.consume(100)
    assert site.meter._core.state.service.debit_under_way == [100, 1000]
    site.esam.cut_at = None
    site.meter.insert(site.card)
    assert (site.meter.display().balance, site.files()["wallet"]["amount"]) == (900, 900)


def test_ten_years_of_steady_load_stay_under_500000_wallet_writes(site):
    """Fed twice as often as the meter may debit, which would come to 701,280 debits."""
    esam, card, now = open_card("sim:"), site.card, site.time
    issue_esam(esam, MeterKeys(NUMBER))
    meter = Meter(esam, clock=lambda: now)
    site.office.sell(card, 99_000_000, Settings(tariffs1=(5000,)))
    meter.insert(card)
    before, step, end = esam._java.writes(), timedelta(minutes=7.5), now + timedelta(days=3652.5)
    while (now := now + step) <= end:
        meter.consume(100)
    assert meter.display().consumed == 701_280 * 5
    assert esam._java.writes() - before == 350_640
