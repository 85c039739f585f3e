"""The commands that issue a chip, each with one thing wrong."""

import pytest

from tests.support import assert_statuses, ok
from tests.unfit import install_status

h = bytes.fromhex
SERIAL = h("1122334455667788")
IDENTITY, KEY_FILE, KEY = h("00013F00") + SERIAL, h("00060000000000"), bytes(17)
GRANT = h("010100 04D6820008 05 000000")


def binary(id, size=8):
    return bytes([id, 1]) + size.to_bytes(2) + h("010100")


@pytest.fixture
def begun(new_card):
    ok(card := new_card(), "80100000", IDENTITY)
    return card


def test_a_blank_chip(new_card):
    rows = [("80100000", h(start) + SERIAL, 0x6A80) for start in ("0A013F00", "FF013F00", "00033F00", "0001DF02")]
    rows += [("80100001", IDENTITY, 0x6A86), ("80CA000108", b"", 0x9416), ("00B0810001", b"", 0x9416)]
    assert_statuses(new_card(), rows)


def test_issuing_does_not_go_on_after_a_reset(begun):
    ok(begun, "80E00000", KEY_FILE)
    ok(begun, "80E00000", binary(1))
    begun.reset()
    rows = [("80E00000", binary(2)), ("80E20000", GRANT), ("80D40000", KEY), ("80D60100", b"x")]
    assert_statuses(begun, [(*row, 0x6985) for row in (*rows, ("80E40000", b""), ("80440000", b""))])


def test_files(begun):
    ok(begun, "80E00000", binary(1))
    unfit = (binary(1), binary(31), binary(0), binary(2, 0), binary(2, 481), h("02030004010100"), h("02080004010100"))
    rows = [("80E00000", descriptor, 0x6A80) for descriptor in unfit]
    rows += [("80E00001", binary(2), 0x6A86), ("80D60108", b"x", 0x6B00), ("80D60107", b"xx", 0x6700)]
    assert_statuses(begun, rows)


@pytest.mark.parametrize(("size", "room"), [(480, 4), (1, 16)])
def test_there_is_room_for_2048_bytes_in_16_files(begun, size, room):
    rows = [("80E00000", binary(id, size), 0x9000) for id in range(1, room + 1)]
    assert_statuses(begun, [*rows, ("80E00000", binary(30, size), 0x6A84)])


def test_grants(begun):
    rows = [("80E20000", bytes([kind]) + GRANT[1:], 0x6A80) for kind in (0, 5)]
    assert_statuses(begun, [*rows, *[("80E20000", GRANT, 0x9000)] * 20, ("80E20000", GRANT, 0x6A84)])


def test_keys(begun):
    rows = [("80D40000", KEY, 0x6A82), ("80E00000", KEY_FILE, 0x9000), ("80D40000", KEY, 0x9000)]
    rows += [("80D40100", KEY, 0x6A86), ("80D40200", KEY, 0x6A86), ("80D4000A", KEY, 0x6A88), ("80D400FF", KEY, 0x6A88)]
    assert_statuses(begun, rows)


@pytest.mark.parametrize("command", ["80E4", "8044"], ids=["guard", "lock"])
def test_a_bare_command_takes_neither_parameters_nor_data(begun, command):
    assert_statuses(begun, [(f"{command}0001", b"", 0x6A86), (f"{command}0000", b"\0", 0x6700)])


def test_a_key_card_hands_out_no_key_that_it_was_not_given(new_card):
    rows = [("80100000", h("02013F00") + SERIAL), ("80E00000", KEY_FILE), ("80E00000", h("02040004010000"))]
    rows += [("80D60200", h("00000001")), ("80D40000", KEY), ("80440000", b""), ("801A1E01", bytes(8))]
    assert_statuses(card := new_card(), [*((*row, 0x9000) for row in rows), ("80E60002", h("010300"), 0x6A88)])
    assert ok(card, "00B2011404") == h("00000001")


def test_an_install_says_that_the_card_lacks_aes():
    assert install_status("esam", "aes") == 0x9601
