import itertools
import shutil
import sqlite3
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError
from meterseal.dlms import _crypto
from meterseal.headend import open_counters
from meterseal.keys import Home, back_up, open_keys, restore
from meterseal.keys._backup import Unpacked
from meterseal.meter import Meter
from meterseal.vending import Office
from tests.keys.test_parties import authority_of, update
from tests.support import SAMPLES


@pytest.fixture
def home(cli, monkeypatch):
    monkeypatch.setenv("METERSEAL_BACKUP_PASSPHRASE", "words")
    cli("init")
    cli("account open --meter-number 1 --customer 1")
    return Path("home")


def test_a_backup_shows_no_key_and_needs_its_passphrase(home, cli, monkeypatch):
    (home / "notes.txt").touch()
    assert cli("backup --out saved --json")["left_out"] == ["notes.txt"]
    assert b"keys.json" not in Path("saved").read_bytes().partition(b"\n")[2]
    assert "exists, and is kept" in cli("backup --out saved", 2)
    cli("restore saved --home again")
    assert Path("again/keys.json").read_bytes() == (home / "keys.json").read_bytes()
    monkeypatch.setenv("METERSEAL_BACKUP_PASSPHRASE", "other")
    assert ("wrong passphrase" in cli("restore saved --home third", 2), Path("third").exists()) == (True, False)
    with pytest.raises(InputError, match="needs a passphrase"):
        back_up(home, "bare")


def test_only_what_is_lost_or_damaged_is_replaced(home, cli):
    cli("backup --out saved")
    cli("account open --meter-number 2 --customer 2")
    (home / "keys.json").write_text("{")
    assert cli("restore saved --json")["put_back"] == ["keys.json"]
    assert (len(cli("account list --json")), (home / "keys.json.set-aside-1").read_text()) == (2, "{")
    (home / "ledger.sqlite").write_bytes(b"rubbish" * 1000)
    assert "is damaged, so no backup was made" in cli("backup --out second", 1)
    assert cli("restore saved --json")["put_back"] == ["ledger.sqlite"]
    cli("init --home other")
    assert "another home" in cli("restore saved --home other", 2)


def test_a_backup_of_a_busy_home_is_whole(home):
    stop = threading.Event()

    def work():
        with Office(open_keys(home), home) as office:
            for number in range(2, 100_000):
                if not stop.is_set():
                    office.open_account(number, number)

    (busy := threading.Thread(target=work)).start()
    try:
        for n in range(2):
            back_up(home, f"saved{n}", passphrase="p")
    finally:
        stop.set(), busy.join()
    restore("saved1", "again", passphrase="p")
    with closing(sqlite3.connect("again/ledger.sqlite")) as db:
        counts = [db.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in ("meters", "customers")]
    assert counts[0] == counts[1] > 1


def test_a_damaged_backup_is_refused(tmp_path):
    whole = (SAMPLES / "2" / "utility.backup").read_bytes()

    @given(st.integers(0, len(whole) - 1), st.binary(max_size=3), st.booleans())
    def check(at, put, cut_short):
        changed = whole[:at] + put + whole[at + 1 :] * (not cut_short)
        (path := tmp_path / "saved").write_bytes(changed)
        if changed.replace(b" ", b"") != whole.replace(b" ", b""):
            with pytest.raises(InputError):
                Unpacked.read(path, "sample")

    check()


def test_the_sample_is_restored(tmp_path):
    restore(shutil.copy(SAMPLES / "2" / "utility.backup", tmp_path), tmp_path / "home", passphrase="sample")
    with Office(open_keys(tmp_path / "home"), tmp_path / "home") as office:
        assert [(entry.kind, entry.paid) for entry in office.entries()][:3] == [
            ("sale", 900),
            ("void", -900),
            ("sale", 500),
        ]


def test_no_iv_is_used_twice_whatever_is_lost(home, cli, monkeypatch):
    Path("1.bin").write_bytes(b"1")
    cli("firmware certify 1.bin --meter-type T --release 1 --out 1.der")
    cli("eseal personalize --card sim:chip.card --meter-type T")
    cli("card issue esam --card sim:chip.card --meter-number 7")
    cli("meter create meter --esam sim:chip.card")
    cli("meter seal meter 1.bin --certificate 1.der --card sim:chip.card")
    cli("backup --out saved")
    used, releases, seal = [], iter(range(2, 99)), _crypto.CipherKey.seal

    def noted(key, control, title, counter, *more):
        used.append((key._key, title, counter))
        return seal(key, control, title, counter, *more)

    monkeypatch.setattr(_crypto.CipherKey, "seal", noted)

    def updated():
        with Meter.open("meter") as meter:
            image = bytes([release := next(releases)])
            update(home, meter, 7, authority_of(home).certify(image, "T", release), image)
            assert meter.display().firmware_release == release

    def delete(pattern, folder=home):
        assert [path.unlink() for path in Path(folder).glob(pattern)]

    def put_back(copy, name):
        copy(name, "earlier")
        updated()
        shutil.rmtree(name) if name.is_dir() else name.unlink()
        time.sleep(0.1)
        copy("earlier", name)
        shutil.rmtree("earlier") if name.is_dir() else Path("earlier").unlink()

    for mishap in (
        lambda: None,
        lambda: delete("dlms-counters.sqlite*"),
        lambda: delete("dlms-counters.sqlite"),
        lambda: put_back(shutil.copy, home / "dlms-counters.sqlite"),
        lambda: put_back(shutil.copytree, home),
        lambda: delete("dlms-counters.sqlite*", "meter"),
    ):
        mishap()
        updated()
    assert ([each for each in used if used.count(each) > 1], len(used) > 100) == ([], True)


def test_losses_in_quick_succession_never_meet(home, cli, monkeypatch):
    monkeypatch.setattr("secrets.randbelow", lambda _: 0)
    cli("backup --out saved")
    shutil.copytree(home, "copy")
    taken = []

    def use():
        with open_counters(home) as counters:
            taken.append(counters.reserve("sender", 100_000))

    for n in range(2):
        use(), [path.unlink() for path in home.glob("dlms-counters*")]
        use(), shutil.rmtree(home), cli("restore saved")
        use(), shutil.rmtree(home), time.sleep(0.1), shutil.copytree("copy", home)
        monkeypatch.setenv("XDG_STATE_HOME", str(Path("state" if not n else "other machine").absolute()))
    shutil.rmtree(home), cli("restore saved"), use()
    with open_counters(home) as counters:
        shutil.copy(home / "dlms-counters.sqlite", "earlier")
        taken.append(counters.reserve("sender", 100_000))
        shutil.copy("earlier", home / "dlms-counters.sqlite")
        taken.append(counters.reserve("sender", 100_000))
    assert all(later - earlier >= 100_000 for earlier, later in itertools.pairwise(taken)), taken


def test_a_restored_home_guesses_no_lane(home, cli):
    export = "keys export --role head-end --out"
    cli(f"{export} w1"), cli("backup --out saved"), cli(f"{export} w2")
    shutil.rmtree(home), cli("restore saved")
    assert "give --lane" in cli(f"{export} w3", 2)
    assert "taken" in cli(f"{export} w3 --lane 1", 2)
    cli(f"{export} w3 --lane 3"), cli(f"{export} w4")
    assert [Home.open(f"w{n}").keys.counter_lane for n in (1, 2, 3, 4)] == [1, 2, 3, 4]
