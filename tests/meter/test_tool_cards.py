import itertools
from datetime import datetime

import pytest

from meterseal import CardError, InputError
from meterseal.esam import CardIssuer, MeterKeys, Settings, issue_esam, read_chip
from meterseal.meter import Meter
from tests.meter.site import NUMBER, Site
from tests.support import Wire, refused

NEW_PRICES = Settings(tariffs1=(9000,), tariffs2=(8000,), switch_time=datetime(2030, 1, 1))


def headers(site):
    """The headers that went by, without the first three steps and without plain reads."""
    sent = [(name, command[:5].hex().upper()) for name, command, _ in site.log]
    after = sent[sent.index(("card", "0088000108")) + 1 :]
    return [f"{name} {header}" for name, header in after if header[:4] not in ("00C0", "00B3", "80CA", "0084")]


def in_order(wanted, sent):
    rest = iter(sent)
    return all(each in rest for each in wanted)


def test_a_key_load_follows_table_7_48_and_a_restore_undoes_it(service, suite):
    site = Site(service, suite)
    card = site.insert_tool(CardIssuer.key_load, 3, 5)
    exports = [[f"card 801A1E{p2}08", "card 80E6000203", "ESAM 84D401FF20"] for p2 in ("01", "02", "06", "07")]
    rest = ["card 00B0830480", *["ESAM 84D401FF20"] * 3, "ESAM 84D4010020", "ESAM 00D6850004", "card 00DC011404"]
    assert in_order(["card 00B2011404", *itertools.chain(*exports), *rest], headers(site))
    assert (read_chip(card).files["counter"], site.meter.display().test_keys) == ({"uses": 4}, False)
    assert site.files()["local_key_information"] == {"production": 1, "remote": 0, "keys": 6, "version": 3}
    with refused("illegal-card"):
        site.buy(1)
    site.office.set_key_version(NUMBER, 3)
    assert site.meter.insert(site.replacement()).credited == 1
    site.insert_tool(CardIssuer.key_restore, 1, key_version=3)
    assert site.meter.display().test_keys


def test_the_meter_believes_the_chip_and_not_file_5(site):
    site.esam.transmit(bytes.fromhex("00D6850004010006FF"))
    site.insert_tool(CardIssuer.key_load, 1, 1)
    assert site.files()["local_key_information"]["version"] == 1


@pytest.mark.parametrize("reply_lost", [False, True])
def test_a_one_use_load_card_pulled_anywhere_still_loads_its_meter(service, reply_lost):
    for cut in itertools.count():
        site = Site(service)
        card = site.new_card()
        CardIssuer(service).key_load(card, 1, 1)
        site.meter.press_switch()
        wire = Wire(card, cut_at=cut, reply_lost=reply_lost)
        try:
            site.meter.insert(wire)
        except CardError:
            assert site.meter.display().test_keys
            site.meter.insert(card)
        assert (site.meter.display().test_keys, read_chip(card).files["counter"]["uses"]) == (False, 0)
        if wire.sent <= cut:
            break


def test_a_field_card_pulled_anywhere_bills_the_old_prices_until_it_is_back(service):
    for cut in itertools.count():
        site = Site(service)
        site.buy(10000, Settings(tariffs1=(5000,)))
        card = site.new_card()
        CardIssuer(service).field_parameter(card, NEW_PRICES, 1, 1)
        site.meter.press_switch()
        try:
            site.meter.insert(Wire(card, cut_at=cut))
            break
        except CardError:
            site.meter.consume(1000)
        site.meter.insert(card)
        site.meter.consume(1000)
        assert site.meter.display().consumed == 50 + 80
    assert cut > 15
    with refused("card-version"):
        site.meter.insert(card)


def test_an_opening_card_pulled_after_its_recharge_gives_no_free_energy(site):
    site.office.sell(site.card, 10000, Settings(tariffs1=(5000,)))
    with pytest.raises(CardError):
        site.meter.insert(Wire(site.card, cut_at=11))
    assert (site.meter.display().balance, site.meter.consume(1000)) == (10000, 0)
    site.meter.insert(site.card)
    assert site.meter.consume(1000) == 1000


def test_a_read_back_card_holds_what_the_esam_holds(service, suite):
    site = Site(service, suite)
    site.buy(777, NEW_PRICES)
    copy, original = read_chip(site.insert_tool(CardIssuer.read_back)).files, site.files()
    assert len(copy) == 8
    assert {name: original.get(name, {}) for name in copy} == copy


def test_a_preset_closes_the_account_and_the_first_sale_pays_for_it(site):
    site.buy(100, Settings(tariffs1=(5000,)))
    site.meter.consume(300)
    site.insert_tool(CardIssuer.preset, 2000, NEW_PRICES)
    display = site.meter.display()
    assert (display.balance, display.purchase_count, display.energy_wh, int(display.customer)) == (2000, 0, 0, 0)
    site.insert_tool(CardIssuer.meter_number, "5", "5")
    site.office.open_account("5", "6", preset=2000)
    site.office.issue_card(card := site.new_card(), "5")
    with pytest.raises(InputError, match=r"must cover the 20\.00 yuan"):
        site.office.sell(card, 1999)
    site.buy(5000, card=card)
    assert site.meter.display().balance == 5000


def test_a_meter_number_card_numbers_meters_until_its_range_ends(site):
    card, numbers = site.new_card(), []
    CardIssuer().meter_number(card, "99", "100")
    for _ in range(2):
        issue_esam(esam := site.new_card(), MeterKeys("0"))
        (meter := Meter(esam)).press_switch()
        meter.insert(card)
        numbers.append(int(meter.display().meter_number))
    assert numbers == [99, 100]
    with refused("used-up"):
        meter.insert(card)


def test_a_meter_that_was_cut_off_after_taking_the_last_number_finishes_with_it(new_card):
    CardIssuer().meter_number(card := new_card(), "7", "7")
    issue_esam(esam := Wire(new_card()), MeterKeys("0"))
    (meter := Meter(esam)).press_switch()
    transmit = esam.transmit

    def losing_the_reply(command):
        reply = transmit(command)
        if command.startswith(b"\x04\xd6"):
            raise CardError("no reply")
        return reply

    esam.transmit = losing_the_reply
    with pytest.raises(CardError):
        meter.insert(card)
    assert meter.insert(card).message == "the meter's number is now 000000000007"
    with refused("used-up"):
        meter.insert(card)


def test_add_credit_and_relay_test_cards_act_each_time(site):
    site.meter.insert(site.insert_tool(CardIssuer.add_credit, 250))
    assert (site.meter.display().balance, site.meter.display().purchase_count) == (500, 2)
    relay = site.insert_tool(CardIssuer.relay_test)
    assert not site.meter.display().supply
    site.meter.insert(relay)
    assert site.meter.display().supply


def test_factory_cards_gain_nothing_under_production_keys_and_all_need_the_switch(site):
    cards = [site.insert_tool(CardIssuer.add_credit, 250), site.insert_tool(CardIssuer.preset, 100)]
    site.meter.press_switch(False)
    with refused("switch"):
        site.meter.insert(cards[0])
    site.insert_tool(CardIssuer.key_load, 1, 1)
    for card in cards:
        with refused("illegal-card"):
            site.meter.insert(card)
    with pytest.raises(InputError, match="test keys only"):
        site.insert_tool(CardIssuer.add_credit, 250, key_version=1)
    assert site.meter.display().balance == 100


def test_programming_events_are_as_7_1_6_says(site):
    site.insert_tool(CardIssuer.key_load, 1, 1)
    card = site.insert_tool(CardIssuer.field_parameter, NEW_PRICES, 1, 1, key_version=1)
    newest, older = (site.client.read_value(di) for di in (0x03300001, 0x03300002))
    assert (newest[:2], newest[2][0], older[2][0]) == ((site.time, read_chip(card).serial[4:]), 0x00000403, 0x99990200)
    assert site.client.read_value(0x03300000) == 2
