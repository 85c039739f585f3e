import hashlib
import os
import select
import subprocess
import sys

import pytest

from meterseal._x509 import point, read_authority_certificate
from meterseal.keys import open_keys
from tests.keys.stores import PASSPHRASE, PIN
from tests.support import run


@pytest.fixture
def init(options, monkeypatch):
    """The command that makes a store of each back end."""
    monkeypatch.setenv("METERSEAL_PASSPHRASE", PASSPHRASE)
    monkeypatch.setenv("METERSEAL_PIN", PIN)
    if "pkcs11" in options:
        # A token apart, as a command leaves logging out to the end of its process.
        return f"init --pkcs11 {options['pkcs11']} --token commands"
    return "init --passphrase" if options else "init"


def test_init_and_show(cli, init, options, home):
    assert "made a key store" in cli(f"{init} --lab")
    assert "nothing was changed" in cli(init)
    (home / "authority.pem").unlink()  # as after an interruption
    cli(init)
    shown, key = cli("keys show --json"), read_authority_certificate(home / "authority.pem").public_key()
    assert (shown["back_end"], shown["lab"]) == (next(iter(options), "plain"), True)
    assert shown["production_suites"] == (["aes"] if "pkcs11" in options else ["aes", "sm4"])
    assert shown["authority_fingerprint"] == hashlib.sha256(point(key)).hexdigest().upper()
    assert "public test keys (version 0): aes, sm4" in cli("keys show")
    cli("eseal personalize --card sim:seal --meter-type T")


@pytest.mark.parametrize("options", ["passphrase", "pkcs11"], indirect=True)
def test_a_wrong_or_missing_secret(cli, init, options, monkeypatch):
    name = "METERSEAL_PIN" if "pkcs11" in options else "METERSEAL_PASSPHRASE"
    cli(init)
    monkeypatch.setenv(name, "mistyped")
    error = cli("keys show", 2)
    assert error.startswith("error: wrong ")
    assert "mistyped" not in error
    monkeypatch.delenv(name)
    for line in ("keys show", f"{init} --home other"):
        assert f"set {name}, or run this in a terminal" in cli(line, 2)


@pytest.mark.parametrize("options", ["pkcs11"], indirect=True)
def test_sm4_with_a_token(cli, init):
    cli(init)
    assert "no sm4" in cli("keys show")
    assert "lacks SM4" in cli("card issue esam --card sim:a --meter-number 1 --suite sm4 --field", 2)
    assert "public test keys" in cli("card issue esam --card sim:a --meter-number 1 --suite sm4")


def test_init_never_pretends_to_protect(cli):
    for line in ("--token t", "--pkcs11 m.so", "--passphrase --pkcs11 m.so --token t"):
        assert "give either" in cli(f"init {line}", 2)
    cli("init")
    assert "`meterseal keys passphrase`" in cli("init --passphrase", 2)
    assert "not in that token" in cli("init --pkcs11 m.so --token t", 2)


def test_set_change_and_remove_the_passphrase(cli, monkeypatch):
    assert "run `meterseal init`" in cli("keys passphrase", 2)
    cli("init")
    before = cli("keys show --json")
    assert "set METERSEAL_NEW_PASSPHRASE" in cli("keys passphrase", 2)
    for new in ("one", "two"):
        monkeypatch.setenv("METERSEAL_NEW_PASSPHRASE", new)
        assert cli("keys passphrase --json")["protected"]
        monkeypatch.setenv("METERSEAL_PASSPHRASE", new)
        assert cli("keys show --json") == before | {"back_end": "passphrase"}
    cli("keys passphrase --remove")
    assert cli("keys show --json") == before


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("again", "status"), [(b"unseen\n", 0), (b"another\n", 2), (b"\x04", 1)])
def test_a_terminal_is_asked_twice_without_echo(home, again, status):
    ours, theirs = os.openpty()
    command, screen = [sys.executable, "-m", "meterseal", "init", "--passphrase"], b""
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, start_new_session=True) as process:
        try:
            for prompt, answer in ((b"new passphrase: ", b"unseen\n"), (b"once more: ", again)):
                while prompt not in screen:
                    assert select.select([ours], [], [], 60)[0], screen
                    screen += os.read(ours, 1024)
                os.write(ours, answer)
            assert process.wait(60) == status
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
    assert b"unseen" not in screen
    assert open_keys(home, passphrase="unseen") if status == 0 else not home.exists()


def test_help_and_file_stores_import_no_more_than_they_need():
    script = """
import sys
from meterseal.cli import main
assert main(["--help"]) == main(["keys", "--help"]) == main(["init", "--help"]) == 0
assert not {"cryptography", "pkcs11"} & set(sys.modules)
assert main(["init"]) == main(["keys", "show"]) == 0
assert "pkcs11" not in sys.modules
"""
    done = run(sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr
