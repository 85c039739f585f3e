"""These are counts, and prices put on counts. Nothing here is timed."""

import pytest

from meterseal._bench.card import _PRICES, measure
from meterseal._bench.world import Contact
from meterseal.testing import SimulatedCard
from tests.support import ok, published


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


def test_wire_bytes_are_those_of_t0():
    line = Contact(SimulatedCard())
    ok(line, "801C0000", bytes(32))
    assert line.wire_bytes == (5 + 1 + 32 + 2) + (5 + 1 + 32 + 2)


def test_the_prices_are_the_published_ones():
    (card,) = (card for card in published("cards.json")["cards"] if "J3R180" in card["card"])
    times = {name: figure["ms"] for name, figure in (card["times_256_bytes"]).items()}
    short = {name: figure["ms"] for name, figure in (card["times_16_bytes"]).items()}
    assert [_PRICES[name] for name in ("writes", "keys_set", "cipher_inits", "cipher_calls", "signatures")] == [
        times["arrayCopy_RAM2EEPROM"],
        times["aes128_setKey"],
        times["aes128_cbc_init"],
        short["aes128_cbc"],
        times["ecdsa_fp256_sha1_sign"],
    ]
