"""Project tasks.

`python3 tasks.py TASK` needs only Python: it sets up .venv, installs meterseal there, and runs the task.
Inside that environment, `invoke TASK` does the same without the set-up.
"""

import compileall
import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")


def _install(extras: str) -> None:
    """Install into .venv, unless that was done for these extras and this project file."""
    stamp = VENV / f"installed{extras}.sha256"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == digest and (ROOT / "host/meterseal/_bundled").exists():
        return
    print("Installing meterseal into .venv", file=sys.stderr, flush=True)
    if not VENV.exists():
        venv.create(VENV, with_pip=True)
    pip = [str(BIN / "python"), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.run([*pip, "--editable", f"{ROOT}{extras}"], stdout=sys.stderr).returncode:
        sys.exit("The installation failed; pip's output is above.")
    # On Linux pyscard compiles, and without swig and libpcsclite-dev it cannot. Its tests then skip, and so
    # does the one that holds our card manager to the SCP03 client of yubikey-manager, which depends on it.
    if extras and subprocess.run([*pip, "pyscard", "yubikey-manager>=5.9,<6"], capture_output=True).returncode:
        print("pyscard cannot be built here, so the PC/SC tests will skip", file=sys.stderr)
        return
    stamp.write_text(digest)


def _bootstrap(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before pip can check it)
        sys.exit("meterseal needs Python 3.11 or later.")
    if arguments[:1] == ["demo"]:
        _install("")
        return subprocess.run([BIN / "meterseal", *arguments]).returncode
    _install("[dev]")
    return subprocess.run([BIN / "python", "-m", "invoke", *(arguments or ["--list"])], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(_bootstrap(sys.argv[1:]))

sys.path.insert(0, str(ROOT / "host"))

from invoke.context import Context  # noqa: E402
from invoke.exceptions import Exit  # noqa: E402
from invoke.tasks import task  # noqa: E402

from toolchain import caps, java, privacy  # noqa: E402
from toolchain import reference as pages  # noqa: E402


def _run(program: str, *arguments: str) -> None:
    """Run a program of the present environment, and stop if it fails."""
    if code := subprocess.run([Path(sys.executable).parent / program, *arguments], cwd=ROOT).returncode:
        raise Exit(code=code)


@task
def build(_: Context) -> None:
    """Compile the applets and the simulator into the package. A compiler warning is an error."""
    java.ant("bundle")


@task(post=[build])
def cap(_: Context) -> None:
    """Remake and verify the CAP files. Needs Oracle's kit: see sdks/README.md."""
    caps.make()


@task(pre=[build])
def test(_: Context) -> None:
    """Run all tests."""
    compileall.compile_dir(ROOT / "host", quiet=1)  # many start a process, which would compile it all anew
    _run("pytest", "--quiet", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile")


@task(pre=[build])
def lint(_: Context) -> None:
    """Check style, types, import directions, private names, and that the CAP files and reference pages are current."""
    _run("ruff", "check")
    _run("ruff", "format", "--check")
    _run("mypy")
    _run("lint-imports")
    privacy.check()
    sources = ("applet/src", "host/simulator", "tests")
    java.run("checkstyle", "com.puppycrawl.tools.checkstyle.Main", "-c", "host/toolchain/checkstyle.xml", *sources)
    caps.check()
    pages.check()


@task(help={"only": "try only the mutants with this text in their name", "verbose": "name the test that kills each"})
def mutate(_: Context, only: str = "", verbose: bool = False) -> None:
    """Remove each check and each transaction of the applets in turn, and fail if their tests do not notice."""
    from toolchain.mutate import run  # late: it loads pytest and the simulator

    run(only, verbose)


@task
def reference(_: Context) -> None:
    """Write docs/reference from the code."""
    pages.write()


@task(pre=[build])
def bench(_: Context, name: str = "apdu") -> None:
    """Run one benchmark."""
    _run("meterseal", "bench", name)
