"""A meter's folder and its chips are copied, moved and mixed up."""

import shutil
from pathlib import Path

import pytest

from meterseal import _files, open_card
from meterseal.card import serve_card
from meterseal.dlms import MemoryCounters
from meterseal.esam import CardIssuer, MeterKeys, Settings, issue_esam
from meterseal.eseal import Authority
from meterseal.headend import HeadEnd
from meterseal.meter import Meter
from meterseal.meter._state import METER_FILE
from tests.support import SAMPLES


@pytest.fixture(scope="module")
def built(tmp_path_factory, service):
    """Two working folders, each with meter/, esam.card and eseal.card. A meter has 100.00 yuan, at 1.00 a kWh."""
    top, authority = tmp_path_factory.mktemp("built"), Authority.create(service)
    for number, work in enumerate((top / "work", top / "other"), 1):
        work.mkdir()
        with open_card(work / "esam.card", create=True) as esam, open_card(work / "eseal.card", create=True) as eseal:
            issue_esam(esam, MeterKeys(number))
            authority.personalize(eseal, "T")
        CardIssuer().preset(preset := open_card("sim:"), 10000, Settings(tariffs1=(10000,)))
        with Meter.create(work / "meter", work / "esam.card") as meter:
            meter.press_switch()
            meter.insert(preset)
            credentials = HeadEnd(authority, MemoryCounters()).meter_credentials(number)
            meter.seal(work / "eseal.card", b"1", authority.certify(b"1", "T", 1), credentials)
    return top


@pytest.fixture(params=[1, 2], ids="version {}".format)
def work(request, built, cli):
    for name in ("work", "other"):
        folder = Path(shutil.copytree(built / name, name)).resolve()
        document = METER_FILE.load(folder / "meter/meter.json", dict) | {"place": str(folder / "meter")}
        del document["version"]
        if request.param == 1:
            del document["place"]
            document["esam"], document["seal"]["eseal"] = (f"sim:{folder / each}.card" for each in ("esam", "eseal"))
        (folder / "meter/meter.json").write_bytes(_files.Format("meter file", request.param).dump(document))
    return request.param


def chips(folder):
    return [Path(folder, name).read_bytes() for name in ("esam.card", "eseal.card")]


def consume(cli, folder):
    return cli(f"meter consume {folder} --kwh 1 --json")["balance"]


@pytest.mark.parametrize("copy", ["copy", "work/inner", "deep/er/copy"])
def test_a_copy_of_a_working_folder_has_its_own_chips(work, cli, copy):
    before = chips("work")
    shutil.copytree(shutil.copytree("work", "staged"), copy)
    shutil.rmtree("staged")
    assert [consume(cli, f"{copy}/meter") for _ in range(2)] == [9900, 9800]
    assert chips("work") == before
    assert consume(cli, "work/meter") == 9900


def test_a_moved_working_folder_opens_even_if_another_takes_its_place(work, cli):
    Path("work").rename("moved")
    before = chips(Path("other").rename("work"))
    assert (consume(cli, "moved/meter"), chips("work")) == (9900, before)


@pytest.mark.parametrize("to", ["work/renamed", "alone", "other/beside"])
def test_a_meter_folder_that_is_moved_alone_keeps_its_chips(work, cli, to):
    before = chips("other")
    Path("work/meter").rename(to)
    assert [consume(cli, to) for _ in range(2)] == [9900, 9800]
    assert cli("card read --card sim:work/esam.card --json")["files"]["wallet"]["amount"] == 9800
    assert chips("other") == before


@pytest.mark.parametrize("to", ["work/second", "alone"])
@pytest.mark.parametrize("original", ["work/meter", "work/renamed"])
def test_a_meter_folder_that_is_copied_alone_is_told_how_to_go_on(work, cli, to, original):
    before = chips("work")
    shutil.copytree("work/meter", to)
    Path("work/meter").rename(original)
    error = cli(f"meter consume {to} --kwh 1", 2)
    assert f"also that of {Path(original).resolve()}" in error
    assert "--esam CARD --eseal CARD" in error
    shutil.copy("work/esam.card", "e")
    assert "the eSeal sim:" in cli(f"meter attach {to} --esam sim:e", 2)
    cli(f"meter attach {to} --esam sim:e --eseal sim:{shutil.copy('work/eseal.card', 's')}")
    assert (consume(cli, to), chips("work")) == (9900, before)
    assert consume(cli, original) == 9900


@pytest.mark.parametrize(("chip", "what"), [("esam", "ESAM"), ("eseal", "eSeal")])
def test_a_chip_that_is_gone_or_swapped_is_named(work, cli, chip, what):
    path, before = Path(f"work/{chip}.card"), chips("other")
    path.rename("kept")
    assert f"{what} is not in {path.resolve()}; put it back" in cli("meter show work/meter", 2)
    shutil.copy(f"other/{chip}.card", path)
    error = cli("meter consume work/meter --kwh 1", 1 if (chip, work) == ("eseal", 2) else 2)
    assert (what in error, "meterseal meter attach" in error) == (True, True)
    assert f"is not the {what}" in cli(f"meter attach work/meter --{chip} sim:other/{chip}.card", 2)
    cli(f"meter attach work/meter --{chip} sim:kept")
    assert (consume(cli, "work/meter"), chips("other")) == (9900, before)


@pytest.mark.parametrize("work", [1], indirect=True)
def test_a_spare_copy_of_a_chip_is_not_taken_for_it(work, cli):
    shutil.copy("work/esam.card", "work/meter/esam.card")
    assert "say which" in cli("meter show work/meter", 2)


def test_a_copy_does_not_share_a_chip_in_a_reader(cli):
    issue_esam(card := open_card("sim:"), MeterKeys(1))
    with serve_card("tcp:0", card) as reader:
        cli(f"meter create meter --esam {reader.name}")
        shutil.copytree("meter", "far/away")
        assert "a copy of this meter" in cli("meter show far/away", 2)
        shutil.rmtree("meter")
        cli("meter show far/away")


def test_the_sample_of_version_2(cli):
    shutil.copytree(SAMPLES / "2/lab", "lab")
    assert consume(cli, "lab/meter") == 1950
