"""These are counts, and prices put on counts. Nothing here is timed."""

import pytest

from meterseal._bench.card import _PRICES, measure
from meterseal._bench.world import Contact
from meterseal.testing import SimulatedCard
from tests.support import ok


@pytest.fixture(scope="module")
def figures():
    return measure()


def test_the_applets_keep_to_their_budget(figures):
    for applet in figures["applets"].values():
        assert 0 < applet["ram_bytes"] <= 700
        assert 0 < applet["largest_transaction_bytes"] <= 256
    assert "writes" not in figures["flows"]["boot_check"]


def test_the_estimates_meet_their_targets(figures):
    assert (figures["purchase_s"] <= 1.2, figures["slowest_card_s"] <= 10, figures["boot_check_s"] <= 0.5) == (
        True,
    ) * 3


def test_a_field_purchase_meets_its_target(figures):
    assert 0.5 < figures["field_purchase_s"] <= 1.5


def test_wire_bytes_are_those_of_t0():
    line = Contact(SimulatedCard())
    ok(line, "801C0000", bytes(32))
    assert line.wire_bytes == (5 + 1 + 32 + 2) + (5 + 1 + 32 + 2)


def test_the_prices_are_the_published_ones():
    """Milliseconds on an NXP JCOP4 J3R180, from github.com/crocs-muni/jcalgtest_results at 76b01cf."""
    measured = {
        "writes": 2.86,  # arrayCopy of 256 bytes, from RAM to EEPROM
        "keys_set": 3.2,  # AES-128
        "cipher_inits": 6.09,  # AES-128 in CBC
        "cipher_calls": 1.55,  # one block of that
        "signatures": 31.96,  # ECDSA with a 256-bit key and SHA-1, over 256 bytes
    }
    assert {name: _PRICES[name] for name in measured} == measured
