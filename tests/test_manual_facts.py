"""What the manual states beyond its programs: the bytes of a purchase, and that its examples use public names."""

import ast
import importlib
import re

import pytest

from meterseal.decode import decode
from tests import manual
from tests.support import ROOT, Wire

WALK = "".join(manual.blocks(ROOT / "docs" / "purchase.md", "apdu"))
EXAMPLES = [
    pytest.param(language, block, id=f"{page.stem}-{language}-{number}")
    for page in manual.pages(ROOT)
    for language in ("python", "pytest")
    for number, block in enumerate(manual.blocks(page, language))
]


def test_every_mac_and_cryptogram_of_the_walk_is_right():
    messages = list(decode(WALK.encode()))
    verdicts = [value for each in messages for name, value in each.fields.items() if name.endswith("_check")]
    assert all(each.valid for each in messages)
    assert [verdict.partition(":")[0] for verdict in verdicts] == ["right"] * 8


def test_the_reference_meter_sends_the_commands_of_the_walk_in_their_order(esam, user_card, office):
    from meterseal.meter import Meter

    log = []
    meter = Meter(Wire(esam, log, "ESAM"))
    meter.insert(user_card)
    office.sell(user_card, 50_00)
    log.clear()
    meter.insert(Wire(user_card, log, "card"))
    sent = iter((name, command[:5]) for name, command, _ in log)
    shown = [(name, bytes.fromhex(header)) for name, header in re.findall(r"(\w+) > ((?:\w\w ?){5})(?!t)", WALK)]
    assert len(shown) == 19
    assert [step for step in shown if step not in sent] == []


@pytest.mark.parametrize(("language", "block"), EXAMPLES)
def test_an_example_uses_public_names_only(language, block):
    for node in ast.walk(ast.parse(block)):
        assert not (isinstance(node, ast.Attribute) and re.fullmatch(r"_[a-z].*", node.attr))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("meterseal"):
            assert "._" not in node.module
            for alias in node.names:
                if alias.name not in importlib.import_module(node.module).__all__:
                    assert importlib.import_module(f"{node.module}.{alias.name}").__all__
    assert language != "pytest" or len(block.splitlines()) < 30
