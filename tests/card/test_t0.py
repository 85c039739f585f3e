"""The protocol cores, without any I/O."""

import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import CardError, InputError
from meterseal.card import _t0_master as master
from meterseal.card._t0 import SPEEDS
from meterseal.card._t0_chip import T0Chip, carries_data
from meterseal.card._vpcd import CardSession, Messages, frame
from tests.card.served import ATR, Stub
from tests.support import ROOT

h = bytes.fromhex
LIKELY = st.sampled_from(h("00 01 02 04 10 3B 4F 60 61 80 84 90 96 A4 B0 C0 D6 FF")) | st.integers(0, 255)
NOISE = st.lists(LIKELY, max_size=60).map(bytes)


def play(dialogue, incoming):
    """The result, and what the master sent. It must read exactly the bytes that came."""
    sent, turn = [], next(dialogue)
    while True:
        sent += [turn.send.hex().upper()] if turn.send else []
        if len(incoming) < turn.receive:
            raise CardError("silent")
        try:
            piece, incoming = incoming[: turn.receive], incoming[turn.receive :]
            turn = dialogue.send(piece)
        except StopIteration as done:
            return done.value, " ".join(sent), incoming


def chip_of(card):
    chip = T0Chip(card.reset, card.transmit)
    chip.reset()
    return chip


@pytest.mark.parametrize(
    ("command", "incoming", "sent", "reply"),
    [
        ("80440000", "9000", "8044000000", "9000"),
        ("00D6000002AABB00", "60 D6 60 60 6108", "00D6000002 AABB", "6108"),
        ("00D6000003AABBCC", "29 60 D6 D6 9000", "00D6000003 AA BBCC", "9000"),
        ("00D6000002AABB", "6982", "00D6000002", "6982"),
        ("00B0000003", "4F 60 60 4F 90 B0 61 9000", "00B0000003", "6090619000"),
        ("00B0000000", "B0" + "60" * 256 + "9000", "00B0000000", "60" * 256 + "9000"),
    ],
    ids=["case 1", "NULL", "single bytes out", "refused early", "single bytes in", "256 bytes"],
)
def test_the_master_follows_procedure_bytes(command, incoming, sent, reply):
    assert play(master.transfer(*master.split(h(command))), h(incoming)) == (h(reply), sent, b"")


@pytest.mark.parametrize("atr", [ATR.hex(), "3B00", "3B 91 96 80 01 41 C7"])
def test_the_master_reads_an_atr_to_its_end(atr):
    assert play(master.answer_to_reset(), h(atr)) == (h(atr), "", b"")


def test_the_master_names_what_is_wrong():
    for dialogue, incoming, words in [
        (master.answer_to_reset(), h("03"), "not 3B"),
        (master.answer_to_reset(), h("3B800181"), "T=1"),
        (master.answer_to_reset(), h("3B800180"), "check byte"),
        (master.answer_to_reset(), h("3B" + "80" * 40), "too long"),
        (master.answer_to_reset(), h("3B90961000"), "insists"),
        (master.negotiate(0x96), h("FF1018F7"), "PPS"),
        (master.transfer(h("00B0000001"), b""), h("12"), "procedure byte"),
        (master.transfer(h("00B0000001"), b""), h("60") * 10_001, "more time"),
    ]:
        with pytest.raises(CardError, match=words):
            play(dialogue, incoming)
    for command in ("00B0", "00D6000002AA", "00D6000000AA", "FFCA000000", "0060000000"):
        with pytest.raises(InputError):
            master.split(h(command))


def test_rates():
    assert list(SPEEDS) == [9600, 19200, 38400, 57600, 115200, 223200, 230400]
    assert play(master.negotiate(SPEEDS[230400].pps1), h("FF109679")) == (True, "FF109679", b"")
    assert play(master.negotiate(0x96), h("FF00FF"))[0] is False


@pytest.mark.parametrize(
    ("sent", "response"),
    [("FF109679", "FF109679"), ("FF00FF", "FF00FF"), ("FF10709F", "FF00FF"), ("FF109600", ""), ("FF119678", "")],
)
def test_the_chip_negotiates_or_falls_mute(sent, response):
    chip = chip_of(Stub())
    assert chip.feed(h(sent)) == h(response)
    assert chip.feed(h("8044000000")) == (h("9000") if response else b"")


def test_the_chip_knows_the_direction_of_every_command():
    sources = "".join(path.read_text() for path in (ROOT / "applet/src").glob("meterseal/*/E[sS][ae][ma]*.java"))
    ours = set(re.findall(r"short INS_\w+ = (?:\(short\) )?0x(\w{4});", sources))
    assert {"80E6", "04B0", "002A"} < ours
    theirs = {"8050", "8482", "84CA", *(cla + ins for cla in ("80", "84") for ins in ("E6", "E8", "E4", "F2"))}
    reads = {name for name in ours | theirs | {"00C0", "10DA"} if not carries_data(h(name + "000008"))}
    assert reads == {"0084", "00B0", "00B2", "00B3", "80CA", "00C0"}


def test_the_chip_holds_back_a_reply_that_the_card_gives_at_once():
    chip = chip_of(Stub(lambda command: h("010203 9000")))
    for sent, answer in [
        ("80F2400002", "F2"),
        ("4F00", "6103"),
        ("00C0000004", "6C03"),
        ("00C0000002", "C0 0102 6101"),
        ("00C0000001", "C0 03 9000"),
        ("80CA000000", "6C03"),
    ]:
        assert chip.feed(h(sent)) == h(answer)


@given(noise=NOISE, cut=st.integers(0, 60), reply=st.binary(min_size=2, max_size=300))
def test_the_chip_takes_any_bytes_in_any_pieces(noise, cut, reply):
    whole, pieces = chip_of(Stub(lambda _: reply)), chip_of(Stub(lambda _: reply))
    assert whole.feed(noise) == pieces.feed(noise[:cut]) + pieces.feed(noise[cut:])
    assert (whole.reset(), whole.feed(h("FF109679"))) == (ATR, h("FF109679"))


@given(command=NOISE, noise=NOISE)
def test_the_master_takes_any_bytes(command, noise):
    for start, incoming in [
        (master.answer_to_reset, b"\x3b" + noise),
        (lambda: master.negotiate(0x96), noise),
        (lambda: master.transfer(*master.split(command)), noise),
        (lambda: master.transfer(h("00B0000004"), b""), noise),
        (lambda: master.transfer(h("00D6000002"), b"ab"), noise),
    ]:
        with suppress(CardError, InputError):
            play(start(), incoming)


@given(bodies=st.lists(NOISE, max_size=5), cut=st.integers(0, 100))
def test_messages_come_in_any_pieces(bodies, cut):
    data, messages = b"".join(map(frame, bodies)), Messages()
    assert messages.feed(data[:cut]) + messages.feed(data[cut:]) == bodies
    answers = Messages().feed(CardSession(Stub()).feed(data))
    assert len(answers) == sum(len(body) > 1 or body == b"\x04" for body in bodies)
