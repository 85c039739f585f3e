"""The frames here are put together byte by byte from the thesis's tables, and not by the codecs."""

import hashlib
import hmac
from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import InputError
from meterseal.charger import Config, Message, _frames, _tables, build, parse
from meterseal.charger._ministry import crc16
from meterseal.charger.explain import _describe, _title
from tests.charger.bench import CARD, CHARGER, CONFIG, NOON, PROTOCOLS, configured, frame, played, stream

PREFIX = bytes.fromhex("0009 00000000FFFFFFFF 00000064")
FINISH = bytes.fromhex("00000852 003005 00001CE3 01 02 20260302113000")


def ministry(instruction, data, kind=1):
    body = bytes.fromhex("20260302120000 0102") + bytes([kind]) + (CHARGER + instruction).encode()
    body += len(data).to_bytes(2) + data
    return b"\x02" + body + crc16(body).to_bytes(2) + b"\x03"


def kepco(command, data, returned=0x52):
    header = bytes.fromhex("0000DB09 02020000 0A000001 0A000002") + b"MSG00001" + (len(data) + 7).to_bytes(4)
    return header + bytes([command, returned]) + int(CHARGER).to_bytes(4) + data + b"\0"


def gs(kind, code, xml, key=None, encrypted=0, device=1):
    body = bytes.fromhex("20260302120000 0102") + bytes([encrypted, device]) + CHARGER.encode() + bytes([kind, code])
    body += len(xml).to_bytes(2) + xml
    return b"\x7e" + body + (hmac.new(key, body, hashlib.sha256).digest() if key else bytes(32)) + b"\x7e"


def shown(raw, config=CONFIG):
    return _describe(parse(raw, config), False)


def test_the_crc_has_the_published_check_value_of_crc_16_modbus():
    assert crc16(b"123456789") == 0x4B37


def test_a_ministry_finish_in_both_directions():
    raw = ministry("f1", PREFIX + CARD.encode() + FINISH + b"own")
    message = parse(raw, CONFIG)
    assert (message.charger, message.id, message.sent_at, message.problems) == (CHARGER, 0x102, NOON, ())
    assert message.fields == {
        "mode": 9, "status": 0xFFFFFFFF, "day_wh": 1000, "card": CARD, "energy_wh": 21300, "duration": 1805,
        "cost_won": 7395, "payment": "postpaid", "end_reason": "stop-button",
        "started_at": NOON.replace(hour=11, minute=30), "tail": b"own",
    }  # fmt: skip
    assert build(message, CONFIG) == raw
    assert frame("ministry", "f1", 0x102, reply=True, result="accepted") == ministry("1f", b"\x06\x00")
    assert CARD not in repr(message)


def test_a_ministry_start_and_progress():
    order = PREFIX + CARD.encode() + bytes.fromhex("02 000003E8 00000000 02")
    start = parse(ministry("d1", order + bytes.fromhex("01 0014") + bytes(16) + bytes.fromhex("0030 0000007D")), CONFIG)
    rest = bytes.fromhex("0032 00000064 0000015B 000087A0 01") + bytes(24) + bytes.fromhex("0015")
    progress = parse(ministry("e1", order + rest), CONFIG)
    assert start.problems == progress.problems == ()
    assert {"request_kind": "energy", "requested_wh": 10000, "soc": 20}.items() <= start.fields.items()
    assert (start.fields["expected_time"], start.fields["battery_current"]) == ("0030", "125")
    expected = {"soc": 50, "energy_wh": 1000, "cost_won": 347, "price": Decimal("347.2"), "time_left": "0015"}
    assert expected.items() <= progress.fields.items()


def test_units_and_the_cards_width_come_from_the_settings_alone():
    other = configured(("_wh = 10", "_wh = 1"), ("money_unit_won = 1", "money_unit_won = 0.01"), ("h = 16", "h = 20"))
    wide = ministry("f1", PREFIX + CARD.encode() + bytes(4) + FINISH)
    fields = parse(wide, other).fields
    assert (fields["card"], fields["energy_wh"], fields["cost_won"]) == (CARD, 2130, Decimal("73.95"))
    unset = parse(wide, Config())
    assert "energy_wh" not in unset.fields
    assert unset.fields["day_wh"] == "100 (unit not set)"
    assert "card_width" in unset.problems[0]
    too_wide = parse(ministry("f1", PREFIX + CARD.encode() + FINISH + bytes(4)), other)
    assert "energy_wh" not in too_wide.fields
    assert "check card_width" in too_wide.problems[0]
    with pytest.raises(InputError, match="energy_wh does not fit"):
        frame("ministry", "f1", energy_wh=21305)


@pytest.mark.parametrize("reply", [False, True])
def test_every_command_goes_both_ways(reply):
    commands = {
        "ministry": [f"{letter}1" for letter in "ABCDEFGHIJKLMNOPQRSTUabcdefghijklmnopqrs"],
        "kepco": list(_tables.KEPCO_COMMANDS.values()),
        "gs": [name for name, _ in _tables.GS_CODES.values()],
    }
    assert set(commands["ministry"]) == set(_tables.INSTRUCTIONS)
    assert bytes(_tables.KEPCO_COMMANDS).hex(" ") == "10 11 12 13 14 15 16 22 31 34 35 37 38 71 72"
    assert bytes(_tables.GS_CODES).hex() == "1112131421222331323334353641425161627172818283"
    for protocol, names in commands.items():
        for command in names:
            raw = frame(protocol, command, reply=reply, carried=b"")
            message = parse(raw, CONFIG)
            assert (message.protocol, message.command, message.is_reply) == (protocol, command, reply)
            assert [problem for problem in message.problems if "is empty" not in problem] == []
            assert build(message, CONFIG) == raw
            assert "unknown" not in _title(message)
    ways = [("ministry", "a1"), ("ministry", "C1"), ("kepco", "GLOB_CHARGE_CTL"), ("gs", "reset"), ("gs", "start")]
    sent = [_frames.from_charger(Message(*way[:1], CHARGER, way[1], 0, NOON, is_reply=reply)) for way in ways]
    assert sent == [way != reply for way in (True, False, False, False, True)]


def test_every_mode_status_bit_and_charger_type_has_its_own_name():
    modes = [shown(ministry("b1", (1 << bit).to_bytes(2) + PREFIX[2:]))["mode"] for bit in range(8)]
    assert modes == ["operating", "stopped", "waiting", "charging", "maintenance", "testing", "power off", "bit 7"]
    cleared = [bytes(2) + (2**64 - 1 - 2**bit).to_bytes(8) + bytes(4) for bit in range(64)]
    meanings = [shown(ministry("b1", data))["status"] for data in cleared]
    assert [bit for bit in range(64) if meanings[bit] == "all well"] == [7, 14, 17, 18, *range(32, 64)]
    assert len(set(map(str, meanings))) == 29
    assert (meanings[0], meanings[8]) == (["door open"], ["input overvoltage"])
    kinds = {shown(ministry("b1", PREFIX, kind))["charger_type"] for kind in bytes.fromhex("FF0102030411121314212231")}
    devices = {shown(gs(1, 0x11, b"", device=kind))["device_type"] for kind in bytes.fromhex("0102313233")}
    types = {shown(gs(kind, 0x11, b""))["type"] for kind in range(1, 7)}
    assert [len(kinds), len(devices), len(types)] == [12, 5, 6]
    assert not any("code" in name for name in kinds | devices | types)


def test_every_alarm_state_and_error_has_its_own_name():
    def alarm(code):
        return shown(ministry("c1", PREFIX + bytes.fromhex(f"20260302120000 {code} 31 00")))["alarm"]

    alarms = [alarm(code) for code in (1000, 1001, *range(1004, 1019), *range(1089, 1094))]
    counts = {"P": range(1, 9), "D": [*range(1, 10), *range(21, 32)], "N": range(1, 5)}
    codes = [f"{letter}{number:03d}" for letter, numbers in counts.items() for number in numbers]
    errors = [shown(kepco(0x31, code.encode(), 0x45))["error"] for code in codes]
    states = [shown(kepco(0x10, b"20260302 12:00:00|%d" % code))["state"] for code in range(26)]
    for names in ([text[5:] for text in alarms], [text[5:] for text in errors], states):
        assert len(set(names)) == len(names)
        assert not any("tables" in name or "code " in name for name in names)
    assert (alarms[11], errors[3], states[7]) == ("1013 emergency button", "P004 wrong number of fields", "charging")
    assert alarm(1050) == "1050 (not in the tables)"
    ends = [ministry("f1", PREFIX + CARD.encode() + FINISH[:12] + bytes([code]) + FINISH[13:]) for code in range(1, 8)]
    assert [shown(raw)["end_reason"] for raw in ends] == [
        "complete", "stop-button", "emergency-button", "vehicle", "fault", "code 6", "operator",
    ]  # fmt: skip


TABLE_12 = (
    f"20260302 12:00:00|7|{CARD}|12가3456|1|2|30|9000|3|20260302 11:30:00|71|1.5|520|347.2|0123456789|고객|1|"
    "1|64|40|380|100|0|00:30:00|1|62.5|20260302|2|5|21.3|7395"
)


def test_a_kepco_status_in_the_order_of_table_12():
    raw = kepco(0x34, TABLE_12.encode("cp949"))
    message = parse(raw, CONFIG)
    assert (message.charger, message.sent_at, message.problems) == (CHARGER, NOON, ())
    assert message.header == {"version": "2.2.0", "destination": "10.0.0.1", "source": "10.0.0.2", "return": "request"}
    expected = {
        "state": "charging", "card": CARD, "vehicle_number": "12가3456", "request_kind": "energy", "duration": 1800,
        "requested_wh": 30000, "payment": "postpaid", "interval_wh": 1500, "soc": Decimal("62.5"), "outlet": 2,
        "outlet_type": "DC combo", "energy_wh": 21300, "cost_won": 7395, "charge_mode": "constant current",
    }  # fmt: skip
    assert expected.items() <= message.fields.items()
    assert build(message, CONFIG) == raw
    assert not any(private in str(shown(raw)) for private in (CARD, "3456", "고객"))


def test_kepcos_separator_encoding_and_order_are_settings():
    order = '[kepco.requests]\nEV_MEMB_CERT = ["-", "CAR_NO", "MEMBER_CARD_NO"]'
    other = configured(('"|"', '";"'), ("cp949", "utf-8"), more=order)
    message = parse(kepco(0x31, f"pin;12가3456;{CARD};own".encode()), other)
    assert message.fields == {"vehicle_number": "12가3456", "card": CARD, "tail": "own"}
    assert "more than 3 fields" in message.problems[0]
    assert CARD not in str(shown(kepco(0x14, CARD.encode())))
    wrong = parse(kepco(0x34, TABLE_12.encode("cp949")), other)
    assert [problem.split("(")[1][:4] for problem in wrong.problems] == ["P002", "P004"]
    assert list(wrong.fields) == ["tail"]


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("|21.3|", "|21,3|", "energy_wh is no number"),
        ("|21.3|", "||", "ACUM_KWH is empty"),
        ("20260302 11:30:00", "20260302", "started_at is a date without a time"),
        ("20260302 11:30:00", "20260230 11:30:00", "started_at is no time"),
        ("62.5", "625", "soc is over 100%"),
    ],
)
def test_a_bad_field_is_named_and_the_others_are_kept(old, new, problem):
    message = parse(kepco(0x34, TABLE_12.replace(old, new).encode("cp949")), CONFIG)
    assert [problem in found for found in message.problems] == [True]
    assert (len(message.fields), message.fields["cost_won"]) == (30, 7395)


def test_kepcos_key_is_never_read_out():
    assert "s3cret" not in str(parse(kepco(0x11, b"s3cret"), CONFIG).fields)


def test_gs_elements_are_mapped_by_the_users_table():
    xml = '<?xml version="1.0" encoding="EUC-KR"?><a:m xmlns:a="u"><b><a:충전량>21.3</a:충전량></b><X>1</X></a:m>'
    own = configured(("[gs]", '[gs]\nencoding = "euc-kr"\nelements = { energy_wh = "충전량" }'))
    message = parse(gs(4, 0x33, xml.encode("euc-kr")), own)
    assert (message.fields, message.problems) == ({"energy_wh": 21300}, ("not named under [gs.elements]: X",))
    assert parse(build(message, own), own).fields == message.fields
    assert parse(frame("gs", "authorise", card="<a>&'"), CONFIG).fields == {"card": "<a>&'"}


def test_the_mac_is_checked_only_with_a_key(tmp_path):
    (tmp_path / "key").write_text("ab" * 32)
    keyed = configured(("[gs]", '[gs]\nmac_key_file = "key"'), folder=tmp_path)
    raw = gs(1, 0x32, b"<Message><Soc>50</Soc></Message>", b"\xab" * 32)
    assert [parse(raw, config).check for config in (keyed, CONFIG)] == ["passed", "unchecked"]
    assert parse(raw.replace(b">50<", b">51<"), keyed).check == "failed"
    assert build(parse(raw, keyed), keyed) == raw
    assert "\\xab" not in repr(keyed)


@pytest.mark.parametrize(
    ("xml", "problem"),
    [
        (b'<!DOCTYPE m [<!ENTITY a "50">]><m><Soc>&a;</Soc></m>', "has a DTD"),
        (b'<!DOCTYPE m SYSTEM "m.dtd"><m><Soc>5</Soc></m>', "has a DTD"),
        (b"<m><Soc>&a;</Soc></m>", "undefined entity"),
        (b"<m>" * 17 + b"</m>" * 17, "nested over 16"),
        (b"<m><Soc>5</Soc>", "cannot be read"),
        (b"<m><Soc>5</Soc><Soc>6</Soc></m>", "comes 2 times"),
        (b"<m><Soc>\xff</Soc></m>", "is not utf-8"),
    ],
)
def test_xml_that_is_refused(xml, problem):
    message = parse(gs(1, 0x32, xml), CONFIG)
    assert message.fields == {}
    assert problem in message.problems[0]


def test_encrypted_data_is_reported():
    assert "encrypted" in parse(gs(1, 0x32, bytes(range(32)), encrypted=1), CONFIG).problems[0]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_what_cannot_be_built_is_refused(protocol):
    message = parse(played(protocol)[3][0], CONFIG)
    for change in ({"charger": "x"}, {"command": "nothing"}, {"id": 1 << 64}, {"fields": {"card": "9" * 9000}}):
        with pytest.raises(InputError):
            build(replace(message, **change), CONFIG)


FRAMES = [raw for protocol in PROTOCOLS for raw in stream(played(protocol))]


@given(st.sampled_from(FRAMES), st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_changed_frame_is_described_or_refused_and_shows_no_card(raw, changes):
    changed = bytearray(raw)
    for place, byte in changes:
        changed[place % len(raw)] = byte
    try:
        message = parse(bytes(changed), CONFIG)
    except InputError:
        return
    assert CARD not in str((_describe(message, False), message.problems))
    assert message.protocol != "ministry" or (message.check == "passed") == (changed == raw)


@given(st.sampled_from(PROTOCOLS), st.integers(0, 10**8), st.integers(0, 10**9), st.integers(0, 359999))
def test_a_finish_keeps_its_numbers(protocol, tens_of_wh, won, seconds):
    fields = {"card": CARD, "energy_wh": 10 * tens_of_wh, "cost_won": won, "duration": seconds, "started_at": NOON}
    command = {"ministry": "f1", "kepco": "EV_CHARGE_END", "gs": "finish"}[protocol]
    assert fields.items() <= parse(frame(protocol, command, **fields), CONFIG).fields.items()
