import io
import shutil
import sys

import pytest

from meterseal.cli import main
from meterseal.dlt645 import security as wire
from meterseal.esam import MeterKeys
from meterseal.keys import Role, create_keys, open_keys
from tests.decode.test_explain_mistakes import request
from tests.support import ROOT, SAMPLES, run

READ = "68 01 10 00 00 00 00 68 11 04 33 33 34 33 C3 16"


def test_hex_in_one_argument_or_many(cli, tmp_path):
    (frame,) = cli(f"decode {READ} --json")
    assert (frame["protocol"], frame["valid"]) == ("dlt645", True)
    assert cli(f"decode '{READ}' --json") == cli(f"decode {READ.replace(' ', '')} --json") == [frame]
    assert [message["is_reply"] for message in cli("decode 0084000004 010203049000 --json")] == [False, True]
    assert not (tmp_path / "home").exists()


def test_a_bad_checksum_is_shown_and_decoding_goes_on(cli):
    bad, good = cli(f"decode {READ.replace('C3', 'C4')} {READ} --json", status=1)
    assert (bad["valid"], good["valid"]) == (False, True)
    assert "C3" in bad["problems"][0]


def test_the_sample_log(capfd):
    assert main(["decode", str(ROOT / "examples" / "serial.log")]) == 0
    out, err = capfd.readouterr()
    assert out.startswith("line 2  2030-01-15 09:30:00.120  TX  dlt645: ")
    assert out.endswith("8 messages, 0 invalid\n")
    assert err == "note: no data in 1 line (1)\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.log", "cannot be read"),
        (".", "cannot be read"),
        ("''", "no data"),
        ("'good morning'", "no hex"),
        ("68011000000", "two digits"),
        ("00 --protocol x", "--protocol"),
        ("00 --encoding hex", "--encoding"),
        (f"{SAMPLES}/1/home/keys.json", "key store"),
    ],
)
def test_unreadable_input(cli, arguments, cause):
    assert cause in cli(f"decode {arguments} --json", status=2)


def test_a_card_file_by_name_and_from_standard_input(cli, monkeypatch):
    path = shutil.copy(SAMPLES / "1" / "user.card", ".")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((SAMPLES / "1" / "user.card").read_bytes())))
    for name in (path, "-"):
        assert [(card["protocol"], card["valid"]) for card in cli(f"decode {name} --json")] == [("card-file", True)]


def test_our_own_trace(cli, capfd, tmp_path):
    assert main(["card", "issue", "esam", "--card", "sim:", "--meter-number", "1", "--trace"]) == 0
    trace = capfd.readouterr().err
    (tmp_path / "trace").write_text(trace)
    messages = cli("decode trace --json")
    assert [message["hex"] for message in messages if "secret" in message["hex"]] == [
        line[2:] for line in trace.splitlines() if "secret" in line
    ]
    assert len(messages) == len(trace.splitlines()) - trace.count("> reset")


def test_a_locked_store_is_left_alone(capfd):
    assert main(["decode", READ, "--home", str(SAMPLES / "1" / "protected")]) == 0
    assert "--unlock" in capfd.readouterr().err


def test_frames_need_no_jvm():
    script = f"import jpype, meterseal.cli as c; c.main(['decode', '{READ}']); assert not jpype.isJVMStarted()"
    assert run(sys.executable, "-c", script).returncode == 0


def test_the_benchmark(monkeypatch):
    from meterseal._bench import decode

    monkeypatch.setattr(decode, "SHAPES", ("log",))
    assert decode.measure(0.02)["log"]["large"]["frames"] > 50


def test_an_unlocked_home_gives_the_accounts_own_key_version(cli, monkeypatch, tmp_path):
    create_keys(tmp_path / "home", passphrase="secret")
    monkeypatch.setenv("METERSEAL_PASSPHRASE", "secret")
    service = open_keys(tmp_path / "home", passphrase="secret")
    keys = MeterKeys("1001", service=service, versions=dict.fromkeys(Role, 77))  # beyond the versions that are guessed
    proof = wire.Authenticate(
        keys.diversified(Role.REMOTE_AUTH).cryptogram(bytes(8)), bytes(8), keys.factor(Role.REMOTE_AUTH)
    )
    frame = request(wire.AUTHENTICATE, proof).hex()
    assert "cryptogram check: unchecked" in cli(f"decode {frame} --unlock")
    cli("account open --meter-number 1001 --customer 42 --key-version 77")
    assert "cryptogram check: right" in cli(f"decode {frame} --unlock")
