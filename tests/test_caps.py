import re
import shutil
import zipfile

import pytest

from meterseal._jvm import BUNDLED
from tests.support import ROOT
from toolchain import caps
from toolchain.java import BuildError


def test_the_cap_files_are_those_of_these_sources():
    assert caps.SUMS.read_text() == caps.sums(), "run `invoke cap`"


@pytest.mark.parametrize("name", ["applet/src/meterseal/esam/Esam.java", "applet/cap/eseal.cap", "applet/src/New.java"])
def test_a_change_makes_them_stale(tmp_path, name):
    shutil.copytree(ROOT / "applet", tmp_path / "applet")
    shutil.copy(ROOT / "build.xml", tmp_path)
    (tmp_path / name).write_text("changed")
    with pytest.raises(BuildError, match=re.escape(name)):
        caps.check(tmp_path)


@pytest.mark.parametrize("name", ["eseal", "esam"])
def test_the_package_carries_them_for_java_card_304_without_int(name):
    with zipfile.ZipFile(BUNDLED / f"{name}.cap") as cap:
        header, imports = (cap.read(f"meterseal/{name}/javacard/{part}.cap") for part in ("Header", "Import"))
    assert header[9] & 1 == 0
    assert bytes.fromhex("050107A0000000620101") in imports  # javacard.framework 1.5
