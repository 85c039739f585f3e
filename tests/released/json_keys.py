"""The keys that commands print with --json. In json.txt each command is followed by its keys, indented."""

import io
import json
import os
import re
import shlex
import subprocess
import sys
import textwrap
from contextlib import ExitStack, chdir, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from meterseal.cli import main

# A command that ends in & serves until the end. {0} and {1} are the addresses that the last such command printed.
SCRIPT = """\
init --lab --json
keys show --json
card flash --card sim:new.card --json
card applets --card sim:new.card --json
card remove --card sim:new.card --applet eseal --json
eseal personalize --card sim:chip.card --meter-type T --json
firmware certify image.bin --meter-type T --release 1 --out 1.der --json
firmware show 1.der --json
eseal update image.bin --certificate 1.der --card sim:chip.card --json
eseal confirm image.bin --certificate 1.der --card sim:chip.card
eseal status --card sim:chip.card --json
eseal export-log --card sim:chip.card --out log.json
eseal check-log log.json --json
card issue esam --card sim:chip.card --meter-number 1001 --json
card read --card sim:chip.card --json
apdu --card sim:chip.card 0084000004 --json
meter create meter --esam sim:chip.card --json
card issue preset --card sim:preset.card --amount 20 --price 0.50 --json
meter insert meter --card sim:preset.card --switch --json
card issue key-load --card sim:load.card --version 1 --uses 10 --json
meter insert meter --card sim:load.card --switch
account open --meter-number 1001 --customer 42 --key-version 1 --preset 20 --json
card issue user --card sim:user.card --meter-number 1001 --json
vend sell --card sim:user.card --amount 100 --json
meter insert meter --card sim:user.card --json
card read --card sim:user.card --json
account show --meter-number 1001 --json
meter consume meter --kwh 12.5 --json
meter seal meter image.bin --certificate 1.der --card sim:chip.card
meter show meter --json
meter log meter --json
meter serve meter --dlt645 tcp:0 --dlms tcp:0 &
remote read 00900200 --line {0} --json
remote update-key remote-auth --version 1 --line {0} --meter-number 1001
remote sell --amount 50 --line {0} --meter-number 1001 --json
remote status --line {0} --meter-number 1001 --json
remote read-back --line {0} --meter-number 1001 --json
firmware certify image.bin --meter-type T --release 2 --out 2.der
update image.bin --certificate 2.der --line {1} --meter-number 1001 --json
fleet bed --meters 1 --meter-type T --out meters.csv &
fleet start spring image.bin --certificate 2.der --meters meters.csv --json
fleet status spring --json
charger example > chargers.toml
charger collect --listen tcp:0 &
charger simulate kepco --to {0} --capture kepco.bin --json
charger import kepco.bin --json
decode 6801100000000068110433333433C316 --json
conformance --only local-8 --json
demo --json
""".splitlines()


def run(script, folder):
    """Each command with the paths of the keys that it printed."""
    results, addresses = [], []
    with chdir(folder), patch.dict(os.environ, METERSEAL_HOME=str(folder / "home")), ExitStack() as servers:
        os.environ.pop("METERSEAL_DATABASE", None)
        Path("image.bin").write_bytes(bytes(range(256)))
        for command in script:
            line, _, file = command.format(*addresses).partition(" > ")
            arguments = shlex.split(line)
            if arguments[-1] == "&":
                addresses = _serve(arguments[:-1], servers)
            else:
                with redirect_stdout(io.StringIO()) as output:
                    status = main(arguments)
                assert status == 0, f"`{command}` ended with {status}\n{output.getvalue()}"
                if file:
                    Path(file).write_text(output.getvalue(), encoding="utf-8")
            results.append((command, sorted(paths(json.loads(output.getvalue()))) if "--json" in arguments else []))
    return results


def _serve(arguments, servers):
    command = [sys.executable, "-m", "meterseal", *arguments]
    server = servers.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    servers.callback(server.terminate)
    ports = arguments.count("tcp:0")
    greeting = "".join(server.stdout.readline() for _ in range(ports or 1))
    addresses = re.findall(r"tcp:127\.0\.0\.1:\d+", greeting)
    assert greeting, f"{arguments} did not start"
    assert len(addresses) == ports, greeting
    return addresses


def paths(value, above=""):
    if isinstance(value, list):
        return {path for item in value for path in paths(item, f"{above}[]")}
    if not isinstance(value, dict):
        return set()
    keys = {f"{above}.{key.replace(' ', '%20')}": item for key, item in value.items()}
    return set(keys).union(*(paths(item, path) for path, item in keys.items()))


def losses(released, today):
    pairs = zip(released, today, strict=True)
    return [f"`{command}` has lost {key}" for (command, old), (_, new) in pairs for key in old if key not in new]


def dumps(results):
    wrapper = textwrap.TextWrapper(120, "    ", "    ", break_long_words=False, break_on_hyphens=False)
    return "".join(f"{line}\n" for command, keys in results for line in (command, *wrapper.wrap(" ".join(keys))))


def loads(text):
    return [(command, keys.split()) for command, keys in re.findall(r"(.+)\n((?: .*\n)*)", text)]
