import os
import unicodedata

import pytest

from meterseal import MetersealError, _files
from meterseal.keys import Role, Suite, change_passphrase, create_keys, open_keys
from meterseal.keys._store import read_form
from tests.keys.stores import PASSPHRASE, edit, fails
from tests.support import SAMPLES


def wallet(keys):
    return keys.root(Role.WALLET, Suite.AES, 1).value()


@pytest.fixture
def made(home):
    return create_keys(home, passphrase=PASSPHRASE)


@pytest.mark.parametrize(("folder", "form"), [("home", "NFC"), ("protected", "NFC"), ("protected", "NFD")])
def test_the_samples_open_however_the_accent_is_typed(folder, form):
    keys = open_keys(SAMPLES / "1" / folder, passphrase=unicodedata.normalize(form, "café 电表"))
    assert (keys.lab, wallet(keys).hex()) == (True, "ccff65d1473c25db66206ebbafbd2890")
    assert keys._secret("dlms 1", 20).hex() == "84371e03bec4da2a301348d30e1b623485f04183"


def test_no_secret_is_in_the_file_or_in_a_repr(made, home):
    seed = made._seed().value()
    assert seed.hex() not in (home / "keys.json").read_text()
    change_passphrase(home, old=PASSPHRASE, new=None)
    shown = repr([vars(made), read_form(home)])
    assert seed.hex() not in shown
    assert repr(seed)[2:-1] not in shown


def test_a_wrong_or_missing_passphrase(made, home):
    for passphrase, words in (("other", "wrong passphrase"), (None, "needs a passphrase"), ("\udcff", "Unicode")):
        with fails(words):
            open_keys(home, passphrase=passphrase)


def test_an_empty_passphrase_makes_no_store(home):
    with fails("cannot be empty"):
        create_keys(home, passphrase="")
    assert not home.exists()


def test_a_store_cannot_be_edited_into_a_labs(made, home):
    edit(home, lambda document: document.update(lab=True))
    with fails("has been edited"):
        open_keys(home, passphrase=PASSPHRASE)


def test_the_cost_is_bounded(made, home):
    intact = (home / "keys.json").read_bytes()
    bad = {"n": (2, 2**21, 2**17 + 1, -(2**17), 2.0**17, "1"), "r": (0, 1, 65), "p": (0, 9, True), "salt": ("", 5)}
    for change in ({name: value} for name, values in bad.items() for value in values):
        (home / "keys.json").write_bytes(intact)
        edit(home, lambda document, change=change: document["passphrase"]["scrypt"].update(change))
        with fails("damaged"):
            open_keys(home, passphrase=pytest.fail)


def test_set_change_and_remove(home):
    before = wallet(create_keys(home, lab=True))
    for old, new in ((None, "one"), ("one", "two"), ("two", None)):
        change_passphrase(home, old=old, new=new)
        keys = open_keys(home, passphrase=new)
        assert (wallet(keys), keys.lab) == (before, True)
        assert os.name != "posix" or (home / "keys.json").stat().st_mode & 0o777 == 0o600
        if new:
            with fails("passphrase"):
                open_keys(home, passphrase=old)


def test_a_change_that_fails_changes_nothing(made, home, monkeypatch):
    def full(handle):
        raise OSError(28, "No space left on device")

    before = (home / "keys.json").read_bytes()
    with fails("wrong passphrase"):
        change_passphrase(home, old="other", new=pytest.fail)
    with fails("cannot be empty"):
        change_passphrase(home, old=PASSPHRASE, new="")
    with _files.lock(home / "keys.json", "key store"), fails("in use", MetersealError):
        change_passphrase(home, old=PASSPHRASE, new="new")
    monkeypatch.setattr(os, "fsync", full)
    with fails("No space", MetersealError):
        change_passphrase(home, old=PASSPHRASE, new=None)
    assert [path.read_bytes() for path in home.iterdir() if path.suffix != ".lock"] == [before]
