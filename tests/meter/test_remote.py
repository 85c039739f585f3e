"""Chapter 2 of the text, between our master station and the reference meter."""

import contextlib
import itertools
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meterseal import LinkError, MetersealError, link
from meterseal.dlt645 import Client, DeviceError, Frame
from meterseal.dlt645 import security as wire
from meterseal.dlt645._items import table
from meterseal.esam import CardIssuer, MeterKeys, Settings, issue_esam
from meterseal.esam.layouts import Wallet
from meterseal.esam.remote import KEY_IDS
from meterseal.keys import Role
from meterseal.meter import Meter
from meterseal.vending import Station
from tests.dlt645.peer import their_client, their_read
from tests.meter.site import CUSTOMER, NUMBER, Site
from tests.support import refused

ALARM1, HOARDING = 0x04001001, 0x04001004


def bad_mac(site):
    site.client.write(ALARM1, 0x99, bytes(4), bytes(4))


def test_remote_opening_then_a_card_as_a_replacement(service, suite):
    site = Site(service, suite)
    site.office.sell_remotely(site.client, NUMBER, 500)
    assert vars(site.station().status()) == {"balance": 500, "purchase_count": 1, "customer": CUSTOMER}
    assert (site.buy(100).credited, site.buy(100).credited) == (100, 100)


def test_missed_purchases_go_first_with_their_settings_and_the_card_is_then_void(site):
    site.office.sell(site.card, 100, Settings(tariffs1=(5200,), alarm1=50, ct_ratio=1, pt_ratio=1))
    assert site.office.sell_remotely(site.client, NUMBER, 200).count == 2
    files = site.station().read_back()
    assert (files["wallet"]["amount"], files["tariffs1"]["prices"], files["parameters"]["alarm1"]) == (
        300,
        (5200,) * 63,
        50,
    )
    with pytest.raises(MetersealError):
        site.meter.insert(site.card)
    assert site.meter.display().balance == 300


def cut_line(site, at, reply_lost):
    session, count = site.meter.dlt645_session(), itertools.count()

    def faulty(data):
        cut = next(count) == at
        reply = session(data) if reply_lost or not cut else b""
        return b"" if cut else reply

    return Client(link.LocalLink(faulty), NUMBER)


@pytest.mark.parametrize("reply_lost", [False, True])
def test_a_remote_sale_cut_anywhere_is_delivered_once(service, reply_lost):
    for cut in range(12):
        site = Site(service)
        with contextlib.suppress(MetersealError):
            site.office.sell_remotely(cut_line(site, cut, reply_lost), NUMBER, 100)
        site.office.deliver(site.client, NUMBER)
        assert site.meter.display().balance == 100 * len(site.office.purchases(NUMBER)) == 100 * (cut >= 6)


@pytest.mark.parametrize("role", KEY_IDS)
def test_a_key_update_whose_answer_was_lost_can_be_run_again(site, role):
    with pytest.raises(LinkError):
        site.office.update_key(cut_line(site, 2, reply_lost=True), NUMBER, role, 1)
    site.office.update_key(site.client, NUMBER, role, 1)
    site.office.sell_remotely(site.client, NUMBER, 100)
    site.station().write(HOARDING, 5000)
    site.station().control("alarm")
    assert (site.office.account(NUMBER).keys.version(role), site.meter.display().alarm) == (1, True)


def test_an_opening_with_a_bad_mac_writes_no_customer_and_can_be_finished(site, monkeypatch):
    station, send = site.station(), site.client.security
    for field, balance in (("mac1", 0), ("mac2", 100)):

        def spoilt(di, data=b"", field=field):
            return send(
                di, replace(wire.Recharge.parse(data), **{field: bytes(4)}).build() if di == wire.OPEN else data
            )

        with refused("esam"), monkeypatch.context() as patch:
            patch.setattr(site.client, "security", spoilt)
            station.recharge(CUSTOMER, Wallet(100, 1), opening=True)
        assert (int(site.files()["parameters"]["customer"]), site.meter.display().balance) == (0, balance)
    site.office.sell(site.card, 100)
    site.office.deliver(site.client, NUMBER)
    assert vars(station.status()) == {"balance": 100, "purchase_count": 1, "customer": CUSTOMER}


def test_each_bit_of_serr(site):
    site.buy(100)
    station = site.station()
    station.write(HOARDING, 1000)
    for reason, customer, purchase in [
        ("repeated", CUSTOMER, Wallet(5000, 1)),
        ("count", CUSTOMER, Wallet(1, 3)),
        ("customer", NUMBER, Wallet(1, 2)),
        ("hoarding", CUSTOMER, Wallet(901, 2)),
    ]:
        with refused(reason):
            station.recharge(customer, purchase)
    with refused("other"):
        site.client.security(wire.READ_BACK, wire.ReadBack(0x3F00, 7, 0, 4).build())
    assert wire.Ended.parse(site.client.security(wire.END_AUTHENTICATION)) == wire.Ended(CUSTOMER, 100, 1, bytes(4))
    with refused("authentication"):
        site.client.security(wire.STATUS)


def test_an_authentication_ends_with_its_time_limit_or_a_card(site):
    site.buy(100)
    site.station().set_time_limit(2)
    for end in (lambda: site.wait(seconds=1), lambda: site.meter.insert(site.card)):
        site.station()._authenticate()
        site.wait(seconds=119)
        site.client.security(wire.STATUS)
        end()
        with refused("authentication"):
            site.client.security(wire.STATUS)


def test_an_authentication_recorded_at_another_meter_does_not_pass(site):
    site.office.update_key(site.client, NUMBER, Role.REMOTE_AUTH, 1)
    with refused("authentication"):
        Station(site.client, replace(site.station().keys, meter_number="1002")).status()


def test_three_bad_macs_end_the_session_and_fifteen_suspend_until_midnight(site):
    def session_of_bad_macs():
        site.station()._authenticate()
        for _ in range(3):
            site.client.security(wire.STATUS)
            with refused("unauthorised"):
                bad_mac(site)
        with refused("authentication"):
            site.client.security(wire.STATUS)

    for _ in range(4):
        session_of_bad_macs()
    site.station().write(ALARM1, 1)  # a good one starts the count again
    for _ in range(5):
        session_of_bad_macs()
    site.time = site.time.replace(hour=23, minute=59)
    with refused("authentication"):
        site.station().write(ALARM1, 2)
    site.wait(minutes=1)
    session_of_bad_macs()
    site.station().write(ALARM1, 2)


def sample(item):
    """A value that differs from the default."""
    for digits in ("01", "0001"):
        with contextlib.suppress(MetersealError):
            raw = bytes.fromhex(digits * 99)[: item.codec.sizeof()]
            return item.parse(raw * (item.most_entries or 1))
    raise AssertionError(item)


def test_every_item_of_the_first_two_classes_is_written_and_read_back(service, suite):
    site, items = Site(service, suite), [item for item in table().values() if item.write_class in (1, 2)]
    station = site.station()
    for item in items:
        station.write(item.di, sample(item))
        assert site.client.read_value(item.di) == sample(item), item.name
    assert len(items) > 440


def test_each_class_takes_only_its_own_protection(site):
    station = site.station()
    with refused("unauthorised"):
        station.write(0x04001003, 5)
    site.meter.press_switch()
    station.write(0x04001003, 5)
    station._authenticate()
    key = station.keys.key(Role.PARAMETER)
    hidden = key.encrypt(bytes.fromhex("0400100500000001"))
    for attempt in (
        lambda: station.write(0x04001003, 6, password=b"\1\2\3"),
        lambda: site.client.write(ALARM1, 0x04, bytes(4)),
        lambda: site.client.write(HOARDING, 0x02, bytes(4)),
        lambda: site.client.write(
            HOARDING, 0x98, hidden, station._mac(Role.PARAMETER, bytes.fromhex("04D6890014"), hidden)
        ),
        lambda: site.client.control(0x02, bytes.fromhex("1A00991231235959")),
        lambda: station.write(0x04000402, "000000000007"),
    ):
        with refused("unauthorised"):
            attempt()
    with refused("other"):
        station.write(0x04000306, 0)


def test_a_late_control_command_is_refused(site):
    with refused("other"):
        site.station().control("alarm", valid_for=timedelta(seconds=-1))
    assert not site.meter.display().alarm


def test_a_broadcast_moves_the_clock_a_little_once_a_day_and_the_address_needs_the_switch(site):
    start = site.time
    for minutes, expected in ((6, 0), (4, 4), (5, 4)):
        site.client.broadcast_time(start + timedelta(minutes=minutes))
        assert site.client.read_value(0x0400010C) == start + timedelta(minutes=expected)
    site.meter.press_switch()
    site.station().write(0x0400010C, datetime(2040, 2, 29, 1, 2, 3))
    assert site.client.read_value(0x04000101) == (40, 2, 29, 3)
    site.client.write_address("000000000077")
    assert (site.meter.display().address, site.meter.display().meter_number) == ("000000000077", NUMBER)


def test_a_remote_meter_has_no_slot_and_no_money(site):
    issue_esam(esam := site.new_card(), MeterKeys(NUMBER))
    meter = Meter(esam, kind="remote", clock=lambda: site.time)
    client = meter.dlt645_client()
    assert (meter.consume(5000), meter.display().consumed, client.read_value(0x00010000)) == (5000, 0, 500)
    with refused("no-slot"):
        meter.insert(site.card)
    with refused("no-data"):
        client.read(0x00900200)
    with refused("other"):
        Station(client, MeterKeys(NUMBER)).recharge(CUSTOMER, Wallet(1, 1), opening=True)


def test_a_sale_to_the_wrong_meter_is_refused_before_it_is_recorded(site):
    site.insert_tool(CardIssuer.meter_number, "7", "7")
    with refused("meter-number"):
        site.office.sell_remotely(site.client, NUMBER, 100)
    with refused("meter-number"):
        site.office.update_key(site.client, NUMBER, Role.REMOTE_AUTH, 1)
    assert site.office.purchases(NUMBER) == []


def test_a_sale_past_the_hoarding_limit_is_not_made(site):
    site.station().write(HOARDING, 500)
    with refused("hoarding"):
        site.office.sell_remotely(site.client, NUMBER, 501)
    assert site.office.sell_remotely(site.client, NUMBER, 500).count == 1


def test_a_meter_that_was_preset_again_does_not_get_its_old_purchases(site):
    for _ in range(2):
        site.office.sell_remotely(site.client, NUMBER, 100)
    site.insert_tool(CardIssuer.preset, 0)
    site.insert_tool(CardIssuer.add_credit, 7)
    with refused("count-wrong"):
        site.office.sell_remotely(site.client, NUMBER, 1)
    site.office.close_account(NUMBER)
    site.office.open_account(NUMBER, "43", preset=7, preset_count=1)
    assert site.office.sell_remotely(site.client, NUMBER, 50).count == 2
    assert (site.meter.display().balance, int(site.meter.display().customer)) == (50, 43)


@pytest.mark.parametrize(
    ("di", "typed", "value"),
    [
        *[("04000306", "\uff11\uff10", 10), ("04001004", "1,000.5", 100050), ("04000801", "3E", 0x3E)],
        *[
            ("04000108", "'30-06-01 12:00'", datetime(2030, 6, 1, 12)),
            ("04010001", "080002,220001", ((8, 0, 2), (22, 0, 1))),
        ],
        *[("04000306", typed, None) for typed in ("1,5", "1-5", "1.5", "''", "1000000")],
    ],
)
def test_values_as_they_are_typed(cli, site, di, typed, value):
    site.time = datetime.now()
    cli("init")
    cli("account open --meter-number 1001 --customer 1")
    with link.serve("tcp:0", site.meter.dlt645_session) as server:
        cli(f"remote write {di} {typed} --line {server.name} --meter-number 1001", 0 if value else 2)
    assert site.client.read_value(int(di, 16)) == (value or 1)


def test_the_dlt645_package_reads_our_meter_over_a_socket(site):
    site.buy(10000, Settings(tariffs1=(5000,)))
    site.meter.consume(12_340)
    with link.serve("tcp:0", site.meter.dlt645_session) as server, their_client(server.name, NUMBER) as client:
        assert their_read(client, 0x00010000) == pytest.approx(12.34)


@pytest.fixture(scope="module")
def opened(service):
    site = Site(service)
    site.buy(100)
    return site


def test_every_item_is_answered_or_refused_as_absent(opened):
    absent = set()
    for di in table():
        try:
            opened.client.read_value(di)
        except DeviceError as error:
            absent.add((di >> 24, error.reason))
    assert absent == {(2, "no-data")}


@settings(max_examples=400)
@given(
    control=st.sampled_from([0x03, 0x03, 0x14, 0x14, 0x1C, 0x08, 0x15]),
    di=st.sampled_from([*table()][-12:])
    | st.sampled_from([0x070000FF, 0x070001FF, 0x070102FF, 0x070204FF, 0x078001FF]),
    level=st.sampled_from([b"", b"\x04\0\0\0", b"\x98\0\0\0", b"\x99\0\0\0"]),
    data=st.sampled_from([1, 3, 4, 6, 7, 8, 20, 22, 24, 40]).flatmap(lambda n: st.binary(min_size=n, max_size=n)),
)
def test_no_frame_gives_a_traceback_or_credit(opened, control, di, level, data):
    opened.wait(days=1)
    opened.meter.press_switch()
    Station(opened.meter.dlt645_client(), MeterKeys(NUMBER))._authenticate()
    body = {0x08: data, 0x15: data, 0x1C: level + bytes(4) + data}.get(
        control, di.to_bytes(4, "little") + level + bytes(4) + data
    )
    opened.meter.dlt645_session()(Frame("AAAAAAAAAAAA", control, body).encode())
    assert opened.meter.display().balance == 100
