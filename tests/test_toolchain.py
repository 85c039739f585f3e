"""Our own linter, and the generated reference."""

import re

import pytest

from meterseal._commands import EsamCommand, ESealCommand
from meterseal._status import MEANINGS
from tests.support import ROOT
from toolchain import privacy, reference
from toolchain.java import BuildError

PACKAGE = {
    "__init__.py": "",
    "_shared.py": "class Base:\n    _shared = 1\n    def _helper(self): ...",
    "a/__init__.py": "from meterseal.a._inner import Thing, unlisted\n__all__ = ['Thing']",
    "a/_inner.py": "class Thing:\n    def __init__(self):\n        self._key = self._shared = self._both = 1\n"
    "unlisted = 1",
    "a/open.py": "__all__ = ['listed']\nlisted = other = _hidden = 1",
    "b/__init__.py": "class Own:\n    _mine = _both = 1",
}


def lint(folder, source):
    for name, text in (PACKAGE | {"b/_user.py": source}).items():
        (folder / "meterseal" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "meterseal" / name).write_text(text)
    privacy.check(folder / "meterseal")


@pytest.mark.parametrize(
    "source",
    [
        "from meterseal.a._inner import Thing",
        "import meterseal.a._inner",
        "from meterseal.a import _inner",
        "from meterseal.a import unlisted",
        "from meterseal.a.open import _hidden",
        "from meterseal.a import open\nopen.other",
        "from meterseal.a import open as o\no._hidden",
        "def f():\n    from meterseal.a._inner import Thing",
        "from meterseal.a import Thing\nThing()._key",
        "from meterseal.a import Thing\nThing()._key = 2",
        "from meterseal.a import Thing\nThing()._both",
        "from meterseal.a import Thing\nclass Mine(Thing):\n    def f(self):\n        return self._key",
        "from ..a import _inner",
        "import meterseal.a.open as o\no.other",
        "from meterseal.a import Thing\ngetattr(Thing(), '_key')",
        "from meterseal.a import Thing\nThing()._shared",
        "from meterseal.a import Thing\nclass Mine(Thing):\n    def f(self):\n        self._key = 2",
    ],
)
def test_a_private_name_of_another_package_is_refused(tmp_path, source):
    with pytest.raises(BuildError, match="_user"):
        lint(tmp_path, source)


def test_public_shared_and_own_names_pass(tmp_path):
    source = "from meterseal._shared import Base\nfrom meterseal.a import Thing, open\nfrom meterseal.b import Own\n"
    assert lint(tmp_path, source + "open.listed, Base()._helper(), Own()._mine") is None


def test_a_stale_reference_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(reference, "FOLDER", tmp_path)
    reference.write()
    reference.check()
    (tmp_path / "api.md").write_text((tmp_path / "api.md").read_text(encoding="utf-8").replace("power_up", "start"))
    with pytest.raises(BuildError, match=r"Changed: api\.md$"):
        reference.check()


def constants(path, prefix=""):
    found = re.findall(
        rf"short {prefix}\w+ = (?:\(short\) )?0x(\w{{4}});", (ROOT / "applet/src/meterseal" / path).read_text()
    )
    return {int(value, 16) for value in found}


def test_the_declared_commands_and_status_words_are_the_applets():
    assert constants("esam/Esam.java", "INS_") == {int.from_bytes(each.code[:2]) for each in EsamCommand}
    assert constants("eseal/ESeal.java", "INS_") - {0x00A4} == {int.from_bytes(each.code[:2]) for each in ESealCommand}
    own = {word for word in constants("esam/Sw.java") | constants("eseal/Sw.java") if word >> 8 in (0x94, 0x95)}
    assert own == {word for word in MEANINGS if word >> 8 in (0x94, 0x95)}
