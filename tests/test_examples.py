"""Builds the C example, and runs it against served chips."""

from datetime import datetime, timedelta

import pytest

from meterseal.card._pty import PtyServer
from meterseal.card._sim import SimulatedCard
from meterseal.esam import MeterKeys, Settings, issue_esam, read_chip
from meterseal.vending import Office
from tests.support import ROOT, program, run


@pytest.fixture(scope="module")
def recharge(tmp_path_factory):
    binary = tmp_path_factory.mktemp("examples") / "recharge"
    flags = ["-std=c99", "-pedantic", "-O2", "-Wall", "-Wextra", "-Werror"]
    built = run(program("gcc"), *flags, "-o", binary, ROOT / "examples/recharge.c")
    assert built.returncode == 0, built.stderr

    def insert(esam, card):
        with PtyServer(esam) as first, PtyServer(card) as second:
            done = run(binary, first.name, second.name)
        return done.returncode, (done.stdout + done.stderr).strip()

    return insert


def test_opening_and_purchase(recharge, suite):
    esam, card, stranger = SimulatedCard(), SimulatedCard(), SimulatedCard()
    issue_esam(esam, MeterKeys("1001", suite))
    with Office() as office:
        office.open_account("1001", "42", suite=suite)
        office.issue_card(card, "1001")
        switch = datetime(2099, 1, 2, 3, 4)
        settings = Settings(tariffs1=(5200,), tariffs2=(6100,), switch_time=switch, alarm1=700, ct_ratio=1, pt_ratio=1)
        office.sell(card, 10000, settings)
        assert recharge(esam, card) == (0, "purchase 1: credited 10000 fen, balance 10000 fen")
        assert recharge(esam, card) == (0, "purchase 1: credited 0 fen, balance 10000 fen")
        office.sell(card, 2345)
        assert recharge(esam, card) == (0, "purchase 2: credited 2345 fen, balance 12345 fen")

        office.open_account("1002", "43", suite=suite)
        office.issue_card(stranger, "1002")
        office.sell(stranger, 100, Settings(tariffs1=(5200,)))
        assert recharge(esam, stranger) == (1, "card: for another meter")

    own, back = read_chip(esam).files, read_chip(card).files["write_back"]
    assert own["wallet"] == {"amount": 12345, "count": 2}
    assert (own["tariffs1"]["prices"][0], own["tariffs2"]["prices"][0]) == (5200, 6100)
    assert (own["parameters"]["alarm1"], own["parameters"]["switch_time"]) == (700, switch)
    assert (back["balance"], back["count"], int(back["meter_number"]), int(back["customer"])) == (12345, 2, 1001, 42)
    assert abs(back["time"] - datetime.now()) < timedelta(minutes=5)
