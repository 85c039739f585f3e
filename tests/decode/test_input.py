import base64
import io
import random
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meterseal._bench.decode import SHAPES, write_input
from meterseal._errors import InputError
from meterseal._explaining import Decoded
from meterseal.decode import _input, decode
from meterseal.dlms.transport._frame import HdlcAddress, HdlcFrame
from meterseal.dlms.transport._wrapper import WrapperFrame
from meterseal.dlt645._frame import Frame
from tests.support import ROOT, SAMPLES, program, run

GET = bytes.fromhex("C001C100080000010000FF0200")
READ = Frame("000000001001", 0x11, bytes.fromhex("00000100")).encode()
HDLC = HdlcFrame(HdlcAddress(1), HdlcAddress(16), 0x10, b"\xe6\xe6\x00" + GET).encode()
HEX = READ.hex(" ").upper()
DER = (SAMPLES / "1" / "release3.der").read_bytes()
LOG = (ROOT / "examples" / "serial.log").read_text(encoding="utf-8")


class Echo:
    """Stands in for the explainer, to show exactly which bytes it is given."""

    def __init__(self, *_, **__):
        pass

    def explain(self, protocol, raw, *, line=""):
        return Decoded(protocol, protocol != "unknown", line, {}, (), raw.hex())


@pytest.fixture
def _echo(monkeypatch):
    monkeypatch.setattr(_input, "Decoder", Echo)


echo = pytest.mark.usefixtures("_echo")


def read(source, **options):
    return list(decode(source.encode() if isinstance(source, str) else source, **options))


def found(source, **options):
    return [(message.protocol, bytes.fromhex(message.hex)) for message in read(source, **options)]


def protocols(source, **options):
    return " ".join(message.protocol for message in read(source, **options))


@echo
@pytest.mark.parametrize(
    ("layout", "time", "direction"),
    [
        ("[10:15:30.123]发→◇{}□", "10:15:30.123", "TX"),
        ("[10:15:30.123]收←◆{}", "10:15:30.123", "RX"),
        ("[2030-01-15 10:15:30.123]# RECV HEX>\n{}", "2030-01-15 10:15:30.123", "RX"),
        ("2030-01-15T10:15:30Z INFO uart2 sent 20 bytes: {}", "2030-01-15T10:15:30Z", "TX"),
        ("2030. 1. 15. 오후 3:15:30 [수신] {}", "2030. 1. 15. 오후 3:15:30", "RX"),
        ("30-01-15 10:15:30,123 송신(20): {}", "30-01-15 10:15:30,123", "TX"),
        ("Dec 20 10:15:30 RX -> {}", "Dec 20 10:15:30", "RX"),
        ("10:15:30 {}", "10:15:30", None),
        ("10:15:30:123 {}", "10:15:30:123", None),
        ("10:15 {}", "10:15", None),
        ("20300115 101530 {}", "20300115 101530", None),
        ("1894702530 {}", "1894702530", None),
        ("[  12.345678] <<< {}", "12.345678", "RX"),
        ('12,10:15:30,TX,"{}"', "10:15:30", "TX"),
        ("10:15:30;{};RX", "10:15:30", "RX"),
        ("TX 20: {}", None, "TX"),
        ("12: {} // read the energy", None, None),
        ("\x1b[32mTX[20]\uff1a{}\x1b[0m", None, "TX"),
        ("RX timeout 30\nmeter 000000001001 added\n{}", None, None),
    ],
)
def test_what_stands_around_the_bytes_is_never_data(layout, time, direction):
    (message,) = read(layout.format(HEX))
    assert (message.hex, message.time, message.direction) == (READ.hex(), time, direction)


@echo
@pytest.mark.parametrize(
    ("encoding", "sent", "received"),
    [("gbk", "发送", "接收"), ("gbk", "发", "收"), ("cp949", "송신", "수신")]
    + [(name, "发送", "수신") for name in "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32".split()],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_sample_however_it_was_saved(encoding, sent, received, newline):
    saved = LOG.replace("发送", sent).replace("接收", received).replace("\n", newline).encode(encoding)
    assert read(saved) == read(LOG)


@echo
@pytest.mark.parametrize(
    "tool",
    "hexdump,hexdump -C,hexdump -x,hexdump -b,hexdump -d,xxd,xxd -g1,xxd -e,xxd -p,xxd -i,xxd -u -c8,od,od -x,od -b,"
    "od -tx1,od -tx4,od -Ax -tx1z,od -Ad -tx1,od -v -An -tx1".split(","),
)
def test_dumps(tool, tmp_path):
    name, *options = tool.split()
    repetitive = Frame("000000001001", 0x91, bytes(121)).encode()
    for frames in ([READ], [READ[1:]], [HDLC, repetitive, READ], [DER]):
        (tmp_path / "raw").write_bytes(b"".join(frames))
        dump = run(program(name), *options, "raw", cwd=tmp_path).stdout
        assert [raw for _, raw in found(dump)] == frames, dump


@echo
def test_a_star_cannot_ask_for_terabytes():
    messages = read(f"00000000  {'00 ' * 16} |{'.' * 16}|\n*\nfffffff0\n")
    assert any("dump again with -v" in problem for message in messages for problem in message.problems)


@echo
def test_each_direction_is_a_stream_and_the_order_is_kept():
    log = f"TX {HEX[:20]}\nRX {HDLC[:7].hex()}\nRX {HDLC[7:].hex()}\nTX {HEX[21:]}\n"
    assert [(m.line, m.direction, m.hex) for m in read(log)] == [(1, "TX", READ.hex()), (2, "RX", HDLC.hex())]


@echo
def test_bare_messages():
    assert protocols("3B 02 14 50\n0084000004\n01020304 9000\n00A4000002 3F00\n6A82") == (
        "atr apdu apdu-reply apdu apdu-reply"
    )
    assert found(GET.hex()) == found(GET) == [("xdlms", GET)]
    assert protocols("ESAM > 00 B0 81 00 10\ncard > reset\ncard < 3B 00\nESAM < " + HEX + " 90 00") == (
        "apdu atr apdu-reply"
    )
    pem = f"-----BEGIN CERTIFICATE-----\n{base64.encodebytes(DER).decode()}-----END CERTIFICATE-----\n"
    assert found(DER) * 2 == found(DER.hex()) * 2 == found(pem * 2) == [("certificate", DER)] * 2


@echo
def test_doubt_is_told():
    assert "--protocol" in read("6300")[0].fields["ambiguous"]
    assert found("6300", protocol="apdu-reply") == [("apdu-reply", b"\x63\x00")]
    with pytest.raises(InputError, match=r"line 1 .* --encoding"):
        read("发送 ".encode("gbk") + "수신 ".encode("cp949") + HEX.encode())


@echo
def test_nothing_is_skipped_silently():
    notes = []
    messages = read(f"opened\n55 {HEX} done\n{HEX[:-1]}\nclosed", on_note=notes.append)
    assert [message.protocol for message in messages] == ["unknown", "dlt645", "unknown", "unknown"]
    assert messages[-1].problems == ("'1' is not hex with two digits to a byte",)
    assert notes == ["no data in 2 lines (1, 4)", "text beside the data in 1 line (2)"]


@echo
def test_leading_zeros_may_be_missing_from_a_frame():
    assert found(" ".join(f"{byte:X}" for byte in READ)) == [("dlt645", READ)]


payloads = st.binary(max_size=40)
frames = st.one_of(
    payloads.map(lambda data: ("dlt645", Frame("000000001001", 0x91, data).encode(len(data) % 5))),
    payloads.map(lambda data: ("hdlc", HdlcFrame(HdlcAddress(1), HdlcAddress(16), 0x10, data).encode())),
    payloads.map(lambda data: ("wrapper", WrapperFrame(16, 1, b"\xc4" + data).encode())),
)
SPELLINGS = [("", ""), ("", " "), ("", ":"), ("", "-"), ("", ","), ("", "\t"), ("0x", ", "), ("0x", " "), ("\\x", "")]


@echo
@settings(max_examples=300)
@given(
    st.lists(frames, min_size=1, max_size=4),
    st.sampled_from(SPELLINGS),
    st.sampled_from(["{:02x}", "{:02X}"]),
    st.sampled_from(["", "TX: ", "[10:15:30.123] RX ", "2030-01-15 10:15:30 接收 ", "<< "]),
    st.integers(8, 200),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gbk"]),
)
def test_any_frames_survive_any_formatting(sent, spelling, digits, mark, width, encoding):
    words = [spelling[0] + digits.format(byte) for _, raw in sent for byte in raw]
    text = "".join(f"{mark}{spelling[1].join(words[at : at + width])}\r\n" for at in range(0, len(words), width))
    assert found(text.encode(encoding)) == sent


@echo
@pytest.mark.parametrize(("prefix", "separator"), SPELLINGS)
def test_a_long_line_is_cut_between_bytes(prefix, separator):
    text = "TX: " + separator.join(f"{prefix}{byte:02x}" for byte in HDLC * 2600)
    assert found(text) == [("hdlc", HDLC)] * 2600


def test_no_input_gives_a_traceback():
    chance = random.Random(7)
    words = [
        *LOG.split(),
        *"* | 0000000 0000010 00000000: 0x \\x { } , > < reset // 6842 061550 ٣٣ ² -----BEGIN -----END".split(),
        *("CERTIFICATE-----", "[4 secret bytes]", "[0 secret bytes]", HEX, GET.hex(), DER[:40].hex(), *"\n" * 30),
    ]
    for _ in range(1500):
        text = chance.choice([" ", " ", ""]).join(chance.choices(words, k=chance.randrange(40)))
        data = bytearray(text.encode(chance.choice(["utf-8", "utf-16", "gb18030"])))
        for _ in range(chance.choice([0, 0, 3, 60]) if data else 0):
            data[chance.randrange(len(data))] = chance.randrange(256)
        try:
            read(bytes(data), protocol=chance.choice([None] * 20 + list(_input.PROTOCOLS)))
        except InputError as error:
            assert "\n" not in str(error)  # noqa: PT017


@echo
@pytest.mark.parametrize(
    "unit", [b"0", b"1 ", b"1:", b"(", b" ", b">", b"/*", b"ab g ", b"h", b"\x68\x16", b"\x7e\xa7"]
)
def test_monotonous_input_does_not_hang(unit):
    assert read(HEX.encode() + b"\n" + unit * (70_000 // len(unit)) + b"!")


@echo
@pytest.mark.parametrize("shape", SHAPES)
def test_memory_does_not_grow_with_the_input(shape, tmp_path):
    peaks = []
    for size in (200_000, 600_000):
        count = write_input(tmp_path / "input", shape, size)
        stream = io.BytesIO((tmp_path / "input").read_bytes())
        tracemalloc.start()
        try:
            assert sum(message.valid for message in decode(stream)) == count
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] < peaks[0] + 100_000
