import csv
import io
import shutil
import signal
import sys
from contextlib import nullcontext, suppress
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import CardError, InputError, open_card
from meterseal.card import serve_card
from meterseal.esam import MeterKeys, Register, issue_esam, read_chip, read_meter_numbers
from meterseal.testing import SimulatedCard
from tests.support import SAMPLES, Wire, refused, run

BATCH = "card issue esams --list meters.csv --card sim:chips/{number}.card --field"
ONE, TWO = "000000000001", "000000000002"


@pytest.fixture
def register(tmp_path):
    with Register(tmp_path / "home") as opened:
        yield opened


@pytest.fixture
def home(cli):
    cli("init")
    Path("meters.csv").write_text("meter number\n1\n2\n")


def states(register):
    return [(int(each.meter_number), each.state) for each in register.entries()]


def commands():
    issue_esam(wire := Wire(SimulatedCard("T=1")), MeterKeys(1))
    return wire.sent + 2  # the register selects the chip, and asks for its status


def interrupt(register, *, locked, replace=False):
    card = SimulatedCard("T=1")
    with pytest.raises(CardError):
        register.issue(Wire(card, cut_at=commands() - 1, reply_lost=locked), MeterKeys(1), replace=replace)
    return card


@pytest.mark.parametrize("reply_lost", [False, True])
def test_a_chip_that_is_pulled_at_any_command_is_finished_once(register, reply_lost):
    for number in range(commands()):
        card, keys = SimulatedCard("T=1"), MeterKeys(number)
        with pytest.raises(CardError):
            register.issue(Wire(card, cut_at=number, reply_lost=reply_lost), keys)
        assert register.issue(card, keys).serial == read_chip(card).serial
    assert states(register) == [(number, "issued") for number in range(commands())]


@pytest.mark.parametrize("locked", [False, True])
def test_a_number_in_doubt_goes_to_no_other_chip_until_it_is_replaced(register, locked):
    first, second = interrupt(register, locked=locked), SimulatedCard()
    with refused("unconfirmed"):
        register.issue(second, MeterKeys(1))
    assert second.writes == 0
    register.issue(second, MeterKeys(1), replace=True)
    assert states(register) == [(1, "replaced"), (1, "issued")]
    with refused("already-issued" if locked else "duplicate"):
        register.issue(first, MeterKeys(1))


def test_a_locked_chip_is_confirmed_only_as_what_it_is(register):
    card = interrupt(register, locked=True)
    with refused("already-issued"):
        register.issue(card, MeterKeys(2))
    with refused("duplicate"):
        register.issue(card, MeterKeys(1, "sm4"))
    assert states(register) == [(1, "unconfirmed")]


def test_a_replacement_that_never_locked_leaves_the_first_chip_in_force(register):
    register.issue(SimulatedCard(), MeterKeys(1))
    register.issue(interrupt(register, locked=False, replace=True), MeterKeys(2))
    assert states(register) == [(1, "issued"), (2, "issued")]


def test_of_two_stations_only_one_locks_a_chip_for_a_number(register, tmp_path):
    class Overtaken(Wire):
        def transmit(self, command):
            if self.sent == 10:
                with Register(tmp_path / "home") as other:
                    other.issue(SimulatedCard(), MeterKeys(1))
            return super().transmit(command)

    with refused("duplicate"):
        register.issue(Overtaken(card := SimulatedCard()), MeterKeys(1))
    assert register.issue(card, MeterKeys(2)).state == "issued"


def test_a_batch_shows_progress_and_goes_on_with_the_chip_in_the_reader(register):
    card, progress = SimulatedCard("T=1"), []
    with pytest.raises(CardError, match=f"meter {TWO}"):
        register.issue_batch("a", [MeterKeys(2)], lambda _: Wire(card, cut_at=commands() - 1, reply_lost=True))
    chips, meters = iter([nullcontext(card), SimulatedCard()]), [MeterKeys(1), MeterKeys(2)]
    register.issue_batch("a", meters, lambda _: next(chips), on_progress=lambda *now: progress.append(now))
    assert (states(register), progress) == ([(2, "issued"), (1, "issued")], [(0, 2), (1, 2), (2, 2)])
    with pytest.raises(InputError, match="twice"):
        register.issue_batch("b", [MeterKeys(3)] * 2, lambda _: SimulatedCard())


KILL_AT_LOCK = """
import os, sys
from meterseal.card._sim import FileCard
from meterseal.cli import main
def transmit(card, command, real=FileCard.transmit):
    last = command[1] == 0x44 and card._path.stem.endswith("2")
    reply = real(card, command) if not last or sys.argv[1] == "after" else None
    return os.kill(os.getpid(), 9) if last else reply
FileCard.transmit = transmit
main(sys.argv[2:])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("moment", ["before", "after"])
def test_a_batch_that_is_killed_at_a_lock_goes_on(home, cli, moment):
    Path("meters.csv").write_text("meter number\n1\n2\n3\n")
    assert run(sys.executable, "-c", KILL_AT_LOCK, moment, *BATCH.split()).returncode == -signal.SIGKILL
    assert [each["state"] for each in cli("card register --json")] == ["issued", "unconfirmed"]
    assert "issued 2 of 3 ESAMs" in cli(BATCH)
    listed = [(each["state"], each["serial"]) for each in cli("card register --json")]
    files = sorted(Path("chips").glob("*.card"))
    assert listed == [("issued", cli(f"card read --card sim:{path} --json")["serial"]) for path in files]


def test_a_factory_issues_no_number_twice_by_any_way(home, cli, monkeypatch):
    cli("keys export --role factory --out factory")
    monkeypatch.setenv("METERSEAL_HOME", "factory")
    assert len(cli(f"{BATCH} --json")["issued"]) == 2
    assert cli(f"{BATCH} --json") == {"issued": [], "issued_before": 2, "test_keys": True}
    assert "go on with the same" in cli(BATCH.removesuffix(" --field"), 1)
    Path("next.csv").write_text("meter number\n3\n2\n")
    assert f"meter {TWO} already has an ESAM" in cli(BATCH.replace("meters.csv", "next.csv"), 1)
    single = "card issue esam --card sim:new.card --meter-number 1 --field"
    assert "--replace" in cli(single, 1)
    assert not Path("new.card").exists()
    serial = cli(f"{single} --replace --json")["serial"]
    assert cli(f"{BATCH} --json")["issued"] == []
    cli("card register --out chips.csv")
    rows = list(csv.DictReader(io.StringIO(Path("chips.csv").read_text("utf-8-sig"))))
    assert [(row["meter number"], row["state"]) for row in rows] == [
        (ONE, "replaced"),
        (TWO, "issued"),
        (ONE, "issued"),
    ]
    assert rows[2]["serial"] == serial


def test_only_a_single_lab_esam_needs_no_home(cli):
    for name in "ab":
        cli(f"card issue esam --card sim:{name} --meter-number 1")
    Path("meters.csv").write_text("meter number\n1\n")
    for line in (BATCH.removesuffix(" --field"), "card register"):
        assert "meterseal init" in cli(line, 2)
    assert not Path("home").exists()


def test_a_reader_waits_until_the_chip_is_swapped(home, cli, monkeypatch):
    first, second = open_card("sim:"), open_card("sim:")
    hands = iter([first, first, second])

    class Operator(io.StringIO):
        def isatty(self):
            return True

        def readline(self, *_):
            slot.card = next(hands)
            return "\n"

    with serve_card("tcp:0", slot := Wire(first)) as reader:
        line = f"card issue esams --list meters.csv --card {reader.name}"
        assert "in a terminal" in cli(line, 2)
        monkeypatch.setattr(sys, "stdin", Operator())
        assert "a file of its own" in cli(line.replace(reader.name, "sim:one.card"), 2)
        assert [each["meter_number"] for each in cli(f"{line} --json")["issued"]] == [ONE, TWO]
    assert [read_chip(card).files["parameters"]["meter_number"] for card in (first, second)] == [ONE, TWO]


def workbook():
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in (["Batch 7"], ["Meter No."], [1], ["0002"]):
        book.active.append(row)
    book.save(data)
    return data.getvalue()


LISTS = [b"meter number\n1\n2", b"#\tmeter number\n7\t1\n8\t2\n", "表号;备注\r\n1;甲\r\n2;乙".encode("gbk"), workbook()]


@pytest.mark.parametrize("data", LISTS, ids=range(4))
def test_a_list_needs_only_meter_numbers(tmp_path, data):
    (tmp_path / "list").write_bytes(data)
    assert read_meter_numbers(tmp_path / "list") == [ONE, TWO]


@given(st.sampled_from(LISTS), st.integers(0), st.binary())
def test_any_list_is_read_or_refused(tmp_path, whole, place, noise):
    place %= len(whole)
    (tmp_path / "list").write_bytes(whole[:place] + noise + whole[place + len(noise) :])
    with suppress(InputError):
        numbers = read_meter_numbers(tmp_path / "list")
        assert [len(each) for each in set(numbers)] == [12] * len(numbers)


def test_a_workers_list_needs_no_extra_unless_it_is_xlsx(home, cli, monkeypatch):
    Path("meters.xlsx").write_bytes(workbook())
    for name in ("meterseal.fleet", "openpyxl"):
        monkeypatch.setitem(sys.modules, name, None)
    assert "keys of 2 meters" in cli("keys export --role head-end --meters meters.csv --out worker")
    assert "extra [xlsx]" in cli("keys export --role head-end --meters meters.xlsx --out worker", 2)


def test_the_sample(tmp_path):
    with Register(shutil.copytree(SAMPLES / "2/factory", tmp_path / "factory")) as register:
        assert states(register) == [(2001, "replaced"), (2002, "issued"), (2001, "issued")]
        with refused("duplicate"):
            register.issue(SimulatedCard(), MeterKeys(2002))
