"""meterseal calc ..."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from meterseal._text import spaced_hex
from meterseal._typed import hex_bytes
from meterseal.cli._console import TEST_KEYS, note, report
from meterseal.cli._group import Group
from meterseal.cli._options import Json, SuiteName

if TYPE_CHECKING:
    from meterseal.keys import Key, ShowingKey

app = Group(
    "Work out keys, cryptograms, MACs and key blocks under the public test keys, with every intermediate block."
)

RoleName = Literal[
    "master",
    "card-auth",
    "write-back",
    "remote-auth",
    "wallet",
    "file-write",
    "file-read",
    "parameter",
    "control",
    "vending",
]
Factor = Annotated[
    str | None,
    typer.Option(metavar="HEX", help="8 bytes, such as a card's serial; by default the test meter's 00..01."),
]
Challenge = Annotated[str, typer.Option(metavar="HEX", help="The receiver's: 4 bytes for a MAC, or else 8.")]


@dataclass
class Working:
    role: Annotated[RoleName, typer.Argument(help="Whose test key to start from.")]
    suite: SuiteName = "aes"
    json: Json = False

    def __post_init__(self) -> None:
        self._steps: list[tuple[str, ShowingKey]] = []

    def step(self, title: str, key: "Key") -> "Key":
        from meterseal.keys import ShowingKey

        self._steps.append((title, shown := ShowingKey(key)))
        return shown

    def diversified(self, factor: str | None) -> "Key":
        from meterseal.esam import TEST_FACTOR
        from meterseal.keys import Role, Suite, public_test_key

        root = self.step(f"diversify the {self.role} root", public_test_key(Role(self.role), Suite(self.suite)))
        return root.diversify(TEST_FACTOR if factor is None else hex_bytes(factor, "factor"))

    def report(self, name: str, result: bytes) -> None:
        steps: list[dict[str, Any]] = []
        lines = [f"{self.suite.upper()}, {TEST_KEYS}"]
        for title, key in self._steps:
            blocks = [dict(zip(("input", "chained", "output"), each, strict=True)) for each in key.blocks]
            steps.append({"step": title, "key": key.value(), "blocks": blocks})
            lines += [title, f"  {'key':10} {spaced_hex(key.value())}"]
            for number, block in enumerate(blocks, 1):
                shown = {label: value for label, value in block.items() if number > 1 or label != "chained"}
                lines += [f"  {f'{label} {number}':10} {spaced_hex(value)}" for label, value in shown.items()]
        found = {"suite": self.suite, "test_keys": True, "steps": steps, "result": result}
        report(self.json, found, *lines, f"{name}: {spaced_hex(result)}")


@app.command()
def diversify(working: Working, factor: Factor = None) -> None:
    """The key of one meter or card."""
    working.report("key", working.diversified(factor).value())


@app.command()
def cryptogram(working: Working, challenge: Challenge, factor: Factor = None) -> None:
    """The answer to an authentication."""
    key = working.step("encipher the challenge, then XOR the halves", working.diversified(factor))
    working.report("cryptogram", key.cryptogram(hex_bytes(challenge, "challenge")))


@app.command()
def mac(
    working: Working,
    challenge: Challenge,
    header: Annotated[str, typer.Option(metavar="HEX", help="CLA INS P1 P2 Lc, where Lc counts the MAC.")],
    data: Annotated[str, typer.Option(metavar="HEX", help="The command's data, without the MAC.")] = "",
    factor: Factor = None,
) -> None:
    """The MAC of a command."""
    key = working.step("CBC, then take 4 bytes of the last block", working.diversified(factor))
    start, body = hex_bytes(header, "header"), hex_bytes(data, "data")
    result = key.mac(hex_bytes(challenge, "challenge"), start, body)
    if start[4] not in (len(body) + 4, len(body) + 12):  # a remote read-back's counts the factor too
        note(f"Lc is {start[4]:02X}, but with its MAC this data has {len(body) + 4:02X} bytes")
    working.report("MAC", result)


@app.command("key-block")
def block(
    working: Working,
    version: Annotated[int, typer.Option(min=0, max=255, metavar="N", help="The version that the block names.")] = 0,
) -> None:
    """The block that gives a lab's ESAM the value of a test key, under the public transport key."""
    from meterseal.esam import MeterKeys, key_block
    from meterseal.keys import Role, Suite

    keys, role = MeterKeys(1, Suite(working.suite)), Role(working.role)
    new = keys.key(role)
    if new.value() != keys.root(role).value():
        working.diversified(None)
    master = working.step("encrypt length, usage, id, version and key under master", keys.key(Role.MASTER))
    working.report("key block", key_block(master, role, version, new))
