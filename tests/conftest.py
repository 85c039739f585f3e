import json
import shlex

import pytest
from hypothesis import HealthCheck, settings

from meterseal.card._sim import SimulatedCard
from meterseal.cli import main
from meterseal.keys import KeyService, Suite
from tests.named_card import NamedCard

# Seeded: every run tries the same examples.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--card", metavar="NAME", help="run the applets' tests on this card, flashing it for each")
    parser.addoption("--card-default-key", action="store_true", help="that card has GlobalPlatform's public key")


def pytest_configure(config):
    if config.getoption("card") and config.getoption("numprocesses", None):
        raise pytest.UsageError("one card cannot serve several processes; leave out --numprocesses")


def pytest_generate_tests(metafunc):
    if "new_card" in metafunc.fixturenames:
        named = metafunc.config.getoption("card") and metafunc.definition.path.parent.name in ("esam", "eseal")
        metafunc.parametrize("new_card", ["card"] if named else ["T=0", "T=1"], indirect=True)


@pytest.fixture(scope="session")
def named_card(request, pytestconfig):
    card = NamedCard(pytestconfig.getoption("card"), pytestconfig.getoption("card_default_key"), request.session)
    yield card
    card.close()


@pytest.fixture
def new_card(request):
    """Makes blank cards. The tests of the applets run once for each protocol, or on the card that --card names."""
    if request.param == "card":
        card = request.getfixturevalue("named_card")
        return lambda: card.blank(request.path.parent.name)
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
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.delenv("METERSEAL_DATABASE", raising=False)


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
            assert sum(not line.startswith("warning: ") for line in err.splitlines()) == 1
            return err
        return json.loads(out) if "--json" in line else out

    return run
