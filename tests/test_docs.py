"""Runs the manual: every `console` block, with the output that it shows, and every `python` block."""

import os
import re
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, program, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARK = "=== next command"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, language)], ids=lambda p: p.name)


@pages_with("console")
def test_commands(page, tmp_path):
    steps = [step.splitlines() for step in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]]
    script = "exec 2>&1; trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT\n"
    script += "".join(f'{command}\necho "{MARK} $?"\n' for command, *_ in steps)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    output = run(program("bash"), "-c", script, cwd=tmp_path, env=os.environ | {"PATH": path}).stdout
    results = re.findall(rf"(.*?){MARK} (\d+)\n", output, re.DOTALL)
    for (command, *shown), (printed, code) in zip(steps, results, strict=True):
        assert int(code) == any(line.startswith("refused:") for line in shown), f"{command}\n{printed}"
        assert [line for line in shown if line not in printed.splitlines()] == [], f"{command}\n{printed}"


@pages_with("python")
def test_python(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pages_with("pytest")
def test_examples_for_pytest(page, tmp_path):
    """In a project of its own, which has only what installing meterseal gives it."""
    for number, block in enumerate(blocks(page, "pytest")):
        (tmp_path / f"test_{number}.py").write_text(block)
    done = run(sys.executable, "-m", "pytest", "--quiet", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
