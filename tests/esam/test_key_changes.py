"""Table 7.48 and table 7-56."""

from dataclasses import replace

import pytest

from meterseal import InputError
from meterseal.esam import CardIssuer, issue_esam
from meterseal.esam._keys import BLOCK_NAMES
from meterseal.keys import KeyService, Role, public_test_key
from tests.esam.steps import challenge, key_blocks, load, opened, recharge, versions, with_mac, write_blocks
from tests.support import ok, status

h = bytes.fromhex
TEST, LOADED = [0] * 9, [1, 1, 1, 0, 1, 1, 1, 1, 1]
REMOTE_IDS = {
    Role.PARAMETER: 1,
    Role.CONTROL: 2,
    Role.REMOTE_AUTH: 3,
    Role.MASTER: 4,
    Role.FILE_WRITE: 5,
    Role.FILE_READ: 6,
}


@pytest.fixture
def issuer(keys):
    return CardIssuer(keys.service, keys.suite)


@pytest.fixture
def load_card(new_card, issuer):
    card = new_card()
    issuer.key_load(card, 1, 2)
    return opened(card)


def update(esam, keys, role, version, block=None, information=None):
    fresh, signed = challenge(esam), keys.block(role, version)
    ok(esam, "84D401FF", block or signed)
    information = information or bytes([1, 1, REMOTE_IDS[role], version])
    return with_mac(esam, keys.key(Role.FILE_WRITE), "04D68600", information, fresh, also=signed)


def uses(card):
    return int.from_bytes(ok(card, "00B2011404"))


@pytest.mark.parametrize("export", ["80E60002", "BFE60002"])
def test_a_load_card_computes_the_blocks_that_the_host_does(load_card, keys, export):
    order = "wallet file-write parameter control write-back file-read card-auth master".split()
    assert key_blocks(load_card, "1001", export) == [keys.block(Role(role), 1) for role in order]
    file = ok(load_card, "00B0830086")
    assert (file[:4], file[-2:]) == (h("68020080"), bytes([sum(file[1:-2]) % 256, 0x16]))


def test_load_then_load_again_then_restore(new_card, esam, keys, issuer):
    assert (load(new_card, esam, issuer, 1), versions(esam)) == (0x9000, LOADED)
    assert [recharge(esam, keys, 1, 1), recharge(esam, keys.loaded(1), 1, 1)] == [0x6988, 0x9000]
    assert load(new_card, esam, replace(issuer, key_version=1), 200) == 0x9000
    assert update(esam, keys.loaded(200), Role.REMOTE_AUTH, 3) == 0x9000
    assert (load(new_card, esam, replace(issuer, key_version=200), 0), versions(esam)) == (0x9000, TEST)
    assert recharge(esam, keys, 1, 2) == 0x9000
    ok(esam, "80FA0003", keys.factor(Role.REMOTE_AUTH))
    assert ok(esam, "80FA0000", bytes(8)) == keys.diversified(Role.REMOTE_AUTH).cryptogram(bytes(8))


def test_no_prepared_key_outlives_a_key_change(esam, keys):
    """Two updates bring a role back to the same key object, within one selection."""
    for version in (1, 2, 3):
        assert update(esam, keys, Role.REMOTE_AUTH, version) == 0x9000
        ok(esam, "80FA0003", bytes(8))
        assert ok(esam, "80FA0000", bytes(8)) == keys.with_version(Role.REMOTE_AUTH, version).key(
            Role.REMOTE_AUTH
        ).diversify(bytes(8)).cryptogram(bytes(8))
        ok(esam, "801C0000", bytes(32))
        assert status(esam, "80FA0000", bytes(8)) == 0x6985


def test_only_a_whole_set_of_one_version_takes_effect(esam, keys, load_card):
    blocks = key_blocks(load_card, "1001")
    for missing in range(8):
        assert write_blocks(esam, blocks[:missing] + blocks[missing + 1 :]) == 0x9415
    assert write_blocks(esam, [keys.block(Role.WALLET, 2), *blocks[1:]]) == 0x9415
    assert write_blocks(esam, [keys.block(Role.REMOTE_AUTH, 1), *blocks]) == 0x9415
    for disturb in (esam.reset, lambda: challenge(esam), lambda: status(esam, "84D401FF", bytes(32))):
        for block in blocks[:-1]:
            ok(esam, "84D401FF", block)
        disturb()
        assert write_blocks(esam, blocks[-1:]) == 0x9415
    assert (versions(esam), recharge(esam, keys, 1, 1)) == (TEST, 0x9000)


def test_a_set_must_be_newer(esam, keys, load_card):
    write_blocks(esam, key_blocks(load_card, "1001"))
    roles = [role for role in reversed(BLOCK_NAMES) if role is not Role.REMOTE_AUTH]
    assert write_blocks(esam, [keys.loaded(1).block(role, 1) for role in roles]) == 0x9414


def test_a_block_with_any_bit_changed_or_a_wrong_length_or_name_is_refused(esam, keys):
    block, master = keys.block(Role.CONTROL, 1), keys.key(Role.MASTER)
    bad = [(int.from_bytes(block) ^ 1 << bit).to_bytes(32) for bit in range(256)]
    bad += [master.encrypt(h("010A01") + bytes(17)), master.encrypt(h("010B01") + bytes(16))]
    before = esam._state()
    assert ({status(esam, "84D401FF", each) for each in bad}, esam._state()) == ({0x6988}, before)


def test_reading_a_load_card_reveals_no_key(new_card, suite):
    service, card = KeyService.in_memory(lab=False), new_card()
    with pytest.raises(InputError, match="not a lab's"):
        CardIssuer(service, suite).key_load(card, 1, 5)
    CardIssuer(service, suite, for_field=True).key_load(card, 1, 5)
    assert status(opened(card), "00B0830480") == 0x6985
    blocks = key_blocks(card, "1001")
    loot = b"".join([*blocks, *(public_test_key(Role.MASTER, suite)._cbc(block, encrypt=False) for block in blocks)])
    roots = [service.root(role, suite, 1) for role in Role]
    assert not any(key.value()[:8] in loot for root in roots for key in (root, root.diversify(h("0000000000001001"))))


def test_a_restore_returns_a_field_esam_to_its_secret_transport_key(new_card, keys, issuer):
    esam, field = new_card(), replace(issuer, for_field=True)
    issue_esam(esam, replace(keys, for_field=True))
    for version in (1, 2):
        assert load(new_card, esam, issuer, version) == 0x6988
        assert load(new_card, esam, field, version) == 0x9000
        assert load(new_card, esam, replace(field, key_version=version), 0) == 0x9000


def test_a_restore_recorded_at_one_meter_unlocks_no_other(new_card, esam, issuer):
    load(new_card, esam, issuer, 1)
    card = new_card()
    replace(issuer, key_version=1).key_restore(card, 5)
    assert (write_blocks(esam, key_blocks(opened(card), "1002")), versions(esam)) == (0x6988, LOADED)


def test_the_card_fixes_which_key_goes_with_which_p2(load_card):
    assert status(load_card, "80E60002", h("010300")) == 0x6985
    ok(load_card, "801A1E01", bytes(8))
    assert {status(load_card, "80E60002", h(name)) for name in ("010500", "020100", "000000", "010301")} == {0x6A88}
    assert [status(load_card, "801A1E03", bytes(8)), status(load_card, "801A1E01", b"\x01" * 8)] == [0x6A86, 0x6A80]
    assert uses(load_card) == 2


def test_the_card_counts_its_uses_itself_and_lets_the_last_meter_finish(load_card):
    key_blocks(load_card, "1")
    assert uses(load_card) == 1
    assert status(load_card, "00DC0114", (2).to_bytes(4)) == 0x6982
    key_blocks(load_card, "2")
    assert (uses(load_card), status(load_card, "801A1E01", h("0000000000000001"))) == (0, 0x9413)
    key_blocks(opened(load_card), "2")
    ok(load_card, "00DC0114", bytes(4))
    assert status(load_card, "00B0830480") == 0x6985
    assert (uses(load_card), status(load_card, "801A1E01", h("0000000000000002"))) == (0, 0x9413)


@pytest.mark.parametrize("role", REMOTE_IDS)
def test_a_remote_update_changes_one_key(esam, keys, role):
    assert update(esam, keys, role, 2) == 0x9000
    assert versions(esam) == [2 * (each is role) for each in BLOCK_NAMES]
    assert ok(esam, "00B0860004") == bytes([1, 1, REMOTE_IDS[role], 2])
    assert status(esam, "84D401FF", keys.with_version(role, 2).block(role, 1)) == 0x9414
    assert [update(esam, keys.with_version(role, 2), role, version) for version in (2, 3)] == [0x9414, 0x9000]


def test_a_load_card_cannot_undo_a_remote_update(new_card, esam, keys, issuer):
    update(esam, keys, Role.CONTROL, 5)
    assert [load(new_card, esam, issuer, version) for version in (2, 5)] == [0x9414, 0x9000]


def test_four_zeros_clear_the_control_keys_version(esam, keys):
    update(esam, keys, Role.CONTROL, 2)
    assert (update(esam, keys, Role.CONTROL, 0, information=bytes(4)), versions(esam)) == (0x9000, TEST)


def test_a_swapped_misnamed_or_extra_remote_block_changes_nothing(esam, keys):
    other = replace(keys, meter_number="1002").block(Role.CONTROL, 1)
    assert update(esam, keys, Role.CONTROL, 1, block=other) == 0x6988
    assert [update(esam, keys, Role.CONTROL, 1, information=h(named)) for named in ("01010101", "01010202")] == [
        0x9415
    ] * 2
    assert update(esam, keys, Role.CONTROL, 1, information=h("01010701")) == 0x6A88
    key, fresh, block = keys.key(Role.FILE_WRITE), challenge(esam), keys.block(Role.CONTROL, 1)
    assert with_mac(esam, key, "04D68600", h("01010201"), fresh, also=block) == 0x6985
    ok(esam, "84D401FF", keys.block(Role.WALLET, 1))
    ok(esam, "84D401FF", block)
    assert (with_mac(esam, key, "04D68600", h("01010201"), fresh, also=block), versions(esam)) == (0x9415, TEST)
