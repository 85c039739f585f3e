"""Whatever comes, the outcome is a value or one of our errors."""

from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meterseal import InputError, LinkError, Refused
from meterseal.dlms import BitString, DataType, ImageClient, Typed, _acse, _axdr, _envelopes, _xdlms
from tests.dlms.test_rig import IMAGE, STORE, Rig

values = st.recursive(
    st.none() | st.booleans() | st.integers(-(1 << 63), (1 << 64) - 1) | st.binary() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.lists(inner, max_size=3).map(tuple),
    max_leaves=8,
)
edits = st.tuples(st.integers(0, 700), st.integers(0, 2), st.binary(max_size=2))
PARSERS = (
    _axdr.decode,
    _axdr.decode_time,
    _envelopes.parse_envelope,
    _xdlms.parse_request,
    _xdlms.parse_response,
    _xdlms.parse_error,
    *(kind.parse for kind in (_acse.Aarq, _acse.Aare, _acse.Release, _acse.InitiateRequest, _acse.InitiateResponse)),
)


def edited(apdu, at, removed, inserted):
    at %= len(apdu)
    return apdu[:at] + inserted + apdu[at + removed :]


@given(values)
def test_values_come_back(value):
    assert _axdr.decode(_axdr.encode(value)) == value


def test_types_and_limits():
    assert _axdr.encode((Typed(DataType.ENUM, 3), BitString(9, b"\xff\x80"))).hex() == "020216030409ff80"
    assert _axdr.decode_time(bytes.fromhex("07EA060101150000FFFDE400")) == datetime(2026, 6, 1, 12, tzinfo=UTC)
    for value in (1 << 64, Typed(DataType.UNSIGNED, 256), Typed(DataType.DATE, b""), {}):
        with pytest.raises(InputError):
            _axdr.encode(value)
    for data in (b"\x01\x84\xff\xff\xff\xff", b"\x02\x01" * 17 + b"\x00", bytes((1 << 20) + 1)):
        with pytest.raises(InputError, match="limit"):
            _axdr.decode(data)


@given(st.sampled_from(b"\x01\x02\x04\x08\x0e\x60\x61\x62\xc0\xc1\xc3\xc4\xc5\xc7\xc8\xd8\xdb\xdd\xdf"), st.binary())
def test_parsers(tag, rest):
    for parse in PARSERS:
        with suppress(InputError):
            parse(bytes([tag]) + rest)


@pytest.mark.parametrize("mode", ["plain", "signed"])
@pytest.mark.parametrize("direction", ["on_request", "on_reply"])
@settings(max_examples=120)
@given(st.integers(0, 17), edits)
def test_one_damaged_apdu_anywhere(mode, direction, turn, edit):
    rig = Rig(mode=mode, max_pdu=256)
    turns = iter(range(1 << 20))
    setattr(rig.channel, direction, lambda apdu: edited(apdu, *edit) if apdu and next(turns) == turn else apdu)
    rig.channel.send = lambda apdu: rig.channel.handler.handle(apdu, False)
    with suppress(Refused, LinkError), rig.client as client:
        client.action(1, STORE, 1, bytes(80))
        client.read_clock()
        images = ImageClient(client, stream=False, sleep=lambda _: None)
        images.transfer(b"v2", b"image")
        images.set_information(5, b"body", b"signature")
        images.verify()
        images.activate()


@given(st.lists(st.tuples(st.integers(0, 8), values), max_size=4))
def test_any_value_for_any_method_or_attribute(calls):
    rig = Rig(mode="plain").associated()
    ImageClient(rig.client).prepare(b"v2", 5)
    for index, value in calls:
        for call in (rig.client.action, rig.client.set):
            with suppress(Refused):
                call(18, IMAGE, index, value)
