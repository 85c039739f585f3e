"""Faults 10 to 18 of the threat model, but for 16. Each attack works on lab chips, and fails on those for the field."""

from contextlib import suppress
from datetime import datetime

import pytest

from meterseal import CardError, Refused, open_card
from meterseal.dlt645 import DeviceError, find_item
from meterseal.esam import CardIssuer, Chip, MeterKeys, Settings, Wallet, issue_esam, meter_factor
from meterseal.esam.files import RECHARGE, USER
from meterseal.keys import Role
from meterseal.meter import Meter
from tests.esam.steps import key_blocks, opened, with_mac, write_blocks
from tests.faults.site import BOTH, CHEAP, DEAR, OK, Site, send
from tests.support import refused, status

OVERDRAFT, CLOCK = 0x04001003, 0x0400010C


def blocks(site, version, method, *arguments):
    return key_blocks(opened(site.issue(version, method, *arguments)), str(site.number))


def preset(site, balance):
    key = MeterKeys(site.number).key(Role.WALLET)
    site.chip()
    return with_mac(site.esam.card, key, "04DC010C", balance.to_bytes(4))


@BOTH
def test_fault_10_the_switch_and_the_password(field):
    (site := Site(field)).buy(10, CHEAP)
    site.meter.press_switch()
    for di, value in ((OVERDRAFT, 99_999), (CLOCK, datetime(2031, 1, 1))):
        with suppress(DeviceError):
            site.line().write(di, 4, find_item(di).build(value))
    assert (site.meter.consume(5000), site.line().read_value(CLOCK).year) == ((1000, 2030) if field else (5000, 2031))
    site.station().write(0x04000301, 3)
    site.wait(hours=4)
    with suppress(DeviceError):
        site.station().write(0x04000301, 4)
    assert site.line().read_value(0x04000301) == (3 if field else 4)


def test_fault_10_the_office_writes_them_under_a_mac():
    station = (site := Site(True)).station()
    station.write(OVERDRAFT, 500), station.write(0x04000101, (31, 2, 3, 1)), station.write(0x04000102, (4, 5, 6))
    assert site.line().read_value(CLOCK) == datetime(2031, 2, 3, 4, 5, 6)
    station.write(CLOCK, datetime(2032, 1, 1))
    with refused("unconfirmed"):
        site.station(write=lambda *_: None).write(CLOCK, datetime(2032, 1, 1, 0, 1))
    assert site.line().read_value(OVERDRAFT) == 500


@BOTH
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("way", ["preset", "recharge"])
def test_fault_11_a_restore_and_a_load_are_replayed(field, version, way):
    (site := Site(field)).buy(5, CHEAP)
    restore, load = blocks(site, 1, CardIssuer.key_restore, 1), blocks(site, 0, CardIssuer.key_load, version, 1)
    chip = site.chip()
    assert write_blocks(site.esam.card, restore) == 0x9000
    if way == "preset":
        assert preset(site, 10**6) == 0x9000
    else:
        purchase = Wallet(10**6 - 5, 2)
        chip.recharge(purchase, MeterKeys(1).key(Role.WALLET).mac(chip.challenge(), RECHARGE, purchase.build()))
    loaded = write_blocks(site.esam.card, load) == 0x9000
    assert (loaded, chip.wallet().amount) == ((version == 2, 10**6 * (version == 1)) if field else (True, 10**6))


def test_fault_11_an_honest_balance_outlives_a_restore_and_a_load():
    site = Site(True)
    site.buy(5, CHEAP), site.tool(1, CardIssuer.key_restore, 1), site.tool(0, CardIssuer.key_load, 2, 1)
    assert (site.meter.display().balance, site.meter.display().supply) == (5, True)


@BOTH
def test_fault_12_a_restore_is_applied_later(field):
    (site := Site(field)).buy(settings=CHEAP)
    site.station().control("keep-power")
    withheld = blocks(site, 1, CardIssuer.key_restore, 1)
    assert site.meter.consume(1) == 1
    assert write_blocks(site.esam.card, withheld) == 0x9000
    assert site.meter.consume(1) == (0 if field else 1)
    site.tool(0, CardIssuer.preset, 10_000, CHEAP)
    assert site.billed() == (None if field else 10)


@BOTH
def test_fault_13_a_meters_blocks_go_into_a_spare_esam(field):
    site, spare = Site(field), open_card("sim:")
    issue_esam(spare, MeterKeys(7, service=site.service, for_field=field))
    assert write_blocks(spare, blocks(site, 0, CardIssuer.key_load, 1, 1)) == (0x6988 if field else 0x9000)


@BOTH
def test_fault_13_a_spare_esam_takes_the_meters_number_or_speaks_for_it(field):
    site, spare = Site(field), open_card("sim:")
    issue_esam(spare, MeterKeys(7, service=site.service, for_field=field))
    key = MeterKeys(7).key(Role.FILE_WRITE)
    writes = [with_mac(spare, key, f"04D682{at:02X}", bytes(2)) for at in (28, 29, 35, 36)]
    assert writes == [0x9000, *[0x6982 if field else 0x9000] * 2, 0x9000]
    site.chip()
    asked = [status(site.esam.card, "80FA0003", factor) for factor in (meter_factor(7), b"\1" + meter_factor(1001)[1:])]
    assert asked == [0x6982 if field else 0x9000] * 2


@BOTH
@pytest.mark.parametrize("then", ["a remote price", "a new purchase"])
def test_fault_14_a_card_is_wired_to_the_esam(field, then):
    (site := Site(field)).buy(settings=CHEAP)
    if then == "a remote price":
        card = site.card
        site.station().write(0x04050101, 9000)
    else:
        card = site.lose_card()
        site.meter.insert(site.card), site.buy(5, DEAR)
    esam, source = site.chip(), Chip(opened(card))
    with suppress(Refused):
        for grant in USER.grants[4:6]:
            esam.forward(grant.header, source.read_with_mac(grant.file, grant.offset, esam.challenge(), grant.header))
    assert site.billed() == (90 if field else 10)


@BOTH
def test_fault_15_a_small_debit_stands_in_for_a_lost_one(field):
    (site := Site(field)).buy(settings=DEAR)

    def lose_the_debit(command):
        if command.startswith(b"\x80\x30"):
            send(site.esam.card, bytes.fromhex("8030000C0400000001"))
            raise CardError("no answer")

    site.esam.change = lose_the_debit
    with pytest.raises(CardError):
        site.meter.consume(50_000)
    site.esam.change = lambda _: None
    assert site.meter.display().balance == 10_000 - 4500


@BOTH
def test_fault_17_changed_key_blocks_cost_tries(field, tmp_path):
    site = Site(field)
    block = blocks(site, 1, CardIssuer.key_load, 2, 1)[0]
    chip = site.chip()
    assert {status(site.esam.card, "84D401FF", n.to_bytes(4) + block[4:]) for n in range(40)} == {0x6988}
    assert (status(site.esam.card, "84D401FF", block), chip.guard().wrong_tries) == (0x9000, 40 * field)


def test_fault_17_an_esam_has_65535_tries():
    site = Site(True)
    block, card = blocks(site, 1, CardIssuer.key_load, 2, 1)[0], site.esam.card
    site.chip()
    wrong = bytes.fromhex("84D401FF20") + bytes(32)
    answers = [card.transmit(wrong) for _ in range(65_535)]
    assert (set(answers), status(card, "84D401FF", block)) == ({b"\x69\x88"}, 0x6983)


@pytest.mark.parametrize("proofs", [True, False])
def test_fault_18_swallowed_debits_show_in_the_report(proofs):
    (site := Site(True)).buy(1000, DEAR)
    (honest := Site(True, 1002, site)).buy(1000, DEAR)
    site.esam.change = lambda command: OK if command.startswith(b"\x80\x30") else None
    for _ in range(5):
        for each in (site, honest):
            each.wait(hours=1), each.meter.consume(10_000), each.meter.display()
    for each in (site, honest):
        each.station().status() if proofs else site.office.note_reading(each.number, each.meter.display().energy_wh)
    (found,) = site.office.misfits(margin=1)
    assert (found.meter_number, found.sold, found.used >= 4500) == ("000000001001", 1000, True)


def test_the_report_keeps_a_ratio_that_is_written_again_and_skips_meters_that_do_not_bill():
    (site := Site(True)).buy(10_000, Settings(tariffs1=(5000,), ct_ratio=40, pt_ratio=1))
    site.station().write(0x04000306, 40)
    site.office.note_reading(site.number, 100_000)
    issue_esam(esam := open_card("sim:"), MeterKeys(7, service=site.service, for_field=True))
    site.office.open_account(7, 7, for_field=True)
    (remote := Meter(esam, kind="remote")).consume(5000)
    site.office.station(remote.dlt645_client(), 7).status()
    assert [each.used for each in site.office.misfits()] == [200_000]
