"""The office from the shell: mistakes, backups and records."""

import csv
import os
import pty
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openpyxl
import pytest

from meterseal import link
from meterseal.dlt645 import Client
from meterseal.keys import open_keys
from meterseal.meter import Meter
from meterseal.vending import Office
from tests.support import SAMPLES, refused

SELL, INSERT = "vend sell --card sim:user.card --amount", "meter insert meter --card sim:user.card"


@pytest.fixture(autouse=True)
def shop(cli, monkeypatch):
    monkeypatch.setenv("METERSEAL_BACKUP_PASSPHRASE", "words")
    cli("init --lab")
    cli("card issue esam --card sim:esam.card --meter-number 1001")
    cli("meter create meter --esam sim:esam.card")
    cli("account open --meter-number 1001 --customer 42 --preset 1")
    cli("card issue user --card sim:user.card --meter-number 1001")
    assert "1.00 yuan repay the credit" in cli(f"{SELL} 11")
    cli(INSERT)


def go_back(cli, how):
    """Saves the books, and gives what puts them back."""
    if how == "restore":
        cli("backup --out saved")
        return lambda: (shutil.rmtree("home"), cli("restore saved"))
    shutil.copytree("home", "saved")
    if how == "the file":
        return lambda: shutil.copy("saved/ledger.sqlite", "home")
    return lambda: (shutil.rmtree("home"), time.sleep(0.1), shutil.copytree("saved", "home"))


WAYS = pytest.mark.parametrize("how", ["restore", "the file", "the folder"])


@WAYS
def test_after_the_books_are_put_back_no_count_is_used_again(cli, how):
    put_back = go_back(cli, how)
    for amount in (20, 30):
        cli(f"{SELL} {amount}"), cli(INSERT)
    cli(f"{SELL} 40 --price 0.7 --reference r4")
    put_back()
    assert cli(f"{SELL} 40 --reference r4 --json")["repeated"]
    assert "credited purchase 4 of 40.00" in cli(INSERT)
    cli(f"{SELL} 50")
    assert "purchase 5 of 50.00 yuan; the balance is 150.00" in cli(INSERT)
    found = cli("account show --meter-number 1001 --json")["purchases"]
    assert ([each["count"] for each in found], found[1]["settings"]["tariffs1"][0]) == ([1, 4, 5], 7000)


@WAYS
def test_a_sale_that_was_voided_since_is_never_delivered(cli, how):
    cli(f"{SELL} 20")
    put_back = go_back(cli, how)
    assert "refund 20.00" in cli("vend void --card sim:user.card")
    put_back()
    with Meter.open("meter") as meter, Office(open_keys("home"), "home") as office, refused("in-doubt"):
        office.deliver(meter.dlt645_client(), 1001)
    assert cli("vend write --card sim:user.card --json")["due"] is False
    assert "the balance is 10.00" in cli(INSERT)


def test_a_card_of_the_first_release_shows_the_higher_count(cli):
    shutil.copytree(SAMPLES / "1", "old")
    sell, insert = (
        "vend sell --home old/home --card sim:old/user.card --amount",
        "meter insert old/meter --card sim:old/user.card",
    )
    cli(insert), cli(f"{sell} 1"), cli(insert), cli(f"{sell} 2")
    shutil.rmtree("old/home")
    shutil.copytree(SAMPLES / "1" / "home", "old/home")
    cli(f"{sell} 3", 1), cli("vend write --home old/home --card sim:old/user.card", 1)
    assert "purchase 4 of 2.00" in cli(insert)
    cli(f"{sell} 3")
    assert "purchase 5 of 3.00" in cli(insert)


def test_a_remote_sale_finds_the_meters_count_and_a_card_sale_that_it_displaced_is_refunded(cli):
    put_back = go_back(cli, "restore")
    cli(f"{SELL} 20")
    put_back()
    with Meter.open("meter") as meter, Office(open_keys("home"), "home") as office:
        assert office.sell_remotely(meter.dlt645_client(), 1001, 300).count == 2
    cli(f"{SELL} 5", 1)
    assert "refund 20.00" in cli("vend void --card sim:user.card --yes")
    shutil.rmtree("home"), cli("restore saved")
    with Meter.open("meter") as meter, Office(open_keys("home"), "home") as office:
        for reference in "rrs":
            with refused("ledger-behind"):
                office.sell_remotely(meter.dlt645_client(), 1001, 400, reference=reference)
        office.vouch(1001)
        assert office.sell_remotely(meter.dlt645_client(), 1001, 400, reference="r").count == 3


def test_a_card_and_an_account_that_the_backup_lacks(cli):
    put_back = go_back(cli, "restore")
    cli("card issue user --card sim:new.card --meter-number 1001 --replacement")
    cli("account open --meter-number 7 --customer 7"), cli("card issue user --card sim:7.card --meter-number 7")
    cli("vend sell --card sim:7.card --amount 7")
    put_back()
    cli("vend write --card sim:new.card")
    assert "replaced" in cli(f"{SELL} 1", 1)
    assert "lost the account of meter 000000000007" in cli("vend write --card sim:7.card", 1)
    cli("account open --meter-number 7 --customer 7")
    assert cli("vend write --card sim:7.card --json")["amount"] == 700


def sell_remotely(amount, home="home", folder="meter"):
    with Meter.open(folder) as meter, Office(open_keys(home), home) as office:
        office.sell_remotely(meter.dlt645_client(), 1001, amount) if amount else office.deliver(
            meter.dlt645_client(), 1001
        )
        return meter.display().balance


def test_the_count_of_a_void_that_is_found_late_stays_taken(cli):
    cli(f"{SELL} 500")
    put_back = go_back(cli, "restore")
    cli("vend void --card sim:user.card"), sell_remotely(50), put_back(), sell_remotely(0)
    cli("vend write --card sim:user.card")
    assert sell_remotely(30) == 1080


def test_a_reference_that_was_sold_and_voided_since_is_not_sold_again(cli):
    put_back = go_back(cli, "restore")
    cli(f"{SELL} 5 --reference r"), cli("vend void --card sim:user.card"), put_back()
    assert "has been voided" in cli(f"{SELL} 5 --reference r", 1)


def test_the_first_releases_books_with_a_new_card_and_a_backup(cli, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES / "1", "old"))
    monkeypatch.setenv("METERSEAL_HOME", "home")
    cli(INSERT)
    put_back = go_back(cli, "restore")
    Path("user.card").unlink()
    cli("card issue user --card sim:user.card --meter-number 1001 --replacement"), cli(INSERT)
    cli(f"{SELL} 1"), put_back(), cli(INSERT), cli(f"{SELL} 2")
    assert "purchase 4 of 2.00" in cli(INSERT)


def test_an_old_cards_sale_that_the_meter_passed_by_can_be_refunded(cli, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES / "1", "old"))
    monkeypatch.setenv("METERSEAL_HOME", "home")
    cli(INSERT)
    put_back = go_back(cli, "restore")
    sell_remotely(50), put_back(), cli(f"{SELL} 30")
    assert "no new credit" in cli(INSERT)
    assert "refund 30.00" in cli("vend void --card sim:user.card --yes")
    cli(f"{SELL} 30")
    assert "purchase 4 of 30.00" in cli(INSERT)


def test_a_deleted_ledger_is_noticed_and_put_back(cli, capfd):
    cli("backup --out saved")
    Path("home/ledger.sqlite").unlink()
    for _ in range(2):
        warnings = []
        Office(open_keys("home"), "home", on_warning=warnings.append).close()
        assert "the ledger is gone" in warnings[0]
    cli("account open --meter-number 9 --customer 9")
    assert cli("restore saved --json")["put_back"] == ["ledger.sqlite"]
    assert cli("account list --json")[0]["purchase_count"] == 1


@pytest.mark.parametrize(
    "rest", ["abc", "1 --card sim:none.card", "1 --card sim:esam.card", "1 --home none", "1 --alarm1 5"]
)
def test_every_failure_says_that_nothing_was_sold(cli, capfd, rest):
    from meterseal.cli import main

    assert main(f"{SELL} {rest}".split())
    assert "nothing was sold" in capfd.readouterr().err
    assert "credits nothing: no purchase is due" in cli("vend write --card sim:user.card")


def test_on_a_terminal_an_unusually_large_sale_asks_first(cli):
    for answer, status, count in ((b"n\n", 1, 1), (b"y\n", 0, 2)):
        ours, theirs = pty.openpty()
        os.write(ours, answer)
        command = [sys.executable, "-m", "meterseal", *f"{SELL} 10000".split()]
        done = subprocess.run(command, stdin=theirs, capture_output=True, text=True, timeout=120)
        os.close(ours), os.close(theirs)
        assert (done.returncode, "unusually large" in done.stderr) == (status, True)
        assert ("nothing was sold" in done.stderr, cli("account list --json")[0]["purchase_count"]) == (
            bool(status),
            count,
        )


def test_the_ledger_as_csv_and_xlsx(cli):
    cli(f"{SELL} 0.05 --reference '=1+1'"), cli("vend void --card sim:user.card")
    cli("vend export --out all.csv"), cli("vend export --out all.xlsx")
    rows = list(csv.reader(Path("all.csv").read_text("utf-8-sig").splitlines()))
    assert [row[1:8] for row in rows[2:]] == [
        ["sale", "000000001001", "000000000042", "2", "0.05", "0.00", "'=1+1"],
        ["void", "000000001001", "000000000042", "2", "-0.05", "0.00", "'=1+1"],
    ]
    assert [row[5] for row in openpyxl.load_workbook("all.xlsx").active.values] == ["paid (yuan)", 11, 0.05, -0.05]
    assert (cli("vend totals --json")["net"], cli("vend totals --day 2001-01-01 --json")["sales"]) == (1100, 0)
    assert "wrote 0 entries" in cli("vend export --out none.csv --last 2001-01-01")


def test_two_offices_that_sell_to_one_meter_at_once_wait_for_each_other():
    def sell(amount):
        session = meter.dlt645_session()
        slow = link.LocalLink(lambda data: (time.sleep(0.005), session(data))[1])
        with Office(open_keys("home"), "home") as office:
            office.station(Client(slow, "1001".zfill(12)), 1001).status()
            return office.sell_remotely(Client(slow, "1001".zfill(12)), 1001, amount).count

    with Meter.open("meter") as meter, ThreadPoolExecutor(4) as pool:
        assert (sorted(pool.map(sell, (1, 2, 3, 4))), meter.display().balance) == ([2, 3, 4, 5], 1010)
