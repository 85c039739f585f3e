"""From a git URL to a wheel to a running demo, with no Java on the path."""

import os
import shutil
import sys
import zipfile

from tests.support import ROOT, need, program, run


def test_a_wheel_built_from_a_git_url_runs_the_demo_outside_the_checkout(tmp_path):
    need(os.environ.get("CI"), "the network and a minute; set CI=true to run it")
    git, repository = program("git"), tmp_path / "repository"
    for name in run(git, "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout.splitlines():
        if (ROOT / name).exists():
            (repository / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, repository / name)
    for step in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m test"):
        run(git, *step.split(), cwd=repository, check=True)
    run(sys.executable, "-m", "venv", tmp_path / "venv", check=True)
    pip = tmp_path / "venv/bin/pip"
    built = run(pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, f"git+{repository.as_uri()}")
    assert built.returncode == 0, built.stderr
    (wheel,) = tmp_path.glob("meterseal-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {"meterseal/_bundled/esam.cap", "meterseal/_bundled/jcardsim.jar"} <= set(archive.namelist())
    run(pip, "install", "--no-compile", wheel, check=True)
    demo = run(tmp_path / "venv/bin/meterseal", "demo", cwd=tmp_path, env={"PATH": ""})
    assert (demo.returncode, demo.stderr) == (0, "")
