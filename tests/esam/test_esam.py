"""The ESAM's files and wallet: sections 6, 7.2.11.2 and 7.3.2."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meterseal import CardError
from meterseal.esam import CardIssuer, issue_esam, read_chip
from meterseal.esam.layouts import Tariffs
from meterseal.keys import Role
from tests.esam.steps import challenge, load, recharge, wallet, with_mac
from tests.support import Wire, ok, refused, status

h = bytes.fromhex
MOST = 2**32 - 1
TEST_FACTOR = h("0000000000000001")


def test_files_have_the_sizes_of_section_6(esam):
    sizes = {file: len(ok(esam, f"00B0{0x80 | file:02X}0000")) for file in (2, 3, 4, 5, 6, 7)}
    assert sizes == {2: 47, 3: 256, 4: 256, 5: 4, 6: 4, 7: 49}
    ok(esam, "00A40000", h("0003"))
    assert (ok(esam, "00B0010002"), status(esam, "00B0010201")) == (h("FD16"), 0x6B00)
    parameters = ok(esam, "00B3820030")
    assert (parameters[:4], parameters[30:36], parameters[46]) == (h("68010029"), h("000000001001"), 0x16)
    assert parameters[47] == sum(parameters[:47]) % 256


@pytest.mark.parametrize(
    ("header", "data", "word"),
    [
        ("00D68200", "00", 0x6982),
        ("00D68300", "00", 0x6982),
        ("00D68600", "00", 0x6982),
        ("00D68800", "00", 0x6982),
        ("00D68100", "FF", 0x6981),
        ("00DC010C", "00FFFFFF", 0x6982),
        ("00D68730", "0000", 0x6700),
        ("00D68731", "00", 0x6B00),
        ("00B09E0001", "", 0x6A82),
        ("00B0C10001", "", 0x6A86),
        ("00B2020C04", "", 0x6A83),
        ("00B2011404", "", 0x6981),
        ("00A40000", "DF01", 0x6A82),
        ("0084000010", "", 0x6700),
        ("80FA0004", "00" * 8, 0x6A88),
        ("80FA0000", "00" * 8, 0x6985),
        ("00880001", "00" * 8, 0x6982),
        ("00820002", "00" * 8, 0x6982),
        ("801A1E01", "00" * 8, 0x6982),
        ("8432010C", "00" * 12, 0x6985),
        ("80100000", "00013F00" + "11" * 8, 0x9417),
        ("80D40004", "00" * 17, 0x9417),
        ("80D60100", "FF", 0x9417),
        ("80E20000", "01" * 12, 0x9417),
        ("00FE0000", "", 0x6D00),
        ("A0B08200", "", 0x6E00),
    ],
)
def test_what_is_not_allowed_is_denied_and_changes_nothing(esam, header, data, word):
    before = esam._state()
    assert (status(esam, header, h(data)), esam._state()) == (word, before)


def test_the_key_file_can_be_selected_but_not_read(esam):
    ok(esam, "00A40000", h("0000"))
    assert (status(esam, "00B0000010"), status(esam, "00D60000", bytes(16))) == (0x6982, 0x6982)


def test_a_recharge_needs_the_next_count_and_a_sum_that_fits(esam, keys):
    assert [recharge(esam, keys, 500, count) for count in (0, 2, 1, 1, 0, 3)] == [
        0x9410,
        0x9411,
        0x9000,
        0x9410,
        0x9411,
        0x9411,
    ]
    assert (recharge(esam, keys, MOST - 499, 2), wallet(esam)) == (0x9412, (500, 1))
    assert (recharge(esam, keys, MOST - 500, 2), wallet(esam)) == (0x9000, (MOST, 2))
    assert with_mac(esam, keys.key(Role.WALLET), "04DC030C", MOST.to_bytes(4)) == 0x9000
    assert recharge(esam, keys, 0, 0) == 0x9411  # the count does not wrap


@given(steps=st.lists(st.tuples(st.booleans(), st.integers(0, MOST) | st.integers(0, 70000)), max_size=6))
@settings(max_examples=30)
def test_the_wallets_arithmetic_is_pythons(esam, keys, steps):
    for is_debit, amount in steps:
        balance, count = wallet(esam)
        expected = (balance - amount, count) if is_debit else (balance + amount, count + 1)
        word = status(esam, "8030000C", amount.to_bytes(4)) if is_debit else recharge(esam, keys, amount, count + 1)
        fits = 0 <= expected[0] <= MOST
        assert (word, wallet(esam)) == (
            (0x9000, expected) if fits else (0x9401 if is_debit else 0x9412, (balance, count))
        )


def test_a_debit_with_a_checksum(esam, keys):
    recharge(esam, keys, 500, 1)
    assert [status(esam, "8030010C", h(f"00000064{check}")) for check in ("27", "26")] == [0x6A80, 0x9000]
    assert wallet(esam) == (400, 1)


def test_one_challenge_serves_a_session_until_the_next_or_a_reset(esam, keys):
    def write(fresh):
        return with_mac(esam, keys.key(Role.FILE_WRITE), "04D68224", h("000000000042"), fresh)

    fresh = challenge(esam)
    assert [write(fresh), write(bytes(4)), write(fresh)] == [0x9000, 0x6988, 0x9000]
    long = ok(esam, "0084000008")
    assert [write(fresh), write(long[:4])] == [0x6985, 0x6985]
    fresh = challenge(esam)
    esam.reset()
    assert [write(fresh), write(bytes(4))] == [0x6985, 0x6985]


def test_the_wallet_is_preset_only_under_test_keys(new_card, esam, keys):
    assert with_mac(esam, keys.key(Role.WALLET), "04DC010C", (77).to_bytes(4)) == 0x9000
    load(new_card, esam, CardIssuer(keys.service, keys.suite), 1)
    assert with_mac(esam, keys.loaded(1).key(Role.WALLET), "04DC010C", (99).to_bytes(4)) == 0x6982
    assert wallet(esam) == (77, 0)


def test_both_parts_of_a_tariff_file_take_effect_together(esam, keys):
    key, new = keys.key(Role.FILE_WRITE), Tariffs(tuple(range(63))).to_file()

    def prices():
        return ok(esam, "00B08300F0") + ok(esam, "00B083F012")

    old = prices()
    for disturb in (esam.reset, lambda: status(esam, "00FE0000"), lambda: with_mac(esam, key, "04D68400", new[:240])):
        assert (with_mac(esam, key, "04D68300", new[:240]), prices()) == (0x9000, old)
        disturb()
        assert (with_mac(esam, key, "04D683F0", new[240:]), prices()) == (0x6985, old)
    assert [with_mac(esam, key, "04D68300", new[:240]), with_mac(esam, key, "04D683F0", new[240:])] == [0x9000] * 2
    assert with_mac(esam, key, "04D683F0", h("00009999")) == 0x9000  # tariff 60 alone, as the master writes it
    assert prices() == new[:240] + h("00009999") + new[244:]


@pytest.mark.parametrize("file", [0x89, 0x90, 0x91, 0x92, 0x93])
def test_a_parameter_file_is_decrypted_and_starts_with_its_length(esam, keys, file):
    key = keys.key(Role.PARAMETER)
    for plain in (b"x" * 5, b"y" * 15, b"z" * 46):
        assert with_mac(esam, key, f"04D6{file:02X}00", key.encrypt(plain)) == 0x9000
        assert ok(esam, f"00B0{file:02X}00{len(plain) + 1:02X}") == bytes([len(plain)]) + plain
    assert with_mac(esam, keys.key(Role.CONTROL), f"04D6{file:02X}00", key.encrypt(b"x")) == 0x6988


@pytest.mark.parametrize(
    "plain", ["08" + "00" * 15, "08" + "00" * 8 + "80" + "01" * 6, "10" + "00" * 15, "0080" + "00" * 30]
)
def test_bad_padding_is_refused_even_with_a_good_mac(esam, keys, plain):
    key = keys.key(Role.CONTROL)
    assert with_mac(esam, key, "04D68800", key._cbc(h(plain))) == 0x6988


def test_remote_authentication(esam, keys):
    ok(esam, "80FA0003", TEST_FACTOR)
    assert ok(esam, "80FA0000", b"random 1") == keys.diversified(Role.REMOTE_AUTH).cryptogram(b"random 1")


@pytest.mark.parametrize(
    ("command", "header", "plain"),
    [
        ("04B2010C", "04D6830010", "00B2010C04"),
        ("04B2030C", "04D6860010", "00B2030C04"),
        ("04B0821E", "04D6830012", "00B0821E06"),
        ("04B0821E", "04D6861E12", "00B0821E06"),
        ("04B08404", "04D6860410", "00B0840404"),
        ("04B08600", "04D6860010", "00B0860004"),
    ],
)
def test_remote_read_back_under_both_headers(esam, keys, command, header, plain):
    data = ok(esam, plain)
    mac = keys.diversified(Role.FILE_READ).mac(b"rand", h(header), data)
    assert ok(esam, command, b"rand" + h(header) + TEST_FACTOR) == data + mac


def test_remote_read_back_covers_no_file_that_anyone_can_write_and_no_other_offset(esam):
    for file in (5, 7, 8, 9, 0x10):
        assert status(esam, f"04B0{0x80 | file:02X}00", b"rand" + h("04D6860010") + TEST_FACTOR) == 0x6982
    assert status(esam, "04B08210", b"rand" + h("04D6860010") + TEST_FACTOR) == 0x6982
    assert status(esam, "04B08700", b"rand" + h("8432010C0C")) == 0x6982


def test_one_meter_cannot_vouch_for_anothers_balance(new_card, esam, keys):
    load(new_card, esam, CardIssuer(keys.service, keys.suite), 1)
    words = [status(esam, "04B2010C", b"rand" + h(f"04D6860010000000000000{number}")) for number in ("1001", "1002")]
    assert words == [0x9000, 0x6982]


def test_a_chip_pulled_while_it_is_issued_does_nothing_and_can_be_issued_again(new_card, keys):
    for cut in itertools.count(2, 5):
        card = new_card()
        try:
            issue_esam(Wire(card, cut_at=cut), keys)
            break
        except CardError:
            assert [status(card, "80E20000", b"\x01" * 12), status(card, "80440000")] == [0x6985] * 2
            assert status(card, "80FA0001", bytes(8)) == 0x9416
        assert issue_esam(card, keys) == read_chip(card).serial
    with refused("already-issued"):
        issue_esam(card, keys)


def test_a_serial_cannot_look_like_a_meter_factor(new_card):
    assert status(new_card(), "80100000", h("0101DF01" + "0000000000001001")) == 0x6A80
