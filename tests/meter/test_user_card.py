import itertools
import re
from datetime import datetime

import pytest

from meterseal import CardError, InputError, open_card
from meterseal.esam import MeterKeys, Settings, UserCardType, issue_esam, read_chip
from meterseal.esam._user_card import UserCard
from meterseal.esam.layouts import Wallet
from meterseal.meter import Meter
from tests.meter.site import CUSTOMER, NUMBER, Site
from tests.support import Wire, refused

OPENING = Settings(
    tariffs1=(5200, 3100), tariffs2=(6000,), switch_time=datetime(2031, 1, 1), alarm1=2000, ct_ratio=20, pt_ratio=1
)


def copy(source, header):
    length = header[-2:]
    return [
        "ESAM 0084000004 .{8}9000",
        f"card 04B0{source}09.{{8}}{header} 61{length}",
        f"card 00C00000{length} .*9000",
        f"ESAM {header}.* 9000",
    ]


TABLES_7_46_AND_7_47 = [
    "card 00A4000002DF01 9000",
    *("ESAM 0084000008 .{16}9000", "ESAM 80FA000108SERIAL 9000", "ESAM 80FA000008.{16} 6108", "ESAM 00C0000008 .*9000"),
    *("card 0088000108.{16} 6108", "card 00C0000008 .*9000"),
    *("card 0084000008 .{16}9000", "ESAM 80FA000208SERIAL 9000", "ESAM 80FA000008.{16} 6108", "ESAM 00C0000008 .*9000"),
    "card 0082000208.{16} 9000",
    *copy("8200", "8432010C0C"),
    *copy("8124", "04D682240B"),
    *copy("8110", "04D6821012"),
    *copy("810A", "04D6820A0A"),
    *copy("8300", "04D68300F4"),
    *copy("83F0", "04D683F016"),
    *copy("8400", "04D68400F4"),
    *copy("84F0", "04D684F016"),
    "card 0084000004 .{8}9000",
    *("ESAM 04B0870011.{8}04D6850035SERIAL 6135", "ESAM 00C0000035 .*9000", "card 04D6850035.* 9000"),
]


def test_the_opening_is_apdu_for_apdu_that_of_the_tables(service, suite):
    site = Site(service, suite)
    site.buy(10000, OPENING)
    lines = [f"{name} {command.hex().upper()} {reply.hex().upper()}" for name, command, reply in site.log]
    serial = site.card.reset()[5:].hex().upper()
    # The tables leave out the plain reads and the plain write that 7.2.11.4 b, c, e and f describe.
    tabled = [line for line in lines if not re.match(r"\w+ (00B[023]|00D687|80CA)", line)]
    assert len(tabled) == len(TABLES_7_46_AND_7_47)
    for line, pattern in zip(tabled, TABLES_7_46_AND_7_47, strict=True):
        assert re.fullmatch(pattern.replace("SERIAL", serial), line)


def test_an_opening_brings_credit_and_settings_and_writes_back(service, suite, new_card):
    site = Site(service, suite, new_card)
    assert site.buy(10000, OPENING).credited == 10000
    files, back = site.files(), read_chip(site.card).files["write_back"]
    assert (files["wallet"], files["tariffs1"]["prices"]) == ({"amount": 10000, "count": 1}, (5200,) + (3100,) * 62)
    expected = {"customer": CUSTOMER, "alarm1": 2000, "ct_ratio": 20, "switch_time": datetime(2031, 1, 1)}
    assert expected.items() <= files["parameters"].items()
    assert (back["meter_number"], back["balance"], back["count"], back["time"]) == (NUMBER, 10000, 1, site.time)


def test_a_card_pulled_anywhere_finishes_next_time_with_the_same_result(service):
    whole = Site(service)
    whole.buy(10000, OPENING)
    for cut in itertools.count():
        site = Site(service)
        site.office.sell(site.card, 10000, OPENING)
        try:
            site.meter.insert(Wire(site.card, cut_at=cut))
            break
        except CardError:
            assert site.files()["tariffs1"]["prices"][-1] == site.files()["tariffs1"]["prices"][1]
        site.meter.insert(
            site.replacement() if cut % 2 and not site.meter._core.state.service.bound_card else site.card
        )
        assert site.files() == whole.files()
    assert cut > 25


def test_later_settings_need_the_programming_switch_and_keep_their_group(site):
    site.buy(100, OPENING)
    assert "need the programming switch" in site.buy(100, Settings(tariffs1=(1,))).message
    site.meter.press_switch()
    assert "took its settings" in site.meter.insert(site.card).message
    with pytest.raises(InputError, match="only you know the meter's ratios"):
        site.buy(100, Settings(alarm2=500))
    site.buy(100, Settings(alarm2=500, ct_ratio=20, pt_ratio=1))
    parameters = site.files()["parameters"]
    assert (parameters["alarm1"], parameters["alarm2"], parameters["ct_ratio"]) == (2000, 500, 20)
    assert (site.files()["tariffs1"]["prices"][0], site.meter.display().balance) == (1, 300)


def test_a_used_card_brings_nothing_and_is_not_illegal(site):
    site.buy(100)
    assert (site.meter.insert(site.card).credited, site.meter.display().balance) == (0, 100)
    assert site.meter.display().illegal_cards == 0


@pytest.mark.parametrize(
    ("number", "customer", "type", "count", "reason", "illegal"),
    [
        ("000000001002", CUSTOMER, UserCardType.PURCHASE, 3, "meter-number", 1),
        (NUMBER, "000000000043", UserCardType.PURCHASE, 3, "customer-number", 1),
        (NUMBER, CUSTOMER, UserCardType.OPENING, 3, "card-type", 1),
        (NUMBER, CUSTOMER, UserCardType.PURCHASE, 1, "count-wrong", 0),
        (NUMBER, CUSTOMER, UserCardType.PURCHASE, 4, "count-wrong", 0),
    ],
)
def test_a_wrong_card_is_refused(site, number, customer, type, count, reason, illegal):
    site.buy(100)
    site.buy(100)
    UserCard(site.card).write(MeterKeys(number), customer, type, Wallet(900, count), Settings())
    with refused(reason):
        site.meter.insert(site.card)
    assert (site.meter.display().balance, site.meter.display().illegal_cards) == (200, illegal)


def test_a_blank_card_an_esam_and_a_card_of_another_cipher_are_illegal(site, service):
    other = Site(service, "sm4")
    for card in (site.new_card(), other.esam, other.card):
        with refused("illegal-card"):
            site.meter.insert(card)
    assert site.meter.display().illegal_cards == 3


def test_a_replacement_retires_the_old_cards(site):
    site.buy(100)
    site.office.sell(site.card, 50)
    second = site.replacement()
    assert site.meter.insert(second).credited == 50
    third = site.replacement()
    assert site.meter.insert(third).credited == 0
    for old in (site.card, second):
        with refused("replaced-card"):
            site.meter.insert(old)
    assert site.buy(7, card=third).credited == 7


def test_a_meter_in_a_folder_survives_a_move_and_knows_its_esam(site, tmp_path):
    (tmp_path / "a").mkdir()
    for name in ("a/esam.card", "other.card"):
        with open_card(f"sim:{tmp_path / name}", create=True) as esam:
            issue_esam(esam, MeterKeys(NUMBER))
    site.office.sell(site.card, 100)
    with Meter.create(tmp_path / "a", f"sim:{tmp_path / 'a/esam.card'}") as meter:
        meter.insert(site.card)
    site.office.sell(site.card, 100)
    with Meter.open((tmp_path / "a").rename(tmp_path / "b")) as meter:
        assert (meter.insert(site.card).credited, meter.display().balance) == (100, 200)
    (tmp_path / "other.card").replace(tmp_path / "b/esam.card")
    with pytest.raises(InputError, match="not the ESAM"):
        Meter.open(tmp_path / "b")
