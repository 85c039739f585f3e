"""The rules of a guarded ESAM that the meter's flows do not reach."""

import pytest

from meterseal.esam import CardIssuer, Chip, MeterKeys, issue_esam
from meterseal.keys import Role
from tests.esam.steps import challenge, load, versions, with_mac
from tests.support import status


@pytest.fixture
def keys(service):
    return MeterKeys(1001, service=service, for_field=True)


@pytest.fixture
def esam(new_card, keys):
    issue_esam(card := new_card(), keys)
    return card


def test_recorded_blocks_do_not_come_back_one_by_one_after_a_restore(new_card, esam, keys, service):
    def change(keys, version):
        fresh, block = challenge(esam), keys.block(Role.FILE_READ, version)
        assert status(esam, "84D401FF", block) == 0x9000
        return with_mac(esam, keys.key(Role.FILE_WRITE), "04D68600", bytes([1, 1, 6, version]), fresh, block)

    assert change(keys, 1) == load(new_card, esam, CardIssuer(service, for_field=True), 1) == 0x9000
    assert load(new_card, esam, CardIssuer(service, key_version=1, for_field=True), 0) == 0x9000
    assert (change(keys, 1), change(keys, 2), any(versions(esam))) == (0x9414, 0x9414, False)


def test_a_write_that_is_refused_closes_no_count(esam, keys):
    key = keys.key(Role.FILE_WRITE)
    assert (with_mac(esam, key, "04D683F0", bytes(18)), Chip(esam).guard().count_closed) == (0x6985, 0)
    assert (with_mac(esam, key, "04D68304", bytes(4)), Chip(esam).guard().count_closed) == (0x9000, 1)
