import random
import socket
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from meterseal import LinkError, MetersealError
from meterseal.charger import Collector, Config, FrameReader, Store, _collector, parse
from meterseal.charger._example import EXAMPLE_CONFIG
from meterseal.charger._line import Line
from meterseal.charger._simulator import Charge, SimulatedCharger
from tests.charger.bench import CARD, CHARGER, CONFIG, NOON, PROTOCOLS, answered, configured, frame, status

each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)
AUTHORISE = {"ministry": "a1", "kepco": "EV_MEMB_CERT", "gs": "authorise"}
TARIFF = {"ministry": "j1", "kepco": "INFO_CHARGEUCOST_REQ", "gs": "tariff"}


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "chargers.sqlite", create=True) as opened:
        yield opened


@pytest.fixture
def collector(store):
    with Collector(store, CONFIG) as running:
        yield running


def connect(address):
    return socket.create_connection(address, 60)


def replies(connection, count):
    reader, found = FrameReader(), []
    while len(found) < count and (data := connection.recv(65536)):
        found += reader.feed(data)
    return [parse(raw, CONFIG) for raw in found]


def stored(folder):
    with closing(sqlite3.connect(folder / "chargers.sqlite")) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        return [raw for (raw,) in db.execute("SELECT frame FROM messages ORDER BY id")]


@each_protocol
def test_only_listed_cards_are_authorised(protocol):
    def authorised(card, config=CONFIG):
        return bool(answered(frame(protocol, AUTHORISE[protocol], card=card), config).fields.get("authorised"))

    assert [authorised(card) for card in (CARD, CARD[:-1], "9" * 16, "")] == [True, False, False, False]
    assert not authorised(CARD, Config())


@each_protocol
def test_the_tariff_is_the_configured_one_or_refused(protocol):
    request = frame(protocol, TARIFF[protocol])
    assert answered(request, configured(("347.2", str(list(range(24)))))).fields["prices"] == tuple(range(24))
    assert len(answered(frame(protocol, TARIFF[protocol]), configured(('"|"', '","'))).fields["prices"]) == 24
    assert answered(request, Config()).fields["result"] == "refused"


def test_what_the_collector_cannot_do_is_refused():
    requests = [("ministry", "k1"), ("gs", "device-signature"), ("gs", "discharge-start"), ("kepco", "code 99")]
    found = [answered(frame(*request)).fields for request in requests]
    assert [fields["result"] for fields in found] == ["refused"] * 4
    assert found[-1]["error"] == "P005"
    wrappers = [frame("ministry", "i1", carried=inner) for inner in (status("ministry"), b"junk")]
    assert [answered(raw).fields["result"] for raw in wrappers] == ["accepted", "refused"]


def test_it_listens_on_loopback_and_syncs_fully(collector, store, tmp_path):
    assert collector.address[0] == "127.0.0.1"
    assert store._db.execute("PRAGMA synchronous").fetchone() == (2,)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("chargers.sqlite*")} == {0o600}
    with pytest.raises(MetersealError, match="cannot listen"):
        Collector(store, CONFIG, collector.address[1])


@each_protocol
def test_split_joined_damaged_oversized_and_resent_frames(protocol, collector, tmp_path, caplog):
    frames = [status(protocol, id) for id in range(6)]
    place = {"ministry": 23, "kepco": 26, "gs": 24}[protocol]
    oversized = frames[5][:place] + b"\xff\xff" + frames[5][place + 2 :] + b"x" * 70_000
    with connect(collector.address) as line:
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in frames[0]:
            line.sendall(bytes([byte]))
        line.sendall(frames[1] + frames[2] + frames[5][:-1] + b"\x55" + frames[3] + oversized + frames[4] + frames[1])
        assert [reply.id for reply in replies(line, 6)] == [0, 1, 2, 3, 4, 1]
    assert stored(tmp_path) == frames[:5]
    assert "damaged or oversized" in caplog.text


def test_a_wrong_mac_is_neither_stored_nor_answered(store, tmp_path, caplog):
    (tmp_path / "key").write_text("ab" * 32)
    keyed = configured(("[gs]", '[gs]\nmac_key_file = "key"'), folder=tmp_path)
    good = frame("gs", "status", 2, config=keyed)
    with Collector(store, keyed) as collector, connect(collector.address) as line:
        line.sendall(frame("gs", "authorise", card=CARD) + good)
        assert [reply.id for reply in replies(line, 1)] == [2]
    assert stored(tmp_path) == [good]
    assert "the MAC is wrong" in caplog.text
    assert CARD not in caplog.text


def test_nothing_is_acknowledged_when_the_disk_is_full(collector, store, tmp_path, caplog):
    large = frame("ministry", "b1", tail=bytes(8000))
    store._db.execute("PRAGMA max_page_count = 1")
    with connect(collector.address) as line:
        line.sendall(large)
        assert replies(line, 1) == []
    assert "not acknowledged" in caplog.text
    store._db.execute("PRAGMA max_page_count = 1000")
    with connect(collector.address) as line:
        line.sendall(large)
        assert len(replies(line, 1)) == 1
    assert stored(tmp_path) == [large]


def test_both_kepco_styles_at_once(store):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        config = configured(more=f"[chargers.7]\nreply_port = {listener.getsockname()[1]}")
        with Collector(store, config) as collector:
            for name, own in (("7", listener), ("8", None)):
                with closing(Line(collector.address, config, listener=own, timeout=60)) as line:
                    SimulatedCharger("kepco", name, config, line.ask).charge(Charge(CARD, NOON))
    assert [(session.charger, session.energy_wh) for session in store.sessions(config)] == [("7", 21300), ("8", 21300)]


def test_a_stateless_charger_gets_nothing_on_its_own_connection(store, tmp_path, caplog):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        config = configured(("[kepco]", f"[kepco]\nreply_port = {deaf.getsockname()[1]}"))
        with Collector(store, config) as collector, connect(collector.address) as line:
            line.sendall(status("kepco"))
            line.shutdown(socket.SHUT_WR)
            assert replies(line, 1) == []
        with closing(Line(deaf.getsockname(), config)) as line, pytest.raises(LinkError, match="in 3 tries"):
            line.ask(parse(status("gs"), config))
    assert stored(tmp_path) == [status("kepco")]
    assert "check reply_port" in caplog.text


def test_connections_are_capped(collector, monkeypatch):
    monkeypatch.setattr(_collector, "MOST_CONNECTIONS", 1)
    with connect(collector.address) as first, connect(collector.address) as second:
        assert replies(second, 1) == []
        first.sendall(status("gs"))
        assert len(replies(first, 1)) == 1


def start(folder):
    (folder / "chargers.toml").write_text(EXAMPLE_CONFIG)
    command = [sys.executable, "-m", "meterseal", "charger", "collect", "--listen", "tcp:0"]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
    _, host, port = process.stdout.readline().split(":")
    return process, (host, int(port))


def test_500_chargers_connected_at_once(tmp_path):
    process, address = start(tmp_path)
    with process, ExitStack() as stack:
        stack.callback(process.terminate)
        lines = {str(1100000000 + number): stack.enter_context(connect(address)) for number in range(500)}
        for id in range(2):
            for name, line in lines.items():
                protocol = PROTOCOLS[int(name) % 3]
                line.sendall(frame(protocol, AUTHORISE[protocol], id, charger=name, card=CARD))
            for name, line in lines.items():
                [reply] = replies(line, 1)
                assert (reply.charger, reply.id, reply.fields["authorised"]) == (name, id, True)
        process.terminate()
        assert process.wait() == 0
    assert len(stored(tmp_path)) == 1000


def test_a_killed_collector_loses_no_acknowledged_message(tmp_path):
    """Each round kills it after a seeded number of replies, while later messages are on their way to the disk."""
    seeded, acknowledged = random.Random(9), set()
    frames = {(protocol, id): status(protocol, id, CHARGER) for protocol in PROTOCOLS for id in range(700)}
    for _ in range(6):
        process, address = start(tmp_path)
        with process, ExitStack() as stack:
            stack.callback(process.kill)
            lines = [(stack.enter_context(connect(address)), FrameReader()) for _ in range(4)]
            waiting = [key for key in frames if key not in acknowledged]
            enough, killed = len(acknowledged) + seeded.randint(1, 200), False
            while lines:
                for line, _ in lines * (not killed):
                    line.sendall(b"".join(frames[waiting.pop()] for _ in range(seeded.randint(1, 12))))
                for line, reader in list(lines):
                    if not killed and len(acknowledged) >= enough:
                        process.kill()
                        killed = True
                    try:
                        data = line.recv(65536)
                    except ConnectionResetError:
                        data = b""
                    acknowledged |= {
                        (reply.protocol, reply.id) for reply in (parse(r, CONFIG) for r in reader.feed(data))
                    }
                    if not data:
                        lines.remove((line, reader))
        assert killed
        kept = stored(tmp_path)
        assert {frames[key] for key in acknowledged} <= set(kept)
        assert len(kept) == len(set(kept))
