"""Finds and runs the programs of a manual: its `console`, `python` and `pytest` blocks."""

import os
import re
import sys
from contextlib import chdir
from pathlib import Path

from tests.support import program, run

LANGUAGES = ("console", "python", "pytest")
MARK = "=== next command"


def pages(checkout):
    return [checkout / "README.md", *sorted((checkout / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def distinct(candidates, language):
    """The pages that have such blocks, less each page whose blocks are those of an earlier one."""
    first = {}
    for page in candidates:
        if found := blocks(page, language):
            first.setdefault(tuple(found), page)
    return list(first.values())


def check_console(page, folder):
    """Each command prints the lines shown, and fails only where one of them is a refusal."""
    steps = [step.splitlines() for step in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]]
    script = "exec 2>&1; trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT\n"
    script += "".join(f'{command}\necho "{MARK} $?"\n' for command, *_ in steps)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    output = run(program("bash"), "-c", script, cwd=folder, env=os.environ | {"PATH": path}).stdout
    results = re.findall(rf"(.*?){MARK} (\d+)\n", output, re.DOTALL)
    for (command, *shown), (printed, code) in zip(steps, results, strict=True):
        assert int(code) == any(line.startswith("refused:") for line in shown), f"{command}\n{printed}"
        missing = [line for line in shown if line not in printed.splitlines()]
        assert not missing, f"{command}\ndid not print {missing}, but:\n{printed}"


def check_python(page, folder):
    names = {}
    with chdir(folder):
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), names)


def check_pytest(page, folder):
    """In a project of its own, which has only what installing meterseal gives it."""
    for number, block in enumerate(blocks(page, "pytest")):
        (folder / f"test_{number}.py").write_text(block, encoding="utf-8")
    done = run(sys.executable, "-m", "pytest", "--quiet", cwd=folder)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout + done.stderr
