"""What each card will and will not MAC, and arbitrary APDUs to every profile."""

from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meterseal.card._sim import SimulatedCard
from meterseal.esam import CardIssuer, CardType, MeterKeys, Settings, UserCard, UserCardType, issue_esam, read_chip
from meterseal.esam.files import PROFILES
from meterseal.esam.layouts import Wallet
from meterseal.keys import Role
from tests.esam.steps import challenge, opened, recharge, with_mac
from tests.support import ok, status

h = bytes.fromhex
SERIAL = h("1122334455667788")
EVERYTHING = Settings(tariffs1=(1,), tariffs2=(2,), switch_time=datetime(2030, 1, 1), alarm1=5)
# Chapter 2's first class of writes, the authentication time limit, and the key information.
REMOTE_WRITES = [
    *map(h, "04D6820A09 04D6821008 04D6821408 04D6821807 04D6821B07 04D682240A 04D6822B06 04D6860008".split()),
    *(bytes([0x04, 0xD6, file, 4 * number, 8]) for file in (0x83, 0x84) for number in range(1, 64)),
]


def user_card(card, keys, type=UserCardType.OPENING, chosen=EVERYTHING):
    UserCard.issue(card, keys, "000000000042", SERIAL)
    UserCard(card).write(keys, "000000000042", type, Wallet(500, 1), chosen)
    return opened(card)


def signed(card, header, offset=None, factor=b""):
    """Whether any file of the card gives a MAC for this header."""
    at = header[3] if offset is None else offset
    return any(
        status(card, f"04B0{file:02X}{at:02X}", b"rand" + header + factor) == 0x9000 for file in range(0x81, 0x86)
    )


def test_no_grant_of_any_card_is_a_remote_write():
    headers = {grant.header for type, profile in PROFILES.items() if type for grant in profile.grants}
    assert len(headers) > 10
    assert headers.isdisjoint(REMOTE_WRITES)


def test_a_user_card_signs_its_list_and_nothing_else(new_card, keys):
    card = user_card(new_card(), keys)
    candidates = [bytes([0x04, 0xD6, 0x82, offset, lc]) for offset in range(45) for lc in range(5, 50 - offset)]
    given_out = [header.hex().upper() for header in candidates + REMOTE_WRITES if signed(card, header)]
    assert given_out == ["04D6820A0A", "04D6821012", "04D682240B"]
    assert [signed(card, h(header), 0) for header in ("8432010C0C", "04DC010C08", "04D68300F4")] == [True, False, True]
    assert status(card, "04B08100", b"rand" + h("8432010C0C")) == 0x6982  # the parameters, passed off as a purchase
    assert not signed(card, h("8432010C0C"), 0, h("0000000000001002"))


def test_a_user_card_signs_only_what_is_flagged(new_card, keys):
    card = user_card(new_card(), keys, UserCardType.PURCHASE, Settings(tariffs1=(1,)))
    headers = "04D68300F4 04D683F016 04D68400F4 04D6820A0A 04D6821012 04D682240B".split()
    assert [signed(card, h(header)) for header in headers] == [True, True, False, False, False, False]


def test_only_the_office_writes_a_user_cards_purchase(new_card, keys):
    card = user_card(new_card(), keys)
    assert status(card, "00D68200", bytes(8)) == 0x6982
    for key in (keys.key(Role.WALLET), keys.key(Role.FILE_WRITE), keys.root(Role.FILE_READ).diversify(SERIAL)):
        assert with_mac(card, key, "04D68200", bytes(8)) == 0x6988
    assert status(card, "80FA0001", SERIAL) == status(card, "84D401FF", bytes(32)) == 0x6982


def test_the_write_back_needs_an_authentication_and_each_challenge_allows_one_try(new_card, keys):
    card = user_card(new_card(), keys)
    right, mac_key = (keys.root(role).diversify(SERIAL) for role in (Role.WRITE_BACK, Role.FILE_READ))
    assert with_mac(card, mac_key, "04D68500", b"x") == 0x6982
    answer = right.cryptogram(ok(card, "0084000008"))
    assert [status(card, "00820002", each) for each in (bytes(8), answer)] == [0x6300, 0x6985]
    assert status(card, "00820002", right.cryptogram(challenge(card) + bytes(4))) == 0x6985
    ok(card, "00820002", right.cryptogram(ok(card, "0084000008")))
    assert with_mac(card, mac_key, "04D68500", b"x") == 0x9000
    ok(card, "00A40000", h("3F00"))
    assert (status(card, "00B0810001"), status(card, "00880001", bytes(8))) == (0x6A82, 0x6A88)
    ok(card, "00A40000", h("DF01"))
    assert with_mac(card, mac_key, "04D68500", b"x") == 0x6982


def test_a_field_card_signs_for_the_named_meter_and_counts_it(new_card, keys):
    card = new_card()
    CardIssuer(keys.service, keys.suite, key_version=1).field_parameter(card, Settings(tariffs1=(1,)), 7, 1)
    reply = ok(opened(card), "04B08104", b"rand" + h("04D682040A0000000000001001"))
    assert reply[6:] == keys.loaded(1).key(Role.FILE_WRITE).mac(b"rand", h("04D682040A"), h("020100000007"))
    assert status(card, "04B08104", b"rand" + h("04D682040A0000000000001002")) == 0x9413
    assert (ok(card, "00B2012404"), signed(card, h("04D68300F4"), 0, h("0000000000001001"))) == (bytes(4), True)
    ok(card, "80300024", h("00000001"))
    assert not signed(card, h("04D68300F4"), 0, h("0000000000001001"))


@pytest.fixture(scope="module", params=["aes", "sm4"])
def states(request, service):
    """One chip of each profile, and a blank one."""
    keys, issuer = MeterKeys("1001", request.param, service), CardIssuer(service, request.param)
    makers = [
        lambda card: (issue_esam(card, keys), recharge(card, keys, 5000, 1)),
        lambda card: user_card(card, keys),
        lambda card: issuer.key_load(card, 1, 3),
        lambda card: CardIssuer(service, request.param, 1).key_restore(card, 3),
        lambda card: issuer.field_parameter(card, Settings(tariffs1=(1,)), 1, 3),
        issuer.read_back,
        lambda card: issuer.preset(card, 100, EVERYTHING),
        lambda card: issuer.meter_number(card, "1", "9"),
        lambda card: issuer.add_credit(card, 100),
        issuer.relay_test,
    ]
    cards = [SimulatedCard() for _ in makers]
    for make, card in zip(makers, cards, strict=True):
        make(card)
    assert [read_chip(card).type for card in cards] == list(CardType)
    return [card._state() for card in cards] + [{}]


INSTRUCTIONS = (
    "00A4 0084 0088 0082 80FA 00B0 00B3 00D6 04D6 04B0 00B2 04B2 00DC 04DC 8432 8030 84D4 801A 80E6 BFE6 80CA"
)
ISSUING = "801C 8010 80E0 80E2 80D4 80D6 8044"
INNER_HEADERS = [grant.header for profile in PROFILES.values() for grant in profile.grants]


def exactly(count):
    return st.binary(min_size=count, max_size=count)


@st.composite
def apdus(draw):
    """Mostly near a real command, so that they get past the first checks."""
    instruction = draw(st.sampled_from(f"{INSTRUCTIONS} {ISSUING}".split()).map(h) | exactly(2))
    p1 = draw(st.sampled_from([0, 1, 3, 4, 0x1E, 0x7F, 0xFF, *range(0x80, 0x8A)]))
    p2 = draw(st.sampled_from([0, 1, 2, 3, 4, 0x0C, 0x14, 0x24, 0xF0, 0xFF]))
    lengths = st.sampled_from([1, 2, 3, 4, 5, 7, 8, 9, 12, 17, 20, 22, 32, 240, 244, 255])
    inner = st.sampled_from(INNER_HEADERS).flatmap(lambda header: st.just(header) | exactly(1).map(header[:4].__add__))
    mac_read = st.tuples(exactly(4), inner, st.sampled_from([b"", bytes(8), SERIAL])).map(b"".join)
    data = draw(st.none() | lengths.flatmap(exactly) | mac_read)
    return instruction + bytes([p1, p2]) + (bytes([len(data)]) + data if data else draw(st.binary(max_size=2)))


def guarded(card):
    """The balance or counter, and the slots of identity, grants and keys."""
    slots, files = card._state()["esam"], read_chip(card).files
    value = files.get("wallet", {}).get("amount", 0) + files.get("counter", {}).get("uses", 0)
    return value, files.get("purchase"), {slot: held for slot, held in slots.items() if slot not in (1, 2, 4)}


@settings(max_examples=500)
@given(profile=st.integers(0, 9) | st.just(0), commands=st.lists(apdus(), min_size=5, max_size=20))
def test_arbitrary_apdus_never_fault_never_raise_a_balance_and_never_change_a_key(states, profile, commands):
    card = SimulatedCard(states[profile])
    value, *rest = guarded(card)
    challenge(card)
    for command in commands:
        assert card.transmit(command)[-2] not in (0x6F, 0x00)
    value_after, *rest_after = guarded(card)
    assert (value_after <= value, rest_after) == (True, rest)


@settings(max_examples=150)
@given(commands=st.lists(apdus(), max_size=20), after=st.lists(apdus(), max_size=10), esam=st.booleans())
def test_arbitrary_issuing_never_faults(commands, after, esam):
    card = SimulatedCard()
    ok(card, "80100000", h("00013F00" if esam else "02023F00") + SERIAL)
    for command in (*commands, h("80440000"), h("0084000004"), *after):
        assert card.transmit(command)[-2] not in (0x6F, 0x00)
