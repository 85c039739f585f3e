"""`invoke mutate`: shows that the applets' tests notice the loss of any check or transaction."""

import shutil
import tempfile
import time
import tomllib
from pathlib import Path

import pytest

from meterseal._jvm import java_class
from meterseal.card._sim import SimulatedCard
from toolchain import java
from toolchain.java import ROOT, BuildError
from toolchain.mutant_trials import Trials
from toolchain.mutants import Mutant, instrument

EQUIVALENT = ROOT / "tests" / "equivalent_mutants.toml"


def build(work: Path) -> tuple[list[Mutant], tuple[Path, ...]]:
    """Compile the applets with all their mutants into this folder. Returns the mutants, and the class path."""
    sources = work / "sources"
    mutants = instrument(ROOT / "applet" / "src", sources)
    shutil.copytree(ROOT / "host" / "simulator" / "mutant", sources / "meterseal" / "mutant")
    java.ant("hooked", work=work, applets=sources)
    return mutants, (work / "simulator", work / "hooked", *java.jars("simulator"))


def read_equivalent(path: Path = EQUIVALENT) -> set[str]:
    """The names of the mutants that no command can tell from the applet."""
    groups = tomllib.loads(path.read_text(encoding="utf-8")).get("equivalent", [])
    if not all(group.get("reason", "").strip() and group.get("mutants") for group in groups):
        raise BuildError(f"each entry of {path.name} needs a reason and its mutants")
    return {name for group in groups for name in group["mutants"]}


def faults(mutants: list[Mutant], killers: dict[Mutant, str | None], listed: set[str]) -> list[str]:
    """Where the outcome differs from the list. Only the mutants in `killers` were tried."""
    found = [f"listed, but there is no such mutant: {name}" for name in sorted(listed - {m.name for m in mutants})]
    for mutant, killer in killers.items():
        if killer is None and mutant.name not in listed:
            found.append(f"survived: {mutant.name}  ({mutant.place})")
        elif killer is not None and mutant.name in listed:
            found.append(f"listed, but killed by {killer}: {mutant.name}")
    return found


def run(only: str = "", verbose: bool = False) -> None:
    """Try each mutant whose name contains `only`, and raise unless the survivors are exactly those listed."""
    started, listed = time.monotonic(), read_equivalent()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as work:
        mutants, class_path = build(Path(work))
        chosen = [mutant for mutant in mutants if only in mutant.name]
        if not chosen:
            raise BuildError(f"no mutant has {only!r} in its name; names begin like {mutants[0].name.split()[0]}")
        print(f"Trying {len(chosen)} mutants", flush=True)
        killers = _try(chosen, class_path, Path(work))
    if verbose:
        for mutant, killer in killers.items():
            print(f"{mutant.name}\n    {killer or 'survived'}")
    survivors = {mutant.name for mutant, killer in killers.items() if killer is None}
    counts = f"{len(chosen) - len(survivors)} killed, {len(survivors & listed)} listed as equivalent"
    print(f"{len(chosen)} mutants: {counts}, {len(survivors - listed)} survived, in {time.monotonic() - started:.0f} s")
    if found := faults(mutants, killers, listed):
        raise BuildError("\n".join([*found, f"Write a test for each survivor, or correct {EQUIVALENT.name}."]))


def _try(mutants: list[Mutant], class_path: tuple[Path, ...], work: Path) -> dict[Mutant, str | None]:
    SimulatedCard._jars = class_path
    trials = Trials(mutants, java_class("meterseal.mutant.Mutant", class_path))
    folders = sorted({str(ROOT / "tests" / mutant.applet) for mutant in mutants})
    options = ["-qq", "--tb=short", "--disable-warnings", "-p", "no:cacheprovider", f"--basetemp={work / 'tests'}"]
    # Tests with random input are left out: they are slow, and what they catch changes with any edit.
    pytest.main([*options, "-m", "not hypothesis", *folders], plugins=[trials])
    if len(trials.killers) < len(mutants):
        raise BuildError("the run stopped early; pytest's output is above")
    return trials.killers
