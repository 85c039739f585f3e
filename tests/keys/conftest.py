import importlib.util
from pathlib import Path

import pytest

from meterseal.keys import create_keys
from tests.keys.stores import PASSPHRASE, PIN, TOKEN
from tests.support import need, program, run

FOLDERS = ("/usr/lib", "/usr/lib64", "/usr/local/lib", "/opt/homebrew/lib")


@pytest.fixture(scope="session")
def module(tmp_path_factory):
    """SoftHSM2 with tokens of its own. It reads its configuration once in a process, so all tests share them."""
    need(importlib.util.find_spec("pkcs11"), "python-pkcs11")
    tool, folder = program("softhsm2-util"), tmp_path_factory.mktemp("softhsm")
    paths = (Path(lib, "softhsm", "libsofthsm2.so") for lib in FOLDERS)
    path = need(next(filter(Path.exists, paths), None), "libsofthsm2.so")
    (folder / "tokens").mkdir()
    (folder / "conf").write_text(f"directories.tokendir = {folder / 'tokens'}\nlog.level = ERROR\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOFTHSM2_CONF", str(folder / "conf"))
        for label in (TOKEN, "commands", "twin", "twin"):
            run(tool, "--init-token", "--free", "--label", label, "--pin", PIN, "--so-pin", "officer", check=True)
        yield path


@pytest.fixture(autouse=True)
def _no_secrets(monkeypatch):
    for name in ("PASSPHRASE", "NEW_PASSPHRASE", "PIN"):
        monkeypatch.delenv(f"METERSEAL_{name}", raising=False)


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


@pytest.fixture
def in_token(module):
    return {"pkcs11": module, "token": TOKEN, "pin": PIN}


@pytest.fixture(params=["plain", "passphrase", "pkcs11"])
def options(request):
    """What `create_keys` takes for each back end."""
    if request.param == "pkcs11":
        return request.getfixturevalue("in_token")
    return {"passphrase": PASSPHRASE} if request.param == "passphrase" else {}


@pytest.fixture
def keys(home, options):
    with create_keys(home, **options) as service:
        yield service
