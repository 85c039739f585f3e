import pytest

from meterseal.eseal import Authority, ESeal
from tests.eseal.steps import IMAGE


@pytest.fixture(scope="session")
def authority(service):
    return Authority.create(service)


@pytest.fixture
def card(new_card, authority):
    """An eSeal with release 5 installed."""
    card = new_card()
    authority.personalize(card, "T")
    ESeal(card).update(IMAGE, authority.certify(IMAGE, "T", 5))
    return card


@pytest.fixture
def eseal(card):
    return ESeal(card)
