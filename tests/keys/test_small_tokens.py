"""Tokens with few mechanisms. SoftHSM2 reads its configuration once, so each runs in a process of its own."""

import json
import os
import sys

import pytest

from tests.keys.stores import PIN
from tests.support import program, run

SIGNING = "CKM_EC_KEY_PAIR_GEN,CKM_ECDSA"
SCRIPT = (
    "import shlex, sys; from meterseal.cli import main; sys.exit(max(main(shlex.split(line)) for line in sys.argv[1:]))"
)


@pytest.fixture
def with_mechanisms(module, tmp_path):
    (tmp_path / "tokens").mkdir()
    (tmp_path / "1.bin").write_bytes(b"1")
    environment = os.environ | {
        "SOFTHSM2_CONF": str(tmp_path / "conf"),
        "METERSEAL_PIN": PIN,
        "METERSEAL_ROOT_PIN": PIN,
    }

    def commands(mechanisms, *lines, status=0):
        (tmp_path / "conf").write_text(
            f"directories.tokendir = {tmp_path / 'tokens'}\nslots.mechanisms = {mechanisms}\n"
        )
        if not any((tmp_path / "tokens").iterdir()):
            for label in ("a", "b"):
                options = ("--init-token", "--free", "--label", label, "--pin", PIN, "--so-pin", "officer")
                run(program("softhsm2-util"), *options, env=environment, check=True)
        done = run(
            sys.executable,
            "-c",
            SCRIPT,
            *(line.format(f"--pkcs11 {module}") for line in lines),
            env=environment,
            cwd=tmp_path,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    return commands


def test_an_authority_needs_only_ecdsa(with_mechanisms, tmp_path):
    printed = with_mechanisms(
        SIGNING,
        "init --role root --home root {} --token a",
        "init --role authority --root root {} --token b",
        "eseal personalize --card sim:e --meter-type T",
        "keys new-signer --root root",
        "firmware certify 1.bin --meter-type T --release 1 --out 1.der",
        "eseal update 1.bin --certificate 1.der --card sim:e",
        "eseal status --card sim:e",
    )
    assert {"accepted: release 1 is now installed", "signer: 2"} <= set(printed.splitlines())
    held = json.loads((tmp_path / "home/keys.json").read_text())["pkcs11"]
    assert (set(held["ids"]), set(held["secrets"])) == ({"signer"}, {"type seed"})
    assert "lacks CKM_AES_KEY_GEN, CKM_AES_CBC" in with_mechanisms(SIGNING, "init --home all {} --token a", status=2)


@pytest.mark.parametrize("at_first", ["ALL", None], ids=["lost", "never had"])
def test_a_utility_enciphers_where_it_cannot_derive_and_gets_the_same_keys(with_mechanisms, at_first):
    few, warning = f"{SIGNING},CKM_AES_KEY_GEN,CKM_AES_CBC", "lacks CKM_AES_ECB_ENCRYPT_DATA"
    printed = with_mechanisms(
        at_first or few,
        "init --role authority --home authority",
        "init --role utility --trust authority/authority.pem {} --token a",
        "card issue esam --card sim:e --meter-number 1 --field",
        "card issue key-load --card sim:load --version 1 --uses 1 --field",
        "meter create m --esam sim:e",
        "meter insert m --card sim:load --switch",
    )
    assert (warning in printed) == (not at_first)
    printed = with_mechanisms(
        few if at_first else "ALL",
        "keys show",
        "account open --meter-number 1 --customer 1 --key-version 1 --field",
        "card issue user --card sim:u --meter-number 1",
        "vend sell --card sim:u --amount 7 --price 1",
        "meter insert m --card sim:u",
        "keys export --role head-end --out worker",
    )
    assert warning in printed
    assert "credited purchase 1 of 7.00 yuan; the balance is 7.00 yuan" in printed.splitlines()
