"""What belongs together changes together, wherever the power is cut."""

import pytest

from meterseal.esam import CardIssuer, issue_esam
from meterseal.keys import Role
from meterseal.testing import SimulatedCard
from tests.cuts import assert_all_or_nothing
from tests.esam.steps import challenge, key_blocks, opened, recharge, versions, wallet, with_mac
from tests.support import ok, status


@pytest.fixture
def esam(keys):
    issue_esam(card := SimulatedCard(), keys)
    return card


@pytest.fixture
def load_card(keys):
    """With one use left."""
    CardIssuer(keys.service, keys.suite).key_load(card := SimulatedCard(), 1, 1)
    return card


def test_the_balance_and_the_purchase_count(esam, keys):
    assert_all_or_nothing(esam, lambda copy: lambda: recharge(copy, keys, 500, 1), wallet)


def test_the_keys_of_a_set(esam, load_card):
    *blocks, last = key_blocks(opened(load_card), "1001")

    def staged(copy):
        for block in blocks:
            ok(copy, "84D401FF", block)
        return lambda: ok(copy, "84D40100", last)

    assert_all_or_nothing(esam, staged, versions)


def test_a_remote_key_and_its_information(esam, keys):
    def staged(copy):
        fresh, block = challenge(copy), keys.block(Role.CONTROL, 1)
        ok(copy, "84D401FF", block)
        return lambda: with_mac(copy, keys.key(Role.FILE_WRITE), "04D68600", bytes([1, 1, 2, 1]), fresh, also=block)

    assert_all_or_nothing(esam, staged, lambda copy: (versions(copy), ok(copy, "00B0860004")))


def test_a_use_and_the_meter_that_it_is_for(load_card):
    meter = bytes.fromhex("0000000000001001")

    def prepared(copy):
        ok(opened(copy), "801A1E01", meter)
        return lambda: ok(copy, "80E60002", bytes.fromhex("010300"))

    def uses_and_service(copy):
        return ok(opened(copy), "00B2011404"), status(copy, "801A1E01", meter)

    assert_all_or_nothing(load_card, prepared, uses_and_service)
