import json
import os
import sys
from pathlib import Path

import pytest

from meterseal.eseal import ESeal
from tests.support import meterseal, run


def test_the_fixed_commands_as_separate_processes(tmp_path):
    (tmp_path / "fw.bin").write_bytes(os.urandom(198 * 1024))
    for line, code, words in [
        (f"init --home {tmp_path / 'home'}", 0, "made a key store"),
        ("eseal personalize --card sim:m.card --meter-type T", 0, "personalised"),
        ("firmware certify fw.bin --meter-type T --release 9 --out 9.der", 0, "202,752 bytes"),
        ("firmware certify fw.bin --meter-type T --release 7 --out 7.pem", 0, "release 7"),
        ("eseal update fw.bin --certificate 9.der --card sim:m.card", 0, "now installed"),
        ("card issue esam --card sim:m.card --meter-number 1001 --suite sm4", 0, "public test keys"),
        ("eseal update fw.bin --certificate 9.der --card sim:m.card", 0, "already installed"),
        (
            "eseal update fw.bin --certificate 7.pem --card sim:m.card",
            1,
            "refused: release 7 is not newer than the installed release 9\n",
        ),
        ("apdu --card sim:m.card 0084000008 00B0821E06", 0, "000000001001 9000"),
    ]:
        done = meterseal(*line.split(), cwd=tmp_path)
        assert (done.returncode, words in done.stdout + done.stderr) == (code, True), done


def test_the_demo_prints_only_json_and_leaves_nothing(tmp_path):
    done = meterseal("demo", "--json", "--trace", cwd=tmp_path)
    reasons = [step["reason"] for step in json.loads(done.stdout)["steps"] if step["reason"]]
    assert (done.returncode, reasons) == (
        0,
        ["digest", "signature", "not-newer", "wrong-home", "count-repeated", "meter-number"],
    )
    assert "ESAM  > 84 32 01 0C 0C 00 00 27 10 00 00 00 01" in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_the_demo_fails_when_a_step_ends_otherwise(cli, monkeypatch):
    monkeypatch.setattr(ESeal, "verify", lambda *_, **__: None)
    assert "WRONG A meter is built" in cli("demo update", 1)


def test_help_loads_nothing_heavy():
    script = "import sys, meterseal.cli; meterseal.cli.main(['--help']); print(*sys.modules)"
    assert {"jpype", "cryptography", "construct", "rich"}.isdisjoint(run(sys.executable, "-c", script).stdout.split())


def test_the_apdu_benchmark_compares_like_with_like(cli):
    figures = cli("bench apdu --json")
    assert figures["ratio"] == pytest.approx(figures["sim_us_per_recharge"] / figures["bare_us_per_recharge"], abs=0.03)
    assert figures["sim_commands"] - figures["bare_commands"] == 5  # GET RESPONSE, which bare jCardSim does without


def test_apdu_fetches_replies_unless_the_caller_does(cli):
    cli("card issue esam --card sim:e --meter-number 1")
    start = "apdu --json --card sim:e '80 fa 00 01 08 11 22 33 44 55 66 77 88' 0x80FA0000080102030405060708"
    assert cli(start)[1]["data"] == cli(f"{start} 00C0000008")[2]["data"] == "35FAA7BBD4BEEB6B"
    assert cli(f"{start} --raw")[1]["status"] == "6108"
    assert "access rules" in cli("apdu --card sim:e 00D6820001FF", 1)


def test_mistakes_get_one_line_and_cost_nothing(cli):
    Path("fw.bin").write_bytes(b"firmware")
    Path("broken.card").write_text("{")
    assert "run `meterseal init`" in cli("eseal personalize --card sim:m --meter-type T", 2)
    for line in ("init", "init --home other", "eseal personalize --card sim:m --meter-type T"):
        cli(line)
    cli("firmware certify fw.bin --meter-type T --release 1 --out forged --home other")
    cli("card issue esam --card sim:e --meter-number 1")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.name != "m"}
    for line, code, words in [
        ("eseal update fw.bin --certificate fw.bin --card sim:m", 2, "no certificate"),
        ("eseal update fw.bin --certificate home/authority.pem --card sim:m", 2, "not one for firmware"),
        ("eseal update missing --certificate forged --card sim:m", 2, "No such file"),
        ("eseal update . --certificate forged --card sim:m", 2, "cannot read"),
        ("eseal update fw.bin --certificate forged --card sim:m", 1, "not signed by this eSeal's authority"),
        ("eseal update fw.bin --certificate forged --card sim:e", 1, "eseal personalize"),
        ("eseal update fw.bin --certificate forged --card sim:typo", 2, "no card file"),
        ("eseal personalize --card sim:m --meter-type T --home other", 1, "another authority"),
        ("eseal personalize --card sim:broken.card --meter-type T", 2, "damaged"),
        ("eseal personalize --card sim:home/keys.json --meter-type T", 2, "no meterseal card file"),
        ("eseal personalize --card sim:no/such/folder --meter-type T", 2, "does not exist"),
        ("firmware certify fw.bin --meter-type T --release 1 --out fw.bin", 2, "is kept"),
        ("firmware certify fw.bin --meter-type T --release -1 --out c", 2, "a release is"),
        ("firmware certify fw.bin --meter-type '' --release 1 --out c", 2, "1 to 32 bytes"),
        ("firmware certify fw.bin --release 1 --out c", 2, "--meter-type"),
        ("card issue esam --card sim:e --meter-number 2", 1, "already issued"),
        ("card issue esam --card sim:new --meter-number 1.2E+11", 2, "spreadsheet"),
        ("card issue esam --card sim:new --meter-number 1 --suite sm1", 2, "'aes', 'sm4'"),
        ("apdu --card sim:e 00 84 00 00 08", 2, "quotes"),
        ("apdu --card sim:e 0084000", 2, "not hex"),
        ("init --lab", 2, "not a lab's"),
        ("nonsense", 2, "meterseal --help"),
    ]:
        assert words in cli(line, code)
    assert "nothing was changed" in cli("init")
    assert {path: path.read_bytes() for path in before} == before
    assert cli("eseal status --card sim:m --json")["installed"] is None


def test_text_from_a_card_cannot_steer_the_terminal(cli):
    cli("init")
    cli("eseal personalize --card sim:m --meter-type T")
    cli("apdu --card sim:m 00E2011D50" + b"\x1b[2J\nforged".ljust(80, b"\0").hex())
    cli("eseal export-log --card sim:m --out log.json")
    assert "meter: \\x1b[2J\\nforged" in cli("eseal check-log log.json")
