import random
from pathlib import Path

import pytest

from meterseal.charger._example import EXAMPLE_CONFIG
from meterseal.decode import decode
from meterseal.dlt645 import Frame
from tests.charger.bench import CARD, CONFIG, PROTOCOLS, frame, played, stream
from tests.support import ROOT

FRAMES = {protocol: stream(played(protocol)) for protocol in PROTOCOLS}
FORMS = {
    "raw": b"".join,
    "lines": lambda frames: "\n".join(raw.hex(" ") for raw in frames).encode(),
    "log": lambda frames: "".join(f"{'TR'[n % 2]}X: {raw.hex(' ')}\n" for n, raw in enumerate(frames)).encode(),
    "wrapped": lambda frames: "\n".join(
        raw[at : at + 16].hex(" ") for raw in frames for at in range(0, len(raw), 16)
    ).encode(),
}


def has_card(found):
    return any(CARD in str(one) or CARD.encode()[:12].hex(" ") in one.hex for one in found)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_whole_charge(protocol, form):
    found = list(decode(FORMS[form](FRAMES[protocol]), chargers=CONFIG))
    assert [(one.protocol, one.valid, one.is_reply) for one in found] == [
        (protocol, True, reply) for reply in [False, True] * 13
    ]
    assert {"energy_wh": "21300 Wh", "card": "************5678"}.items() <= found[22].fields.items()
    assert found[22].fields.get("mac") == ("unchecked" if protocol == "gs" else None)
    assert not has_card(found)


def test_the_command_shows_cards_and_units_only_when_told(cli):
    Path("chargers.toml").write_text(EXAMPLE_CONFIG)
    [bare] = cli(f"decode {FRAMES['ministry'][22].hex()} --json")
    [told] = cli(f"decode {FRAMES['ministry'][22].hex()} --json --show-cards --chargers chargers.toml")
    assert (bare["summary"], bare["fields"]["energy_wh"]) == ("f1 finish", "2130 (unit not set)")
    assert ("assumed" in bare["fields"], "assumed" in told["fields"], told["fields"]["card"]) == (True, False, CARD)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_frame_cut_short_shows_no_card(protocol):
    found = list(decode(FRAMES[protocol][22][:-1].hex(" ").encode()))
    assert [one.valid for one in found] == [False]
    assert not has_card(found)


def test_a_wrong_crc_and_a_key():
    [damaged] = decode(FRAMES["ministry"][22][:-3] + b"\0\0\3")
    assert (damaged.protocol, damaged.problems) == ("ministry", ("the CRC is wrong",))
    [start] = decode(frame("kepco", "GLOB_INIT_START", secret="99999"), show_cards=True)
    assert "99999" not in str(start)
    assert "39 39" not in start.hex


def test_no_charger_is_found_among_meters():
    seeded = random.Random(3)
    meters = b"".join(Frame("000000001001", 0x91, seeded.randbytes(200)).encode() for _ in range(300))
    for data in (meters, (ROOT / "examples" / "serial.log").read_bytes(), seeded.randbytes(300_000)):
        found = {one.protocol for one in decode(data)}
        assert found
        assert not found & set(PROTOCOLS)
