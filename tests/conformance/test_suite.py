import io
import re
import sys
from xml.etree import ElementTree

import pytest

from meterseal import InputError, link, open_card
from meterseal.conformance import OperatorRig, check_meter
from meterseal.conformance._rig import ReferenceRig
from meterseal.dlt645 import Client
from meterseal.esam import MeterKeys, issue_esam
from meterseal.keys import KeyService
from meterseal.meter import Meter
from tests.dlt645.bench import null_modem
from tests.meter.site import NUMBER


@pytest.fixture
def meter():
    issue_esam(esam := open_card("sim:"), MeterKeys(NUMBER))
    return Meter(esam)


def test_the_reference_meter_passes_all_23(cli, suite):
    report = cli(f"conformance --suite {suite} --json --junit results.xml")
    assert (report["passed"], report["failed"], report["skipped"]) == (23, 0, 0)
    assert all(test["checks"] for test in report["tests"])
    assert len(ElementTree.parse("results.xml").findall(".//testcase")) == 23


def test_over_tcp_without_a_rig_the_card_tests_are_skipped_and_nothing_happens_unasked(cli, meter, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    cli("init --lab")
    with link.serve("tcp:0", meter.dlt645_session) as server:
        line = f"conformance --line {server.name} --json --junit results.xml --meter-number"
        assert "Add --yes" in cli(f"{line} 1001", 2)
        assert meter.display().programming_events == 0
        first, second = (cli(f"{line} 1001 --yes") for _ in range(2))
    assert [(run["passed"], run["failed"], run["skipped"]) for run in (first, second)] == [(6, 0, 17), (5, 0, 18)]
    assert len(ElementTree.parse("results.xml").findall(".//skipped")) == 18


def test_over_a_serial_line(service):
    issue_esam(esam := open_card("sim:"), MeterKeys(NUMBER))
    meter = Meter(esam, kind="remote")
    with null_modem() as (ours, theirs), link.serve(theirs, meter.dlt645_session), Client.open(ours, NUMBER) as client:
        report = check_meter(MeterKeys(NUMBER, service=service), kind="remote", client=client)
    assert (report.passed, report.failed) == (3, 0)


def test_a_silent_meter_fails_and_a_store_that_is_no_labs_is_refused(service):
    silent = Client(link.LocalLink(lambda _: b""), NUMBER)
    report = check_meter(MeterKeys(NUMBER, service=service), kind="remote", client=silent)
    assert (report.passed, report.failed) == (0, 3)
    assert len(ElementTree.fromstring(report.junit_xml()).findall(".//failure")) == 3
    with pytest.raises(InputError, match="not a lab's"):
        check_meter(MeterKeys(NUMBER, service=KeyService.in_memory(lab=False)), client=silent)


def test_an_operator_who_follows_the_prompts_gets_through(meter, service, tmp_path):
    """The reader is a link to whichever card file was last put into it."""
    reader, hands = tmp_path / "reader", ReferenceRig(meter, None)
    mistyped = iter(["what?"])

    def operator(prompt):
        number = re.search(r"\d+", prompt)
        if "into the reader" in prompt:
            if "blank" in prompt:
                with open_card(f"sim:{tmp_path / number[0]}", create=True) as blank:
                    blank._save()
            reader.unlink(missing_ok=True)
            reader.symlink_to(tmp_path / number[0])
        elif "into the meter" in prompt:
            if typo := next(mistyped, None):
                return typo
            with open_card(f"sim:{tmp_path / number[0]}") as card:
                return hands.insert(card)
        elif "switch" in prompt:
            hands.press_switch("switch on" in prompt)
        elif "Draw" in prompt:
            hands.apply_load(int(number[0]))
        shown = hands.read_display()
        answers = {
            "balance": shown.balance / 100,
            "energy": shown.energy_wh / 1000,
            "alarm": "ny"[shown.alarm],
            "supply": "ny"[shown.supply],
        }
        return next((str(answer) for word, answer in answers.items() if word in prompt), "")

    report = check_meter(MeterKeys(NUMBER, service=service), rig=OperatorRig(f"sim:{reader}", operator))
    assert [result.id for result in report.results if result.outcome == "passed"] == [
        f"local-{n}" for n in range(1, 15) if n != 13
    ]
    assert (report.failed, meter.display().test_keys) == (0, True)
