import json
import shlex

import pytest
from hypothesis import HealthCheck, settings

from meterseal.card._sim import SimulatedCard
from meterseal.cli import main
from meterseal.keys import KeyService, Suite

# Seeded: every run tries the same examples.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(params=["T=0", "T=1"])
def new_card(request):
    """Makes blank cards. The tests of the applets run once for each protocol."""
    return lambda: SimulatedCard(t0=request.param == "T=0")


@pytest.fixture(params=list(Suite))
def suite(request):
    return request.param


@pytest.fixture(scope="session")
def service():
    return KeyService.in_memory()


@pytest.fixture(autouse=True)
def _private_home(tmp_path, monkeypatch):
    monkeypatch.setenv("METERSEAL_HOME", str(tmp_path / "home"))


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs a command in this process, checks its exit status, and returns its JSON or text."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        capfd.readouterr()
        code = main(shlex.split(line))
        out, err = capfd.readouterr()
        assert code == status, out + err
        if status and err and not out:
            assert err.count("\n") == 1
            return err
        return json.loads(out) if "--json" in line else out

    return run
