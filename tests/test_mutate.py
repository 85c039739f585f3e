"""How `invoke mutate` finds its mutants and judges a run. The run itself is too long for this suite."""

import pytest

from tests.support import ROOT
from toolchain.java import BuildError
from toolchain.mutants import Mutant, instrument
from toolchain.mutate import faults, read_equivalent

SOURCE = """
final class Door {
    /** Not Sw.require(this); nor JCSystem.beginTransaction(). */
    short open(byte[] buffer) {
        Sw.require(key.approve(), Sw.KEY);
        line.verify(key,
                buffer);
        Sw.require(buffer[0] == ')' || Bytes.equal(a, b), Sw.KEY);
        byte role = grants.require(buffer);
        if (isLate()) {
            return Sw.LATE;
        }
        requireShut();
        requireShut();
        JCSystem.beginTransaction();
        JCSystem.commitTransaction();
        return key.approve() ? turn(buffer) : Sw.KEY;
    }
}
"""


def names(folder, source):
    (folder / "in" / "house").mkdir(parents=True, exist_ok=True)
    (folder / "in" / "house" / "Door.java").write_text(source)
    return [mutant.name for mutant in instrument(folder / "in", folder / "out")]


@pytest.mark.parametrize("above", ["", "\n\n// more lines\n"])
def test_each_check_is_found_once_and_named_without_its_line(tmp_path, above):
    assert [name.removeprefix("house/Door.open: ") for name in names(tmp_path, above + SOURCE)] == [
        "Sw.require(key.approve(), Sw.KEY)",
        "line.verify(key, buffer)",
        "Sw.require(buffer[0] == ')' || Bytes.equal(a, b), Sw.KEY)",
        "Bytes.equal(a, b) is true",
        "grants.require(buffer)",
        "isLate() is false",
        "requireShut()",
        "requireShut() #2",
        "transaction",
        "key.approve() is true",
    ]


def test_a_transaction_without_its_commit_is_refused(tmp_path):
    with pytest.raises(BuildError, match=r"Door\.java"):
        names(tmp_path, SOURCE.replace("JCSystem.commitTransaction();", ""))


def test_the_survivors_must_be_exactly_those_listed():
    mutants = [Mutant(number, name, "A.java:1") for number, name in enumerate("abcde")]
    killers = dict(zip(mutants, ("test_a", None, None, "test_d"), strict=False))
    assert faults(mutants, killers, {"b", "d", "e", "gone"}) == [
        "listed, but there is no such mutant: gone",
        "survived: c  (A.java:1)",
        "listed, but killed by test_d: d",
    ]


def test_an_entry_needs_a_reason(tmp_path):
    (tmp_path / "list.toml").write_text('[[equivalent]]\nmutants = ["a"]')
    with pytest.raises(BuildError, match="needs a reason"):
        read_equivalent(tmp_path / "list.toml")


def test_each_listed_mutant_exists(tmp_path):
    assert faults(instrument(ROOT / "applet" / "src", tmp_path), {}, read_equivalent()) == []
