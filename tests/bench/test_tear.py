import re
import shutil

import pytest

from meterseal._bench import tear
from meterseal._bench.flows import FLOWS
from meterseal.testing import SimulatedCard
from tests.support import ROOT
from toolchain import java


@pytest.mark.parametrize("flow", FLOWS)
def test_no_cut_violates_anything(flow):
    figures = tear.measure(flows=[flow])
    assert (figures["power_cuts"] > 0, figures["violated"]) == (True, [])


def test_a_wallet_without_its_transaction_is_caught(tmp_path):
    source = shutil.copytree(ROOT / "applet/src", tmp_path / "src")
    wallet = source / "meterseal/esam/RecordFile.java"
    text, removed = re.subn(
        r"JCSystem\.\w+Transaction\(\);|import javacard.framework.JCSystem;", "", wallet.read_text()
    )
    assert removed == 3
    wallet.write_text(text)
    java.ant("hooked", work=tmp_path / "work", applets=source)

    class Unsafe(SimulatedCard):
        _jars = (
            "simulator.jar",
            shutil.make_archive(tmp_path / "unsafe", "zip", tmp_path / "work/hooked"),
            "jcardsim.jar",
        )

    (violation,) = tear.measure(flows=["recharge"], new_chip=Unsafe)["violated"]
    assert re.fullmatch(r"recharge, esam, write \d: credit was made or lost", violation)
