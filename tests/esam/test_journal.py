"""What a user card can prove to the office."""

import pytest

from meterseal.esam import Chip, MeterKeys, Settings, UserCard, UserCardType, Wallet, issue_esam
from meterseal.esam.files import GIVEN, RECHARGE, USER
from meterseal.keys import Role
from tests.esam.steps import challenge, opened, with_mac
from tests.support import ok, status

KEYS, NONCE = MeterKeys(1001), bytes(range(8))


@pytest.fixture
def card(new_card):
    UserCard.issue(card := new_card(), KEYS, 42)
    return opened(card)


def vending_key(card):
    return KEYS.root(Role.VENDING).diversify(Chip(card).serial)


def hold(card, count):
    UserCard(card).write(KEYS, "42".zfill(12), UserCardType.PURCHASE, Wallet(5, count), Settings(tariffs1=(1,)))


def test_the_card_keeps_the_highest_count_that_it_gave_out(card):
    for count, highest in ((0x7F, 0x7F), (0x80, 0x80), (1, 0x80), (0x100, 0x100), (0xFF, 0x100), (1 << 31, 1 << 31)):
        hold(card, count)
        Chip(card).read_with_mac(USER["purchase"], 0, bytes(4), RECHARGE)
        assert UserCard(card).journal(KEYS).given == highest


def test_nothing_else_counts_as_giving_it_out_and_nobody_can_write_the_mark(card):
    hold(card, 3)
    tariffs = USER.grants[4]
    Chip(card).read_with_mac(tariffs.file, 0, bytes(4), tariffs.header)
    assert status(card, "04B08200", bytes(4) + b"\x84\x32\x01\x0c\x0b") == 0x6982
    assert status(card, "00D68700", bytes(4)) == with_mac(card, vending_key(card), "04D68700", bytes(4)) == 0x6982
    journal = UserCard(card).journal(KEYS)
    assert (journal.purchase, journal.given) == (Wallet(5, 3), 0)


def test_the_mac_covers_all_eight_bytes_of_the_challenge_the_file_and_the_data(card):
    reply = ok(card, "80CB0700", NONCE)
    message = NONCE + bytes(8) + bytes.fromhex("80CB070008") + bytes(4) + b"\x80" + bytes(6)
    assert reply == bytes(GIVEN.size) + vending_key(card)._cbc(message)[16:20]


def test_a_write_that_was_held_back_cannot_follow_the_proof(card):
    held = challenge(card)
    ok(card, "80CB0200", NONCE)
    assert with_mac(card, vending_key(card), "04D68200", Wallet(5, 1).build(), held) == 0x6985


def test_refusals(card):
    asked = (("80CB0000", NONCE), ("80CB0900", NONCE), ("80CB0704", NONCE), ("80CB0700", bytes(4)))
    assert [status(card, *each) for each in asked] == [0x6982, 0x6A82, 0x6B00, 0x6700]


def test_an_esam_attests_no_file(new_card):
    issue_esam(esam := new_card(), KEYS)
    assert (status(esam, "80CB0100", bytes(44)), status(esam, "80CB0000", NONCE)) == (0x6A86, 0x6700)
