import pytest

from tests.meter.site import Site


@pytest.fixture
def site(service):
    return Site(service)
