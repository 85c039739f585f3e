import re

from tests.support import ROOT


def test_every_test_that_it_names_exists():
    page = (ROOT / "docs" / "threat-model.md").read_text()
    tests = set(
        re.findall(r"def (test_\w+)", "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py")))
    )
    named = {*re.findall(r"`(test_\w+)`", page), *(f"test_fault_{n}" for n in re.findall(r"(?m)^\| (\d+) \|", page))}
    missing = {name for name in named if not any(f"{test}_".startswith(f"{name}_") for test in tests)}
    assert (missing, len(named) > 18) == ({"test_fault_N"}, True)
    assert [path for path in re.findall(r"`(tests/[\w/.]+)`", page) if not (ROOT / path).exists()] == []
