"""Control 03 through both ends, with the wire written out so that a mistake cannot cancel itself."""

import pickle

import pytest

from meterseal.dlt645 import Client, DeviceError, Responder
from meterseal.dlt645 import security as s
from meterseal.link import LocalLink
from tests.dlt645.bench import ADDRESS, Notebook, frame, frames

h = bytes.fromhex
MAC1, MAC2, CUSTOMER, KEYS = h("A1A2A3A4"), h("B1B2B3B4"), "010203040506", h("C1C2C3C4")
BLOCK = bytes(range(32))
RECHARGE = s.Recharge(10000, 2, MAC1, CUSTOMER, MAC2).build(), "10270000 02000000 A4A3A2A1 060504030201 B4B3B2B1"
KEY = s.KeyUpdate(KEYS + MAC1, BLOCK).build(), "A4A3A2A1C4C3C2C1" + BLOCK[::-1].hex()
FILE = s.ReadBack(0x3F00, 2, 0x10, 8).build(), "0800 1000 0200 003F"
WALLET = s.ReadBack(0x3F00, 1, 0, 8).build(), "0800 0000 0100 003F"
NOTHING = b"", ""
EXCHANGES = [
    (
        s.AUTHENTICATE,
        (
            s.Authenticate(BLOCK[:8], BLOCK[8:16], BLOCK[16:24]).build(),
            "0706050403020100 0F0E0D0C0B0A0908 1716151413121110",
        ),
        (s.Authenticated(MAC1, BLOCK[:8]).build(), "A4A3A2A1 0706050403020100"),
    ),
    (s.SET_TIME_LIMIT, (s.TimeLimit(120, MAC1).build(), "2001 A4A3A2A1"), NOTHING),
    (
        s.END_AUTHENTICATION,
        NOTHING,
        (s.Ended(CUSTOMER, 258, 3, KEYS).build(), "060504030201 02010000 03000000 C4C3C2C1"),
    ),
    *[(di, RECHARGE, NOTHING) for di in (s.OPEN, s.RECHARGE)],
    *[(di, KEY, NOTHING) for di in (s.KEY_CONTROL, s.KEY_PARAMETER, s.KEY_REMOTE_AUTH, s.KEY_MASTER)],
    (s.READ_BACK, FILE, (FILE[0] + BLOCK[:8] + MAC1, FILE[1] + "0706050403020100 A4A3A2A1")),
    (
        s.READ_BACK,
        WALLET,
        (WALLET[0] + BLOCK[:4] + MAC1 + BLOCK[4:8] + MAC2, WALLET[1] + "03020100 A4A3A2A1 07060504 B4B3B2B1"),
    ),
    (
        s.STATUS,
        NOTHING,
        (
            s.Status(258, MAC1, 3, MAC2, CUSTOMER, KEYS).build(),
            "02010000 A4A3A2A1 03000000 B4B3B2B1 060504030201 C4C3C2C1",
        ),
    ),
]


@pytest.mark.parametrize(("di", "asked", "answered"), EXCHANGES, ids=[f"{di:08X}" for di, *_ in EXCHANGES])
def test_operation(di, asked, answered):
    device, wire = Notebook(), []
    device.reply = answered[0]

    def tap(data):
        reply = Responder(device)(data)
        wire.extend(frames(data + reply))
        return reply

    assert Client(LocalLink(tap), ADDRESS, operator=h("12345678")).security(di, asked[0]) == answered[0]
    assert device.calls == [("security", di, h("12345678"), asked[0])]
    head = di.to_bytes(4, "little").hex()
    assert wire == [frame(0x03, f"{head} 78563412 {asked[1]}"), frame(0x83, head + answered[1])]


@pytest.mark.parametrize("word", [s.Err, s.Serr])
def test_every_flag_has_its_own_words_and_reason(word):
    errors = [DeviceError(flag) for flag in word]
    assert len({str(error) for error in errors}) == 7
    assert [error.reason for error in errors] == [flag.name.lower().replace("_", "-") for flag in word]


def test_several_flags_none_and_reserved_ones():
    error = pickle.loads(pickle.dumps(DeviceError(s.Serr.COUNT | s.Serr.REPEATED)))
    assert (error.flags, error.reason) == (0x22, "repeated")
    assert str(error) == "the meter already has this recharge; the purchase count is not the meter's next one"
    assert DeviceError(s.Err(0)).reason == DeviceError(s.Serr(0x8000)).reason == "other"
