"""What the tests of the key stores share."""

import json

import pytest

from meterseal import InputError
from meterseal.keys._store import KEY_STORE

PASSPHRASE, PIN, TOKEN = "correct horse", "pin-5821", "meters"


def fails(words, kind=InputError):
    """An error of one line."""
    return pytest.raises(kind, match=rf"\A[^\n]*{words}[^\n]*\Z")


def edit(home, change):
    """Change keys.json, and put its checksum right."""
    document = json.loads((home / "keys.json").read_text())
    del document["sha256"]
    change(document)
    (home / "keys.json").write_bytes(KEY_STORE.dump(document))
