import asyncio
import csv
import io
import json
import os
import re
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
from ocpp.messages import unpack, validate_payload

from meterseal import open_card
from meterseal.charger import Collector, Store, read_config
from meterseal.charger._example import EXAMPLE_CONFIG
from meterseal.cli import main
from meterseal.eseal import Authority, ESeal, make_bundle
from tests.charger.bench import CARD, CHARGER, PROTOCOLS, at, frame, played, stream
from tests.support import SAMPLES, run

each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)
MASKED = "************5678"


@pytest.fixture
def load(cli):
    Path("chargers.toml").write_text(cli("charger example"))

    def load(frames, status=0):
        Path("capture").write_bytes(frames if isinstance(frames, bytes) else b"".join(frames))
        return cli("charger import capture --json", status)["capture"]

    return load


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def ocpp(cli):
    calls = [row["call"] for row in lines(cli("charger export --format ocpp --show-cards"))]
    for call in calls:
        asyncio.run(validate_payload(unpack(json.dumps(call)), "1.6"))
    assert len({call[1] for call in calls}) == len(calls)
    return [call[2:] for call in calls]


def test_the_demo(cli):
    steps = cli("demo chargers --json")["steps"]
    assert [step["reason"] for step in steps] == [*[None] * 4, "not-authorised", None, None, "digest", "signature"]
    assert "the same from all 4" in steps[5]["detail"]


def test_other_commands_do_not_load_it():
    script = "import sys, meterseal._demo; from meterseal.cli import main; main(['--help']); "
    script += "main(['decode', '68011000000000681104333334 33C316']); print(sorted(sys.modules))"
    loaded = run(sys.executable, "-c", script).stdout
    assert "'meterseal.decode'" in loaded
    assert "'meterseal.charger" not in loaded


@each_protocol
def test_simulate_record_and_import(protocol, cli, load):
    with Store("live.sqlite", create=True) as store, Collector(store, read_config("chargers.toml")) as collector:
        command = f"charger simulate {protocol} --to tcp:{collector.address[1]}"
        assert cli(f"{command} --wh 10000 --capture recorded --json")["cost_won"] == 3472
        assert "exists, and is kept" in cli(f"{command} --capture recorded", 2)
        assert "not authorised" in cli(f"{command} --member 1234", 1)
    recorded = Path("recorded").read_bytes()
    assert [load(recorded)["new"], load(recorded)["new"]] == [13, 0]
    assert cli("charger export") == cli("charger export --store live.sqlite")
    [row] = table(cli("charger export"))
    assert (row["card"], row["authorised"], row["energy_wh"], row["cost_won"]) == (MASKED, "true", "10000", "3472")


@pytest.mark.parametrize("form", ["hex", "log", "utf-16", "dump"])
def test_a_capture_as_text(form, cli, load):
    frames = [raw for protocol in PROTOCOLS for raw in stream(played(protocol))]
    whole = b"".join(frames)
    log = "".join(f"[12:00:00] {'RT'[n % 2]}X> {raw.hex('-').upper()}\r\n" for n, raw in enumerate(frames))
    text = {
        "hex": "\n".join(raw.hex() for raw in frames),
        "dump": "".join(f"{at:08x}  {whole[at : at + 16].hex(' ')}\n" for at in range(0, len(whole), 16)),
    }.get(form, log)
    result = load(text.encode("utf-16" if form == "utf-16" else "ascii"))
    assert (result["new"], result["replies"], result["unreadable"]) == (39, 39, 0)
    assert [row["cost_won"] for row in table(cli("charger export"))] == ["7395"] * 3


def test_import_says_what_it_left_out(cli, load):
    frames = stream(played("ministry"))
    result = load([frames[0][:-2] + b"\0\3", *frames[1:], frames[2][:30]], 1)
    assert (result["new"], result["lone_replies"], result["skipped_bytes"]) == (12, 1, len(frames[0]) + 30)
    assert "no whole frame" in cli("charger import chargers.toml", 2)
    assert "cannot read absent" in cli("charger import absent", 2)
    Path("packets").write_bytes(bytes.fromhex("d4c3b2a1") + bytes(20))
    assert "packet capture" in cli("charger import packets", 2)


@pytest.mark.parametrize("options", ["", "--steps", "--format jsonl", "--format jsonl --steps", "--format ocpp"])
def test_cards_are_masked_unless_asked_for(options, cli, load):
    load(stream(played("kepco")))
    masked, whole = cli(f"charger export {options}"), cli(f"charger export {options} --show-cards")
    assert (CARD in masked, MASKED in masked, CARD in whole) == (False, True, True)


def test_json_lines_have_numbers_and_nulls(cli, load):
    load(stream(played("gs")))
    [session], steps = lines(cli("charger export --format jsonl")), lines(cli("charger export --format jsonl --steps"))
    assert (session["energy_wh"], session["end_soc"], session["missing"]) == (21300, None, ["end_soc", "approval"])
    assert session["started_at"] == "2026-03-02T12:00:00+09:00"
    assert (len(steps), steps[2]["prices"][0]) == (13, 347.2)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@A1", " =1", "a;=1", "a\n=1", '"=1', "\uff1d1"])
def test_no_cell_becomes_a_formula(text, cli, load):
    charger = text.encode("ascii", "replace").decode().replace("\n", " ").ljust(10, "1")
    load([frame("gs", "finish", charger=charger, card=text, approval=text)])
    for options in ("", "--steps"):
        exported = cli(f"charger export --show-cards {options}")
        cells = [cell for mark in ",;" for row in csv.reader(io.StringIO(exported), delimiter=mark) for cell in row]
        assert len(table(exported)) == 1
        assert [cell for cell in cells if re.match(r"\s*[=+\-@\uff1d]", cell)] == []


@each_protocol
def test_ocpp_passes_the_schemas(protocol, cli, load):
    fault = {"ministry": "c1", "kepco": "GLOB_FAULT_EVENT", "gs": "alarm"}[protocol]
    load([*stream(played(protocol)), frame(protocol, fault, 60, at(4000), alarm="1012")])
    assert "BootNotification" not in [action for action, _ in ocpp(cli)]
    Path("chargers.toml").write_text(f'{EXAMPLE_CONFIG}[chargers.{CHARGER}]\nvendor = "Maker"\nmodel = "F50"')
    calls = ocpp(cli)
    assert [action for action, _ in calls] == [
        "BootNotification", "Authorize", "StartTransaction", *["MeterValues"] * 6, "StopTransaction",
        "StatusNotification",
    ]  # fmt: skip
    start, last, stop = calls[2][1], calls[8][1], calls[9][1]
    assert start == {"connectorId": 1, "idTag": CARD, "meterStart": 0, "timestamp": "2026-03-02T12:00:00+09:00"}
    assert [sample["value"] for sample in last["meterValue"][0]["sampledValue"]] == ["21300", "80"]
    assert (stop["meterStop"], stop["transactionId"]) == (21300, last["transactionId"])
    assert calls[10][1]["vendorErrorCode"] == "1012"


@pytest.mark.parametrize(("lost", "action"), [(4, "StartTransaction"), (11, "StopTransaction")])
def test_ocpp_makes_up_no_missing_step(lost, action, cli, load, capfd):
    load(stream(exchange for index, exchange in enumerate(played("ministry")) if index != lost))
    actions = [name for name, _ in ocpp(cli)]
    assert (action in actions, actions.count("MeterValues")) == (False, 6)
    main(["charger", "export", "--format", "ocpp"])
    assert f"no {action}, for lack of step" in capfd.readouterr().err


def test_ocpp_makes_up_no_missing_field(cli, load):
    load([frame("gs", "start"), frame("gs", "progress", 2), frame("gs", "finish", 3, ended_at=at(5))])
    assert ocpp(cli) == []


@each_protocol
def test_firmware_is_accepted_only_when_the_eseal_accepts_it(protocol, cli, load, service):
    authority, image = Authority.create(service), os.urandom(10_000)
    with open_card("sim:chip.card", create=True) as card:
        authority.personalize(card, "F50")

    def offer(firmware, meter_type, release, status):
        Path("new.bundle").write_bytes(make_bundle(firmware, authority.certify(image, meter_type, release)))
        Path("operator.toml").write_text(EXAMPLE_CONFIG + '[firmware]\nbundle = "new.bundle"' * bool(firmware))
        with Store("s", create=True) as store, Collector(store, read_config("operator.toml")) as collector:
            return cli(f"charger simulate {protocol} --to tcp:{collector.address[1]} --eseal sim:chip.card", status)

    assert "offers no firmware" in offer(b"", "F50", 5, 1)
    assert "installed release 5" in offer(image, "F50", 5, 0)
    assert "not newer" in offer(image, "F50", 4, 1)
    assert offer(image[:-1], "F50", 6, 1).startswith("refused:")
    assert offer(image, "another type", 6, 1).startswith("refused:")
    with open_card("sim:chip.card") as card:
        assert ESeal(card).status().installed.release == 5


def test_the_samples_of_version_1_open(cli):
    for name in ("chargers.toml", "chargers.sqlite"):
        shutil.copy(SAMPLES / "1" / name, name)
    rows = [(row["protocol"], row["energy_wh"], row["cost_won"]) for row in table(cli("charger export"))]
    assert rows == [(protocol, "21300", "7395") for protocol in sorted(PROTOCOLS)]


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ("PRAGMA user_version = 2", "upgrade meterseal"),
        ("PRAGMA application_id = 1", "is no meterseal charger store"),
        ("UPDATE messages SET frame = x'00' WHERE id = 2", "is damaged"),
    ],
)
def test_a_store_that_cannot_be_read_is_refused(change, error, cli, load):
    assert "meterseal charger example" in cli("charger export --config absent", 2)
    assert "there is no charger store" in cli("charger export", 2)
    load(stream(played("gs")))
    with closing(sqlite3.connect("chargers.sqlite", isolation_level=None)) as db:
        db.execute(change)
    assert error in cli("charger export --format jsonl", 2)
    assert "not a database" in cli("charger import capture --store chargers.toml", 2)
    assert Path("chargers.toml").read_text() == EXAMPLE_CONFIG
