import hashlib
import json
import os
import sys

import pytest

from meterseal import CardError, InputError, open_card, testing
from meterseal.card._sim import CARD_FILE, FileCard, SimulatedCard
from meterseal.card._sim_manager import Manager
from meterseal.esam import MeterKeys, issue_esam, read_chip
from meterseal.eseal import Authority, ESeal
from meterseal.globalplatform import CardKeys, flash, list_contents, remove
from meterseal.globalplatform._applets import ESAM, ESEAL, Applet
from meterseal.globalplatform._manager import CardManager, select
from tests.card.pcscd import inserted, isolated, pcscd
from tests.support import ROOT, Wire, meterseal, refused, run, status

KEYS = CardKeys.default()


@pytest.fixture(autouse=True)
def _no_key(monkeypatch):
    monkeypatch.delenv("METERSEAL_GP_KEY", raising=False)


def agree(warning):
    pass


def default(card):
    (entry,) = [entry for entry in list_contents(card, KEYS) if entry.default]
    return {ESAM.aid: "esam", ESEAL.aid: "eseal"}.get(entry.aid, entry.kind)


def test_flashing_destroys_only_the_named_applets_data_and_asks_first(new_card, service):
    card, warnings = new_card(), []
    flash(card, KEYS)
    serial = issue_esam(card, MeterKeys("1"))
    Authority.create(service).personalize(card, "T")
    for action in (flash, remove):
        with refused("holds-data"):
            action(card, KEYS)
    flash(card, KEYS, "eseal", confirm=warnings.append)
    assert [("eSeal" in text, "ESAM" in text) for text in warnings] == [(True, False)]
    assert (read_chip(card).serial, ESeal(card).status().installed) == (serial, None)
    flash(card, KEYS, confirm=agree)
    assert "esam" not in card._state()
    issue_esam(card, MeterKeys("2"))


def test_deleting_gives_the_ram_back():
    card = SimulatedCard()
    before = card._java.counts()["ram_bytes"]
    for _ in range(4):
        flash(card, KEYS)
    assert card._java.counts()["ram_bytes"] == before


def test_the_privilege_decides_the_default_applet_and_survives_in_a_file(tmp_path):
    def after(action, applet):
        with open_card(f"sim:{tmp_path / 'a.card'}", create=True) as card:
            action(card, KEYS, applet)
        with open_card(f"sim:{tmp_path / 'a.card'}") as card:
            return default(card), status(card, "0084000004") if card.reset() else None, select(card, ESAM.aid)

    assert after(flash, "eseal") == ("esam", 0x9000, True)
    assert after(remove, "esam") == ("manager", 0x6E00, False)
    assert after(flash, "eseal") == ("eseal", 0x6D00, False)
    assert after(flash, "esam") == ("eseal", 0x6D00, True)
    assert after(flash, "both") == ("esam", 0x9000, True)


def test_a_file_keeps_its_model_of_card_and_a_copy_its_contents(tmp_path):
    with FileCard(tmp_path / "a.card", True, manager=Manager("02-55", lacks=("ecdh",))) as card:
        remove(card, KEYS, "eseal")
    with open_card(f"sim:{tmp_path / 'a.card'}") as card:
        assert card._manager() == Manager(
            "02-55", lacks=("ecdh",), stages={"eseal": "absent"}, default="esam", sequence=1
        )
    card = testing.SimulatedCard()
    remove(card, KEYS, "esam")
    assert list_contents(card.copy(), KEYS) == list_contents(card, KEYS)


@pytest.mark.parametrize(
    "manager", [{"scp": "01"}, {"stages": {"esam": "absent"}, "default": "esam"}, {"other": 1}, {"enc_key": "00"}, []]
)
def test_a_manager_that_cannot_be_is_damage(tmp_path, manager):
    (tmp_path / "a.card").write_bytes(CARD_FILE.dump({"applets": {}, "manager": manager}))
    with pytest.raises(InputError, match="damaged"):
        open_card(f"sim:{tmp_path / 'a.card'}")


@pytest.mark.parametrize(
    ("manager", "reason", "words"),
    [
        (Manager(lacks=("aes",)), "algorithm", "ESAM (9601): the card lacks AES"),
        (Manager(lacks=("sha-256",)), "algorithm", "eSeal (9602): the card lacks SHA-256"),
        (Manager(lacks=("p-256",)), "algorithm", "lacks P-256 keys"),
        (Manager(lacks=("ecdsa",)), "algorithm", "lacks ECDSA"),
        (Manager(lacks=("ecdh",)), "algorithm", "lacks plain ECDH"),
        (Manager(java_card="3.0.1"), "java-card-version", "older than Java Card 3.0.4"),
        (Manager(capacity=15_000), "memory", "too little free memory"),
    ],
)
def test_an_unfit_card_is_explained(manager, reason, words):
    card = SimulatedCard(manager=manager)
    for _ in range(4):  # a failed install leaves nothing behind that would change the answer
        with refused(reason) as caught:
            flash(card, KEYS)
        assert words in str(caught.value)


class Answering(Wire):
    """Gives an answer of its own to one instruction."""

    def __init__(self, instruction, answer):
        super().__init__(SimulatedCard(t0=False))
        self.instruction, self.answer = instruction, bytes.fromhex(answer)

    def transmit(self, command):
        return self.answer if command[1] == self.instruction else super().transmit(command)


@pytest.mark.parametrize("word", ["6438", "6985", "6A80"])
def test_each_bare_word_for_a_wrong_version_is_explained(word):
    with refused("java-card-version"):
        flash(Answering(0xE8, word), KEYS)


@pytest.mark.parametrize("applet", ["esam", "eseal"])
def test_a_wrong_answer_fails_the_self_test(applet):
    with refused("self-test"):
        flash(Answering(0x1C, "00" * 32 + "9000"), KEYS, applet)


@pytest.mark.parametrize("change", [lambda code: code[:5000] + b"\xff" + code[5001:], lambda code: code[:-1]])
def test_a_changed_load_file_is_not_taken(monkeypatch, change):
    card, code = SimulatedCard(), change(ESAM.code())
    monkeypatch.setattr(Applet, "code", lambda _: code)
    with refused("java-card-version") as caught:
        flash(card, KEYS, "esam")
    assert "damaged" in str(caught.value)
    assert card._manager().stages == {"esam": "absent"}


def test_the_card_manager_keeps_globalplatforms_rules():
    manager = CardManager(SimulatedCard(), KEYS)
    with refused("in-use"):
        manager.delete("it", ESAM.package)
    manager.delete("it", ESEAL.aid)
    with refused("install"):  # the ESAM has the privilege
        manager.install("it", ESEAL.package, ESEAL.aid, default=True)
    assert manager._try(0xE8, 0x80, 0, b"code").status == 0x6985
    assert manager._try(0xE4, 0, 0x80, b"\x4f\x07" + ESAM.package).status == 0x9000
    assert [entry.aid for entry in manager.contents()[1:]] == [ESEAL.package]


def test_a_flash_that_was_pulled_at_any_command_can_be_run_again():
    whole = Wire(SimulatedCard(t0=False))
    done = flash(whole, KEYS)
    for cut_at, (_, command, _) in enumerate(whole.log):
        if command[1:3] == b"\xe8\x00" and command[3] > 1:  # the middle blocks are all alike
            continue
        card = SimulatedCard(t0=False)
        with pytest.raises(CardError, match="pulled"):
            flash(Wire(card, cut_at=cut_at, reply_lost=True), KEYS)
        assert flash(card, KEYS) == done


def test_a_flash_that_lost_its_power_at_any_write_can_be_run_again():
    whole = testing.SimulatedCard()
    done = flash(whole, KEYS)
    for writes in range(whole.writes):
        card = testing.SimulatedCard()
        card.cut_power(writes)
        with pytest.raises(testing.PowerCut):
            flash(card, KEYS)
        assert flash(card, KEYS) == done


def test_the_commands(cli):
    cli("card issue esam --card sim:a.card --meter-number 1")
    assert "Add --yes" in cli("card flash --card sim:a.card", 2)
    assert "Add --yes" in cli("card remove --card sim:a.card", 2)
    cli("card read --card sim:a.card")
    (done,) = cli("card flash --card sim:a.card --applet esam --yes --json")
    assert done["sha256"] == hashlib.sha256(ESAM.code()).hexdigest().upper()
    assert cli("card remove --card sim:a.card --applet eseal --json") == {"removed": ["eseal"]}
    assert [entry["name"] for entry in cli("card applets --card sim:a.card --json")] == [None, "esam", "esam"]
    assert "nothing to remove" in cli("card remove --card sim:a.card --applet eseal")
    assert "no keys of that version" in cli("card applets --card sim:a.card --key-version 7", 1)


def test_keys_come_from_a_file_or_the_environment_and_are_never_shown(cli, tmp_path, monkeypatch):
    enc, mac = "E1" * 16, "A2" * 16
    with FileCard(tmp_path / "a.card", True, manager=Manager("02-15", enc, mac)) as card:
        list_contents(card, CardKeys(bytes.fromhex(enc), bytes.fromhex(mac)))
    assert "another key" in cli("card flash --card sim:a.card", 1)
    assert "METERSEAL_GP_KEY" in cli("card flash --card pcsc:", 2)
    (tmp_path / "keys").write_text(f"{enc}\r\n{mac}\r\n{'00' * 16}\r\n", encoding="utf-16")
    done = meterseal("card", "flash", "--card", "sim:a.card", "--key-file", "keys", "--trace")
    shown = (done.stdout + done.stderr).replace(" ", "").upper()
    assert (done.returncode, enc in shown, mac in shown) == (0, False, False)
    assert "not both" in cli("card flash --card sim:a.card --key-file keys --default-key", 2)
    monkeypatch.setenv("METERSEAL_GP_KEY", f"{enc}:{mac}:{enc}")
    cli("card applets --card sim:a.card")
    for bad in ("", enc[:-1], f"{enc} {mac}", f"{enc} {mac} {enc}{enc}", enc[:-1] + "G"):
        monkeypatch.setenv("METERSEAL_GP_KEY", bad)
        assert enc[:8] not in cli("card applets --card sim:a.card", 2).upper()
    assert repr(KEYS) == "CardKeys(version=0)"


def on_a_card(name, *options, **environment):
    """Runs two tests that one card can run, one that needs two cards, and one that looks inside the simulator."""
    tests = (
        "tests/eseal/test_update.py::test_the_papers_apdus_complete_an_update",
        "tests/esam/test_esam.py::test_a_serial_cannot_look_like_a_meter_factor",
        "tests/eseal/test_boot_and_audit.py::test_another_eseals_log_does_not_pass_for_this_ones",
        "tests/esam/test_key_changes.py::test_a_block_with_any_bit_changed_or_a_wrong_length_or_name_is_refused",
    )
    return run(
        sys.executable, "-m", "pytest", "-q", f"--card={name}", *options, *tests, cwd=ROOT, env=os.environ | environment
    )


def flashing():
    for scp, t0 in (("02-15", True), ("02-55", False), ("03", True)):
        chip = SimulatedCard(t0=t0, manager=Manager(scp))
        issue_esam(chip, MeterKeys("1"))
        with pcscd(), inserted(chip):
            done = meterseal("card", "flash", "--card", "pcsc:", "--default-key", "--yes")
        assert (done.returncode, done.stdout.count("self-test passed")) == (0, 2), done.stderr
        assert "esam" not in chip._state()


def listing_readers():
    assert "service is not running" in meterseal("card", "readers").stderr
    with pcscd(), inserted(SimulatedCard(t0=False), 1):
        readers = json.loads(meterseal("card", "readers", "--json").stdout)
        assert "pcsc:Virtual PCD 00 00  (no card)" in meterseal("card", "readers").stdout
    assert readers[1] == {"card": "pcsc:Virtual PCD 00 01", "atr": "3B800181"}


def the_applets_tests():
    with pcscd(), inserted(SimulatedCard()):
        done = on_a_card("pcsc:", "--card-default-key")
    assert (done.returncode, "2 passed" in done.stdout) == (0, True), done.stdout
    assert "needs a second card" in done.stdout
    assert "simulator's internals" in done.stdout


@pytest.mark.parametrize("scenario", [flashing, listing_readers, the_applets_tests])
def test_through_pcscd(scenario):
    isolated(scenario)


def test_the_applets_tests_stop_at_a_wrong_key_and_at_a_card_with_data(tmp_path):
    name = f"sim:{tmp_path / 'a.card'}"
    with open_card(name, create=True) as card:
        issue_esam(card, MeterKeys("1"))
    before = (tmp_path / "a.card").read_bytes()
    for environment, words in (({"METERSEAL_GP_KEY": "11" * 16}, "another key"), ({}, "card remove")):
        done = on_a_card(name, **environment)
        assert (done.returncode, words in done.stdout, "\n1 error in" in done.stdout) == (2, True, True), done.stdout
    assert (tmp_path / "a.card").read_bytes() == before
