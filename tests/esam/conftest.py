import pytest

from meterseal.esam import MeterKeys, issue_esam


@pytest.fixture
def keys(suite, service):
    return MeterKeys("1001", suite, service)


@pytest.fixture
def esam(new_card, keys):
    card = new_card()
    issue_esam(card, keys)
    card.reset()
    return card
