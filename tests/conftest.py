import pytest
from hypothesis import HealthCheck, settings

from meterseal.card._sim import SimulatedCard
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
