"""Frames from public logs, bug reports and the paper mean what their sources say."""

import json

from meterseal.decode._explain import Explainer
from tests.support import published

DLT645 = {
    "Trip, PA 98": {"operator": "12345678", "ciphertext": "865BAA06CDEA44E07EC90AD8D750C271", "mac": "03C131EB"},
    "Control accepted": {"function": "control", "control": "9C"},
    "Plain trip": {"command": "trip", "password": "[3 secret bytes]"},
    "Plain allow-close": {"command": "allow-close"},
    "Read forward active energy": {"di": "00010000", "item": "forward active energy"},
    "Forward active energy 6.78": {"value": "6.78 kWh"},
    "Forward active energy 230.93": {"value": "230.93 kWh"},
    "Read status word 3": {"item": "status word 3"},
    "Status word 3": {"value": "0000", "supply": "on"},
    "Read date and time": {"item": "date and time"},
    "Address reply": {"value": "000000000042"},
    "Read refused": {"error": "02", "reason": "no-data"},
    "Time 18:53:32": {"value": "18:53:32"},
    "Meter number": {"item": "meter number", "value": "000000000042"},
    "Read address": {"function": "read address"},
    "Voltage block": {"value": ["225.6 V", "absent", "absent"]},
    "Read remaining money": {"item": "remaining money"},
    "Read phase A voltage": {"item": "voltage, phase A"},
    "Voltage 0.0 V": {"value": "0.0 V"},
    "Broadcast time": {"time": "2017-06-05 10:22:51"},
    "Time set to one address": {"time": "2017-06-05 10:40:25"},
    "Read follow-up data": {"function": "read more", "sequence": 1},
}


def test_dlt645():
    explainer = Explainer()
    for frame in published("dlt645-frames.json")["frames"]:
        decoded = explainer.explain("dlt645", bytes.fromhex(frame["hex"]))
        (meaning,) = (fields for start, fields in DLT645.items() if frame["meaning"].startswith(start))
        expected = {"address": frame["address"], "control": frame["control"], **meaning}
        assert decoded.valid, decoded
        assert {name: decoded.fields.get(name) for name in expected} == expected
        assert decoded.is_reply == (frame["control"] >= "80")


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
    for frame, (summary, part) in zip(published("dlms-frames.json")["frames"], expected, strict=True):
        decoded = Explainer().explain("hdlc" if frame["kind"] == "hdlc" else "xdlms", bytes.fromhex(frame["hex"]))
        assert (decoded.valid, decoded.summary) == (True, summary), decoded
        assert part in json.dumps(decoded.fields)


def test_the_paper():
    explainer = Explainer()
    for frame in published("paper-frames.json")["frames"]:
        decoded, printed = explainer.explain("hdlc", bytes.fromhex(frame["hex"])), frame["general_ciphering"]
        fields, apdu = decoded.fields, decoded.fields["apdu"]
        assert (decoded.valid, decoded.is_reply) == (True, frame["direction"] == "Rx")
        assert (fields["ns"], fields["nr"], fields["llc"]) == (frame["ns"], frame["nr"], frame["llc"])
        assert fields["destination"] == "/".join(map(str, frame["dest_decoded"]))
        for name in "transaction_id", "key_info", "security_control", "ciphertext", "tag":
            assert apdu[name] == printed[name]
        assert apdu["originator"] == printed["originator_system_title"]
        assert apdu["invocation_counter"] == int(printed["invocation_counter"], 16)
        assert apdu["tag_check"].startswith("unchecked")

        plain = explainer.explain("xdlms", bytes.fromhex(frame["plaintext_as_printed"]))
        assert plain.fields["reply_to" if decoded.is_reply else "name"] == frame["step"]
    assert plain.fields["value"] == "activated"
