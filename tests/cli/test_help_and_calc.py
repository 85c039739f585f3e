import os
import sys
from importlib import metadata
from pathlib import Path

import pytest
import typer

import meterseal
from meterseal.cli._tree import app
from meterseal.esam import Chip
from meterseal.keys import Role
from tests.support import ok, program, run, status


def groups(command=None, path=""):
    command = command or typer.main.get_command(app)
    if hasattr(command, "commands"):
        yield path, command
        for name, each in command.commands.items():
            yield from groups(each, f"{path} {name}")


def test_the_version(cli):
    assert cli("--version") == f"meterseal {meterseal.__version__}\n" == f"meterseal {metadata.version('meterseal')}\n"


def test_every_command_has_short_help_and_a_whole_summary(cli):
    for path, group in groups():
        listed = " ".join(cli(f"{path} -h").replace("-\n", "-").split())
        for name, command in group.commands.items():
            sentence = " ".join(command.help.split()).split(". ")[0]
            assert sentence.replace(" ", "") in listed.replace(" ", "")
            assert cli(f"{path} {name} -h") == cli(f"{path} {name} --help")


def test_bash_completes_commands_and_options():
    script = """
        eval "$(_METERSEAL_COMPLETE=source_bash meterseal)"
        try() { COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _meterseal_completion meterseal; echo "${COMPREPLY[@]}"; }
        try meterseal card issue key-; try meterseal vend sell --am
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = run(program("bash"), "-c", script, env=os.environ | {"PATH": path})
    assert done.stdout.splitlines() == ["key-load key-restore", "--amount"]


@pytest.fixture
def meter_keys(suite):
    from meterseal.esam import MeterKeys

    return MeterKeys(1001, suite)


def test_the_esam_agrees_with_the_calculator(cli, esam, suite):
    def calc(line):
        return bytes.fromhex(cli(f"calc {line} --suite {suite} --json")["result"])

    chip, factor, challenge = Chip(esam), bytes(range(8)), bytes(range(8, 16))
    expected = chip.cryptogram(Role.WRITE_BACK, factor, challenge)
    assert calc(f"cryptogram write-back --factor {factor.hex()} --challenge {challenge.hex()}") == expected
    mac = calc(f"mac wallet --challenge {chip.challenge().hex()} --header 8432010C0C --data 0000000700000001")
    ok(esam, "8432010C", bytes.fromhex("0000000700000001") + mac)
    block = calc("key-block control --version 3")
    assert status(esam, "84D401FF", block[:-1] + bytes([block[-1] ^ 1])) == 0x6988
    ok(esam, "84D401FF", block)


def test_openssl_agrees_with_every_block(cli, suite, tmp_path):
    found = cli(
        f"calc mac file-write --challenge 01020304 --header 04D6830018 --data {'AB' * 20} --suite {suite} --json"
    )
    assert [len(step["blocks"]) for step in found["steps"]] == [1, 3]
    assert found["steps"][1]["key"] == cli(f"calc diversify file-write --suite {suite} --json")["result"]
    for step in found["steps"]:
        for mode, column in (("cbc", "input"), ("ecb", "chained")):
            (tmp_path / "in").write_bytes(bytes.fromhex("".join(block[column] for block in step["blocks"])))
            cipher = f"-{'aes-128' if suite == 'aes' else 'sm4'}-{mode}"
            run(
                program("openssl"),
                "enc",
                cipher,
                "-nopad",
                "-K",
                step["key"],
                "-iv",
                "00" * 16,
                "-in",
                "in",
                "-out",
                "out",
            )
            assert (tmp_path / "out").read_bytes().hex().upper() == "".join(block["output"] for block in step["blocks"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("diversify wallet --factor 1001", "factor has 8 bytes"),
        ("mac wallet --challenge 01 --header 8432010C0C", "challenge has 4 bytes"),
        ("mac wallet --challenge 01020304 --header 8432", "header has 5 bytes"),
        ("cryptogram wallet --challenge xyz", "not hex"),
        ("key-block vending", "holds no vending key"),
    ],
)
def test_the_calculator_names_what_is_wrong(cli, line, cause):
    assert cause in cli(f"calc {line}", 2)


@pytest.mark.parametrize("format", ["hex", "pem", "c"])
def test_a_pinned_key_tells_a_swapped_card(cli, tmp_path, format):
    (tmp_path / "a.bin").write_bytes(b"a")
    (tmp_path / "b.bin").write_bytes(b"b")
    cli("init")
    cli("firmware certify a.bin --meter-type T --release 1 --out a.der")
    for card in ("own", "other"):
        cli(f"eseal personalize --card sim:{card} --meter-type T")
        cli(f"eseal update a.bin --certificate a.der --card sim:{card}")
    (tmp_path / "key").write_text(cli(f"eseal public-key --card sim:own --format {format}"))
    check = "eseal boot-check {} --certificate a.der --card sim:{} --key {}".format
    assert cli(check("a.bin", "own", "key --json")) == {
        "verdict": "installed",
        "identifier": "00000001",
        "pinned": True,
    }
    assert "swapped" in cli(check("a.bin", "other", "key"), 1)
    assert "not the one" in cli(check("b.bin", "own", "key"), 1)
    assert "no P-256 public key" in cli(check("a.bin", "own", "a.der"), 2)
    if format == "c":
        (tmp_path / "m.c").write_text(
            '#include <stdio.h>\n#include "key"\n'
            'int main(void) { for (int i = 0; i < 65; i++) printf("%02X", eseal_key[i]); }'
        )
        run(program("gcc"), "-Wall", "-Werror", "m.c", check=True)
        assert run("./a.out").stdout == cli("eseal public-key --card sim:own --json")["public_key"]
