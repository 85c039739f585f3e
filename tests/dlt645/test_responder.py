"""The meter's end, against frames that are written out in wire order."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError
from meterseal.dlt645 import DeviceError, Frame, Responder
from meterseal.dlt645._items import table
from meterseal.dlt645.security import OPERATIONS, Err, Serr
from tests.dlt645.bench import ADDRESS, Notebook, frame, frames

h = bytes.fromhex
OPERATOR = "78563412"


@pytest.fixture
def device():
    return Notebook({0x00010000: 678, 0x0001FF00: tuple(range(64))})


@pytest.fixture
def ask(device):
    responder = Responder(device)
    return lambda *request: frames(responder(frame(*request).encode()))


@pytest.mark.parametrize("address", [ADDRESS, "AAAAAAAAAAAA", "AAAAAAAA0042", "aaaaaaaaaa42"])
def test_it_answers_with_its_own_address(ask, address):
    assert ask(0x11, "00000100", address) == [frame(0x91, "00000100 78060000")]


@pytest.mark.parametrize("address", ["000000000043", "AAAAAAAAAA43", "0000000000AA", "A00000000042", "999999999999"])
def test_it_is_silent_for_others(ask, device, address):
    assert ask(0x11, "00000100", address) + ask(0x15, "010000000000", address) == []
    assert device.calls == []


def test_it_is_silent_for_replies_and_times(ask, device):
    assert ask(0x91, "00000100 78060000") + ask(0xD1, "02") == []
    assert ask(0x08, "00") + ask(0x08, "000000000000") + ask(0x08, "000000011326", "999999999999") == []
    assert device.calls == []


def test_follow_up_frames_are_of_one_moment_and_can_be_asked_again(ask, device):
    assert ask(0x12, "00FF0100 01") == [frame(0xD2, "02")]
    (first,) = ask(0x11, "00FF0100")
    assert (first.control, len(first.data)) == (0xB1, 200)
    device.values.clear()
    rest = "".join(f"{number}000000" for number in range(49, 64))
    assert ask(0x12, "00FF0100 01") == ask(0x12, "00FF0100 01") == [frame(0x92, f"00FF0100 {rest} 01")]
    for wrong in "00FF0100 00", "00FF0100 02", "00FF0000 01":
        assert ask(0x12, wrong) == [frame(0xD2, "02")]


@pytest.mark.parametrize(
    ("data", "call"),
    [
        (f"01100004 99000000 {OPERATOR} 00500000 04030201", (0x04001001, 0x99, "000000", "00005000", "01020304")),
        (f"00000104 98000000 {OPERATOR} A5A4A3A2A1 04030201", (0x04010000, 0x98, "000000", "A1A2A3A4A5", "01020304")),
        (f"00000104 02563412 {OPERATOR} 010203 040506", (0x04010000, 2, "123456", "030201 060504", "")),
    ],
)
def test_writes(ask, device, data, call):
    di, level, password, value, mac = call
    assert ask(0x14, data) == [frame(0x94)]
    assert device.calls == [("write", di, level, h(password), h("12345678"), h(value), h(mac))]


def test_a_plain_deadline_reaches_the_device_year_first(ask, device):
    assert ask(0x1C, f"02563412 {OPERATOR} 1A 00 175618220710") == [frame(0x9C)]
    assert device.calls == [("control", 2, h("123456"), h("12345678"), h("1A00 100722185617"))]


@pytest.mark.parametrize(
    ("control", "data", "refusal"),
    [
        (0x11, "000001", (0xD1, "01")),
        (0x11, "00000100 01", (0xD1, "01")),
        (0x11, "78563412", (0xD1, "02")),
        (0x11, "00000000", (0xD1, "02")),
        (0x13, "00", (0xD3, "01")),
        (0x14, "01100004 99000000", (0xD4, "01")),
        (0x14, f"01100004 99000000 {OPERATOR} 005000 04030201", (0xD4, "01")),
        (0x14, f"04100004 98000000 {OPERATOR} 04030201", (0xD4, "01")),
        (0x14, f"78563412 02000000 {OPERATOR} 00", (0xD4, "02")),
        (0x15, "999999999999", (0xD5, "01")),
        (0x15, "4200000000AA", (0xD5, "01")),
        (0x1C, f"98000000 {OPERATOR} 1A00175618220710", (0xDC, "01")),
        (0x1C, "", (0xDC, "01")),
        (0x17, "08", (0xD7, "01")),
        (0x03, "FF028107", (0xC3, "0100")),
        (0x03, f"FF028107 {OPERATOR} 00", (0xC3, "0100")),
        (0x03, f"FF090007 {OPERATOR}", (0xC3, "0100")),
    ],
)
def test_malformed_and_unknown_requests_do_not_reach_the_device(ask, device, control, data, refusal):
    assert ask(control, data) == [frame(*refusal)]
    assert device.calls == []


@pytest.mark.parametrize(
    ("error", "err", "serr"),
    [
        (InputError("no"), "01", "0100"),
        (DeviceError(Err.UNAUTHORISED | Err.ZONES), "14", "0100"),
        (DeviceError(Serr.AUTHENTICATION), "04", "0800"),
        (DeviceError(Serr.HOARDING), "01", "4000"),
    ],
)
def test_each_control_gets_its_own_error_word(ask, device, error, err, serr):
    device.error = error
    assert ask(0x11, "00000100") == [frame(0xD1, err)]
    assert ask(0x03, f"FF028107 {OPERATOR}") == [frame(0xC3, serr)]


def test_a_read_back_that_no_frame_can_hold(ask, device):
    device.reply = h("3F00 0003 0000 00F0") + bytes(240 + 4)
    assert ask(0x03, f"FF018007 {OPERATOR} F000 0000 0300 003F") == [frame(0xC3, "0100")]


@given(
    st.sampled_from([0x03, 0x11, 0x12, 0x13, 0x14, 0x15, 0x1C]) | st.integers(0, 255),
    st.just(b"") | (st.sampled_from(list(OPERATIONS)) | st.sampled_from(list(table()))).map(lambda di: di.to_bytes(4)),
    st.sampled_from([b"", b"\x02", b"\x98", b"\x99"]),
    st.integers(0, 48).flatmap(lambda size: st.binary(min_size=size, max_size=size)),
)
def test_every_request_gets_one_reply(control, di, level, rest):
    replies = frames(Responder(Notebook())(Frame(ADDRESS, control, di[::-1] + level + rest).encode()))
    expected = [] if control & 0x80 or control == 0x08 else [0x80 | control & 0x1F]
    assert [reply.control & 0x9F for reply in replies] == expected
