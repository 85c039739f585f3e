"""Fixtures for firmware teams. pytest loads this for every project, so it imports little until one is used."""

import faulthandler
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

from meterseal._status import StatusWord

if TYPE_CHECKING:
    from meterseal.esam import MeterKeys
    from meterseal.eseal import Authority
    from meterseal.headend import HeadEnd
    from meterseal.keys import KeyService
    from meterseal.meter import Meter
    from meterseal.testing import SimulatedCard
    from meterseal.vending import Office


@pytest.hookimpl(trylast=True)
def pytest_configure() -> None:
    # The JVM handles SIGSEGV itself. If faulthandler later put back the handler that it found, Python would crash.
    faulthandler.disable()


def pytest_assertrepr_compare(op: str, left: object, right: object) -> list[str] | None:
    """Where a status word is compared with a plain number, both are shown in hex."""
    if op == "==" and isinstance(left, int) and isinstance(right, int) and StatusWord in (type(left), type(right)):
        return [f"{left:#06X} == {right:#06X}".replace("X", "x"), f"{StatusWord(left)}", f"!= {StatusWord(right)}"]
    return None


def _blank() -> "SimulatedCard":
    from meterseal.testing import SimulatedCard

    return SimulatedCard()


@pytest.fixture
def key_service() -> "KeyService":
    """A lab's keys, in memory."""
    from meterseal.keys import KeyService

    return KeyService.in_memory()


@pytest.fixture
def meter_keys(key_service: "KeyService") -> "MeterKeys":
    """Meter 000000001001, with AES and the public test keys. Override it for another number, or for SM4."""
    from meterseal.esam import MeterKeys

    return MeterKeys("1001", service=key_service)


@pytest.fixture
def esam(meter_keys: "MeterKeys") -> "SimulatedCard":
    """That meter's ESAM, with an empty wallet."""
    from meterseal.esam import issue_esam

    issue_esam(card := _blank(), meter_keys)
    card.reset()
    return card


@pytest.fixture
def office(meter_keys: "MeterKeys") -> Iterator["Office"]:
    """An office in which customer 42 has that meter's account."""
    from meterseal.vending import Office

    with Office(meter_keys.service) as opened:
        opened.open_account(meter_keys.meter_number, "42", suite=meter_keys.suite, for_field=meter_keys.for_field)
        yield opened


@pytest.fixture
def user_card(office: "Office", meter_keys: "MeterKeys") -> "SimulatedCard":
    """That customer's opening card, with 100.00 yuan and a price of 0.50 yuan per kWh."""
    from meterseal.esam import Settings

    office.issue_card(card := _blank(), meter_keys.meter_number)
    office.sell(card, 100_00, Settings(tariffs1=(5000,)))
    card.reset()
    return card


@pytest.fixture
def meter(esam: "SimulatedCard") -> Iterator["Meter"]:
    """The reference meter around that ESAM."""
    from meterseal.meter import Meter

    with Meter(esam) as built:
        yield built


@pytest.fixture
def authority(key_service: "KeyService") -> "Authority":
    """A type-approval authority."""
    from meterseal.eseal import Authority

    return Authority.create(key_service)


@pytest.fixture
def head_end(authority: "Authority") -> "HeadEnd":
    """A head-end with that authority's keys, and counters in memory."""
    from meterseal.dlms import MemoryCounters
    from meterseal.headend import HeadEnd

    return HeadEnd(authority, MemoryCounters())


@pytest.fixture
def eseal(authority: "Authority") -> "SimulatedCard":
    """A card with an eSeal for the meter type TEST, and no firmware yet."""
    authority.personalize(card := _blank(), "TEST")
    card.reset()
    return card
