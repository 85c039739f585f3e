"""What only a chip for the field refuses."""

import pytest

from meterseal.esam import CardIssuer, Chip, MeterKeys, UserCard
from meterseal.esam.files import RECHARGE
from meterseal.keys import Role
from tests.esam.steps import challenge, load, opened, versions, with_mac
from tests.support import ok, status

h = bytes.fromhex


@pytest.fixture
def keys(service):
    return MeterKeys("1001", service=service, for_field=True)


def test_the_meter_number_cannot_be_written(esam, keys):
    key = keys.key(Role.FILE_WRITE)
    words = [with_mac(esam, key, f"04D682{offset:02X}", b"\x01") for offset in (29, 30, 35, 36)]
    assert words == [0x9000, 0x6982, 0x6982, 0x9000]


def test_a_write_past_the_end_does_not_shut_out_the_last_purchases_settings(esam, keys):
    key, before = keys.key(Role.FILE_WRITE), ok(esam, "80CA000205")
    assert with_mac(esam, key, "04D683FF", bytes(4)) == 0x6700
    assert ok(esam, "80CA000205") == before


def test_a_version_is_never_loaded_twice(new_card, esam, service):
    loading, restoring = (CardIssuer(service, key_version=version, for_field=True) for version in (0, 2))
    assert [load(new_card, esam, loading, 2), load(new_card, esam, restoring, 0)] == [0x9000] * 2
    assert [load(new_card, esam, loading, version) for version in (1, 2, 3)] == [0x9414, 0x9414, 0x9000]


def test_a_production_key_authenticates_for_this_meter_only(esam, keys):
    fresh, block = challenge(esam), keys.block(Role.REMOTE_AUTH, 1)
    ok(esam, "84D401FF", block)
    assert with_mac(esam, keys.key(Role.FILE_WRITE), "04D68600", h("01010301"), fresh, also=block) == 0x9000
    factors = ("0000000000001002", "0100000000001001", "0000000000001001")
    assert [status(esam, "80FA0003", h(factor)) for factor in factors] == [0x6982, 0x6982, 0x9000]


def test_a_card_takes_255_wrong_macs(new_card, keys):
    UserCard.issue(card := new_card(), keys.loaded(1), 42)
    challenge(opened(card))
    assert [status(card, "04D68200", bytes(12)) for _ in range(256)] == [0x6988] * 255 + [0x6983]


def test_a_card_without_a_purchase_signs_no_recharge(new_card, keys):
    UserCard.issue(card := new_card(), keys.loaded(1), 42)
    assert status(opened(card), "04B08200", bytes(4) + RECHARGE) == 0x6982


def test_a_mac_that_is_bound_to_the_present_count_is_taken_until_the_office_changes_a_setting(esam, keys):
    def write(count):
        mac = keys.key(Role.FILE_WRITE).mac(challenge(esam), h("04D6821005"), b"x", count=count)
        return status(esam, "04D68210", b"x" + mac)

    assert [write(1), write(0), write(0), write(None), write(0)] == [0x6988, 0x9000, 0x9000, 0x9000, 0x6988]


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
