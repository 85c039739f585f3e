import re
import shutil

import pytest

from meterseal._bench import tear
from meterseal._bench.flows import FIELD_FLOWS, FLOWS
from meterseal.meter import _pricing, _purse
from meterseal.testing import SimulatedCard
from tests.support import ROOT
from toolchain import java

# `bench tear` makes every cut. These flows are long, or share most of their steps with others.
SAMPLED = dict.fromkeys(FIELD_FLOWS, 19) | dict.fromkeys(("esam_issue", "preset", "void", "remote_recharge"), 5)


@pytest.mark.parametrize("flow", FLOWS)
def test_no_cut_violates_anything(flow):
    figures = tear.measure(flows=[flow], every=SAMPLED.get(flow, 1))
    assert (figures["power_cuts"] > 0, figures["violated"]) == (True, [])


def test_a_meter_whose_books_agree_but_bill_too_little_is_caught(monkeypatch):
    monkeypatch.setattr(_pricing, "price", lambda *_: (4000, None))
    assert tear.measure(flows=["debit"], every=100)["violated"] == ["debit, esam, write 0: credit was made or lost"]


def test_a_meter_that_forgets_what_is_owed_at_a_cut_is_caught(monkeypatch):
    def forgive(core):
        if (service := core.state.service).debit_under_way:
            service.charged, service.debit_under_way = service.debited * _purse.PER_FEN, []

    monkeypatch.setattr(_purse, "_finish_debit", forgive)
    assert "debit, esam, write 0: credit was made or lost" in tear.measure(flows=["debit"], every=100)["violated"]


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
