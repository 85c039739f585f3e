"""9.1.1.1 and 9.1.1.3: the tool cards, and the ESAM's data."""

from contextlib import suppress
from datetime import datetime

from meterseal.conformance._bench import CUSTOMER, PLAIN, VERSION, Bench, Files
from meterseal.conformance._rig import NotPossible
from meterseal.esam import Settings, UserCardType

_FIRST, _SECOND = tuple(range(5001, 5064)), tuple(range(7001, 7064))
_SWITCH = datetime(2098, 7, 1, 12, 30)
_USES = 10


def _expect_tariffs(bench: Bench, files: Files, first: tuple[int, ...], second: tuple[int, ...]) -> None:
    bench.expect("the first tariffs", first, files["tariffs1"].get("prices"))
    bench.expect("the second tariffs", second, files["tariffs2"].get("prices"))


def preset(bench: Bench) -> None:
    settings = Settings(
        tariffs1=_FIRST, tariffs2=_SECOND, switch_time=_SWITCH, alarm1=3000, alarm2=1000, ct_ratio=2, pt_ratio=3
    )
    card = bench.tool(lambda issuer, card: issuer.preset(card, 12345, settings))
    bench.preset(bench.tool(lambda issuer, card: issuer.preset(card, 500, PLAIN)))
    with suppress(NotPossible):  # only the commentary asks that the energy is cleared
        bench.rig.apply_load(20)
    bench.expect_fields("the values before", bench.read_back()["parameters"], alarm1=0, alarm2=0)
    bench.preset(card)
    files = bench.read_back()
    bench.expect_fields("the wallet", files["wallet"], amount=12345, count=0)
    bench.expect_fields(
        "the parameters", files["parameters"], alarm1=3000, alarm2=1000, ct_ratio=2, pt_ratio=3, switch_time=_SWITCH
    )
    _expect_tariffs(bench, files, _FIRST, _SECOND)
    with suppress(NotPossible):
        bench.expect("the energy is cleared", 0, bench.rig.read_display().energy_wh)


def field_tariffs(bench: Bench) -> None:
    bench.commission()
    settings = Settings(tariffs1=_SECOND, tariffs2=_FIRST, switch_time=_SWITCH)
    card = bench.tool(lambda issuer, card: issuer.field_parameter(card, settings, 1, 1), VERSION)
    bench.insert("insert the field parameter card", card, switch=True)
    files = bench.read_back()
    _expect_tariffs(bench, files, _SECOND, _FIRST)
    bench.expect_fields("the parameters", files["parameters"], switch_time=_SWITCH, field_card_version=1)


def key_load_and_restore(bench: Bench) -> None:
    bench.commission()
    bench.insert_refused("a preset card under production keys", bench.preset_card, switch=True)
    bench.insert("a user card under production keys", bench.write(bench.user_card(), UserCardType.OPENING, 100, 1))
    bench.preset()
    # One meter stands in for the text's eleven, and is restored in between.
    card = bench.tool(lambda issuer, card: issuer.key_load(card, VERSION, _USES))
    for _ in range(_USES):
        bench.load_keys(card)
        bench.restore_keys()
    verdict = bench.try_card(card, switch=True)
    if verdict == "ok":
        bench.keys = bench.keys.loaded(VERSION)
    bench.expect("the key load card for the eleventh time", "used-up", verdict)


def alarms(bench: Bench) -> None:
    one_fen_a_wh = (100_000,)
    settings = Settings(tariffs1=one_fen_a_wh, tariffs2=one_fen_a_wh, alarm1=850, alarm2=650, ct_ratio=1, pt_ratio=1)
    bench.preset(bench.tool(lambda issuer, card: issuer.preset(card, 1000, settings)))
    for where, wh, alarm, supply in (
        ("above", 100, False, True),
        ("between", 100, True, True),
        ("below", 200, True, False),
    ):
        bench.rig.apply_load(wh)
        bench.expect_fields(
            f"{where} the two alarm amounts", vars(bench.rig.read_display()), alarm=alarm, supply=supply
        )


def esam_data(bench: Bench) -> None:
    number = bench.keys.meter_number

    def check(step: str, files: Files, amount: int, count: int, version: int) -> None:
        bench.expect(
            f"{step}: files that do not parse", [], [name for name, file in files.items() if "problem" in file]
        )
        bench.expect_fields(f"{step}: the wallet", files["wallet"], amount=amount, count=count)
        bench.expect_fields(f"{step}: the parameters", files["parameters"], meter_number=number, user_type=2)
        bench.expect_fields(f"{step}: the key information", files["local_key_information"], version=version)
        running = files["running_information"]
        bench.expect_fields(
            f"{step}: the running information", running, meter_number=number, balance=amount, count=count
        )

    bench.preset()
    check("at first", bench.read_back(), 0, 0, 0)
    there = bench.tool(lambda issuer, card: issuer.meter_number(card, bench.other_number, bench.other_number))
    back = bench.tool(lambda issuer, card: issuer.meter_number(card, number, number))
    bench.insert("insert a meter-number card", there, switch=True)
    try:
        bench.expect_fields("the new number", bench.read_back()["parameters"], meter_number=bench.other_number)
    finally:
        bench.insert("give the meter its number back", back, switch=True)
    bench.load_keys()
    card = bench.write(
        bench.user_card(), UserCardType.OPENING, 4321, 1, Settings(tariffs1=_FIRST, tariffs2=_SECOND, alarm1=99)
    )
    bench.insert("insert the opening card", card)
    files = bench.read_back()
    check("after the changes", files, 4321, 1, VERSION)
    bench.expect_fields("the new parameters", files["parameters"], customer=CUSTOMER, alarm1=99)
    _expect_tariffs(bench, files, _FIRST, _SECOND)
    bench.expect("the display", 4321, bench.rig.read_display().balance)
