"""What a killed writer leaves behind. The kills are real: a process sends itself SIGKILL at a chosen call."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from meterseal import _files, open_card
from meterseal.decode import decode
from meterseal.keys import open_keys
from meterseal.meter import Meter
from tests.support import SAMPLES, run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs SIGKILL and O_TMPFILE")

STOP_AT = """
import os, sys
call, way, action = sys.argv[1:4]
if way == "named":
    del os.O_TMPFILE
def stop(*arguments, real=getattr(os, call), **named):
    if action == "kill":
        os.kill(os.getpid(), 9)
    print(flush=True)
    sys.stdin.read()
    return real(*arguments, **named)
setattr(os, call, stop)
"""
WRITE = STOP_AT + "from meterseal import _files; _files.write(sys.argv[4], b'secret', private=True)"
COMMAND = STOP_AT + "from meterseal.cli import main; main(sys.argv[4:])"


def hidden(folder):
    return sorted(path.name for path in Path(folder).glob(".*"))


def killed(script, call, way, *arguments):
    done = run(sys.executable, "-c", script, call, way, "kill", *arguments)
    assert done.returncode == -signal.SIGKILL, done.stderr


@pytest.fixture
def samples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES / "1", tmp_path / "1"))


@pytest.mark.parametrize(
    ("way", "call", "left"),
    [("unnamed", "fsync", 0), ("unnamed", "link", 0), ("unnamed", "replace", 1), ("named", "fsync", 1)],
)
def test_a_kill_leaves_little_and_the_next_write_in_the_folder_removes_that(tmp_path, way, call, left):
    (tmp_path / "file").write_bytes(b"old")
    killed(WRITE, call, way, tmp_path / "file")
    assert ((tmp_path / "file").read_bytes(), len(hidden(tmp_path))) == (b"old", left)
    _files.write(tmp_path / "other", b"")
    assert hidden(tmp_path) == []


def test_a_new_file_never_has_another_name(tmp_path):
    assert run(sys.executable, "-c", WRITE, "replace", "unnamed", "kill", tmp_path / "file").returncode == 0
    assert (tmp_path / "file").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("way", ["unnamed", "named"])
def test_a_live_writer_keeps_its_file_however_slow_it_is(tmp_path, way):
    (path := tmp_path / "file").write_bytes(b"old")
    command = [sys.executable, "-c", WRITE, "replace", way, "wait", path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        os.utime(tmp_path / hidden(tmp_path)[0], (0, 0))
        _files.write(path, b"mine")
    assert (writer.returncode, path.read_bytes(), hidden(tmp_path)) == (0, b"secret", [])


def test_a_file_that_is_not_claimed_yet_is_kept_until_it_is_old(tmp_path):
    (fresh := tmp_path / ".file.0123abcd.meterseal-tmp").touch()
    _files.tidy(tmp_path / "file")
    os.utime(fresh, (0, 0))
    _files.tidy(tmp_path / "file")
    assert not fresh.exists()


def test_the_plain_keys_of_a_killed_removal_of_the_passphrase_go_at_the_next_open(cli, monkeypatch):
    monkeypatch.setenv("METERSEAL_PASSPHRASE", "example")
    cli("init --passphrase")
    killed(COMMAND, "replace", "unnamed", "keys", "passphrase", "--remove")
    assert len(hidden("home")) == 1
    assert (cli("keys show --json")["back_end"], hidden("home")) == ("passphrase", [])


def test_those_of_a_card_file_too(samples):
    killed(COMMAND, "replace", "unnamed", "apdu", "--card", "sim:field.card", "00D6850002CAFE")
    assert len(hidden(".")) == 1
    open_card("sim:field.card").close()
    assert hidden(".") == []


@pytest.mark.parametrize(
    ("name", "opener"),
    [
        ("home/keys.json", lambda: open_keys("home")),
        ("user.card", lambda: open_card("sim:user.card")),
        ("sealed/dlms-keys.json", lambda: Meter.open("sealed")),
    ],
)
def test_leftovers_of_the_first_release_go_and_a_users_files_stay(samples, caplog, name, opener):
    os.utime(path := Path(name), (0, 0))  # as if put back from a backup
    data, own = path.read_bytes(), ["original", "20300131", "bak_2030", "01jan_30", "mine_001", "bak", "x7k2m9q4a"]
    for suffix in [*own, "x7k2m9q4", "qzxwvbnk"]:
        path.with_name(f".{path.name}.{suffix}").write_bytes(data)
    path.with_name(f".{path.name}.42felito").write_bytes(data[:200])
    path.with_name(f".{path.name}.unlocked").write_bytes(data[:200])
    path.with_name(f".{path.name}.a1b2c3d4").write_text("my notes")
    path.with_name(f".{path.name}.e5f6g7h8").symlink_to(path.name)
    os.utime(shutil.copy(SAMPLES / "1/protected/keys.json", path.with_name(f".{path.name}.mine_002")), (9, 9))
    own += ["unlocked", "a1b2c3d4", "e5f6g7h8", "mine_002"]
    opener().close()
    assert hidden(path.parent) == sorted(f".{path.name}.{each}" for each in own)
    assert f"{path.name}.original may hold keys" in caplog.text


def test_a_live_writer_of_the_first_release_and_an_only_copy_keep_their_files(samples):
    from filelock import FileLock

    shutil.copy("home/keys.json", "home/.keys.json.x7k2m9q4")
    with FileLock("home/keys.json.lock"):
        open_keys("home").close()
    Path("user.card").rename(".user.card.x7k2m9q4")
    open_card("sim:user.card", create=True).close()
    assert (hidden("home"), hidden(".")) == ([".keys.json.x7k2m9q4"], [".user.card.x7k2m9q4"])


def test_a_card_file_is_decoded_from_a_stream_without_a_copy_on_disk(monkeypatch, tmp_path):
    open_card("sim:").close()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert [each.summary for each in decode((SAMPLES / "1/user.card").read_bytes())] == ["card file: user card"]
