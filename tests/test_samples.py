"""Files that earlier releases wrote must go on working. Add a folder for each new version, and never change one.

The keys in the samples protect nothing.
"""

import shutil
from datetime import datetime
from pathlib import Path

import pytest

from meterseal import open_card
from meterseal.dlms import SqliteCounters
from meterseal.esam import CardIssuer
from meterseal.eseal import AuditExport, Authority, ESeal, read_certificate
from meterseal.eseal._bundle import split_bundle
from meterseal.headend import HeadEnd, open_counters
from meterseal.keys import Home, open_keys
from meterseal.link import LocalLink
from meterseal.meter import Meter
from meterseal.vending import Office
from tests.esam.steps import load
from tests.support import SAMPLES


@pytest.fixture(autouse=True)
def _copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES / "1", tmp_path / "1"))


def test_the_eseal_its_authority_its_certificate_and_its_log():
    authority, image = Authority.open(open_keys("home"), "home"), b"sample firmware\n"
    assert AuditExport.load("log.json").check(authority.certificate, bytes(range(16))).installs[0].release == 3
    with open_card("sim:meter/chip.card") as card:
        eseal = ESeal(card)
        assert eseal.status().installed == read_certificate("release3.der")
        assert eseal.boot_check(image, (3).to_bytes(4), eseal.public_key()) == "installed"
        assert eseal.update(image, authority.certify(image, "SAMPLE", 4))
        log = eseal.export_log(bytes(16)).check(authority.certificate, bytes(16))
        assert [record.release for record in log.installs] == [3, 4]


def test_the_meter_the_user_card_and_the_ledger():
    with Meter.open("meter") as meter, open_card("sim:user.card") as card, Office(open_keys("home"), "home") as office:
        assert office.purchases("1001")[0].settings.switch_time == datetime(2040, 1, 1)
        assert meter.insert(card).credited == 5000
        office.sell(card, 1)
        meter.insert(card)
        assert (meter.display().balance, meter.display().purchase_count) == (15001 - 52, 3)


def test_the_sealed_meter_its_counters_and_the_bundle():
    assert split_bundle(Path("release3.bundle").read_bytes()) == (
        b"sample firmware\n",
        read_certificate("release3.der"),
    )
    authority = Authority.open(open_keys("home"), "home")
    with Meter.open("sealed") as meter, SqliteCounters("home/dlms-counters.sqlite") as counters:
        assert meter.display().firmware_release == 4
        HeadEnd(authority, counters).update(
            LocalLink(meter.dlms_session()), "1003", b"5", authority.certify(b"5", "SAMPLE", 5)
        )
        assert meter.display().firmware_release == 5


def test_the_key_store_still_derives_the_same_keys():
    with open_card("sim:field.card") as esam:
        assert load(lambda: open_card("sim:"), esam, CardIssuer(open_keys("home"), for_field=True), 1) == 0x9000


def test_the_homes_of_separate_parties_and_their_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES / "2", tmp_path / "2"))
    homes = {
        name: Home.open(name, passphrase="sample") for name in ("root", "authority", "utility", "factory", "worker")
    }
    authority, image, warnings = Authority.open(homes["authority"].keys, "authority"), b"sample firmware\n", []
    certificate = read_certificate("release1.der")
    assert split_bundle(Path("release1.bundle").read_bytes())[1].chain == certificate.chain != certificate.der
    log = AuditExport.load("log.json").check(authority.certificate, bytes(range(16)))
    assert [record.event for record in log.installs] == ["signer", "install"]
    assert homes["authority"].new_signer(homes["root"]) == 2
    following = authority.certify(b"another", "SAMPLE", 1, on_warning=warnings.append)
    assert len(warnings) == 1
    Authority.open(homes["factory"].keys, "factory").personalize(card := open_card("sim:"), "SAMPLE")
    assert ESeal(card).update(image, certificate)
    with Meter.open("sealed") as meter, open_counters("worker") as counters:
        HeadEnd(Authority.open(homes["worker"].keys, "worker"), counters).update(meter, 1001, b"another", following)
    with open_card("sim:sealed/chip.card") as card:
        assert (ESeal(card).status().signer, ESeal(card).status().installed) == (2, following)
        card.reset()
        issuer = CardIssuer(homes["utility"].keys, for_field=True)
        assert load(lambda: open_card("sim:"), card, issuer, 1) == 0x9000
