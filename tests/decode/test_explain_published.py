"""Frames from public logs, bug reports and the paper mean what their sources say."""

import json

from meterseal.decode import Decoder
from tests.dlms.captures import REPORTED_FRAMES, SIGNED_PASS_3, TABLE_9
from tests.dlt645.captures import CAPTURES

DLT645 = {
    "ciphered-trip": {"operator": "12345678", "ciphertext": "865BAA06CDEA44E07EC90AD8D750C271", "mac": "03C131EB"},
    "done": {"function": "control", "control": "9C"},
    "trip": {"command": "trip", "password": "[3 secret bytes]"},
    "allow-close": {"command": "allow-close"},
    "ask-energy": {"di": "00010000", "item": "forward active energy"},
    "energy-678": {"value": "6.78 kWh"},
    "energy-23093": {"value": "230.93 kWh"},
    "ask-status": {"item": "status word 3"},
    "status": {"value": "0000", "supply": "on"},
    "ask-clock": {"item": "date and time"},
    "address": {"value": "000000000042"},
    "no-data": {"error": "02", "reason": "no-data"},
    "time": {"value": "18:53:32"},
    "number": {"item": "meter number", "value": "000000000042"},
    "ask-address": {"function": "read address"},
    "voltages": {"value": ["225.6 V", "absent", "absent"]},
    "ask-money": {"item": "remaining money"},
    "ask-voltage": {"item": "voltage, phase A"},
    "zero-volts": {"value": "0.0 V"},
    "time-to-all": {"time": "2017-06-05 10:22:51"},
    "time-to-one": {"time": "2017-06-05 10:40:25"},
    "more-records": {"function": "read more", "sequence": 1},
    "more-voltage": {"function": "read more", "sequence": 1},
}


def test_dlt645():
    explainer = Decoder()
    for frame in CAPTURES:
        decoded = explainer.explain("dlt645", frame.raw)
        expected = {"address": frame.address, "control": f"{frame.control:02X}", **DLT645[frame.name]}
        assert decoded.valid, decoded
        assert {name: decoded.fields.get(name) for name in expected} == expected
        assert decoded.is_reply == (frame.control >= 0x80)


def test_dlms():
    expected = [
        ("action 15/1 reply_to_HLS_authentication", "general-signing"),
        ("SNRM", '"destination": "1/16"'),
        ("UA", '"send_info": 255, "receive_info": 255, "send_window": 1'),
        ("AARE accepted", '"mechanism": "unknown (133)"'),
        ("AARQ", "HLS SHA-256 (6)"),
        ("AARE accepted", '"max_pdu": "2027 bytes"'),
        ("get: 0100202000FF", '"result": "success"'),
    ]
    frames = [("xdlms", SIGNED_PASS_3), *(("hdlc", raw) for raw in REPORTED_FRAMES)]
    for (kind, raw), (summary, part) in zip(frames, expected, strict=True):
        decoded = Decoder().explain(kind, raw)
        assert (decoded.valid, decoded.summary) == (True, summary), decoded
        assert part in json.dumps(decoded.fields)


def test_the_paper():
    explainer = Decoder()
    for frame in TABLE_9:
        decoded = explainer.explain("hdlc", frame.raw)
        fields, apdu = decoded.fields, decoded.fields["apdu"]
        assert (decoded.valid, decoded.is_reply) == (True, frame.way.is_reply)
        assert (fields["ns"], fields["nr"], fields["llc"]) == (frame.ns, frame.nr, frame.way.llc)
        assert fields["destination"] == "/".join(map(str, frame.way.destination))
        assert (apdu["key_info"], apdu["security_control"]) == ("0102010200", "3F")
        assert (apdu["transaction_id"], apdu["ciphertext"], apdu["tag"]) == (
            frame.transaction,
            frame.ciphered,
            frame.tag,
        )
        assert apdu["originator"] == frame.way.originator
        assert apdu["invocation_counter"] == frame.counter
        assert apdu["tag_check"].startswith("unchecked")

        plain = explainer.explain("xdlms", frame.plain)
        assert plain.fields["reply_to" if decoded.is_reply else "name"] == frame.step
    assert plain.fields["value"] == "activated"
