"""Served cards, through real sockets and pseudo-terminals."""

import os
import random
import socket
import termios
import threading
import time
from contextlib import contextmanager

import pytest

from meterseal import CardError, open_card
from meterseal.card import _pty, _serial, _tcp, exchange
from meterseal.card._pty import PtyServer
from meterseal.card._server import TcpServer
from meterseal.card._sim import SimulatedCard
from meterseal.card._vpcd import frame
from meterseal.esam import MeterKeys, Settings, issue_esam, read_chip
from meterseal.eseal import Authority, ESeal
from meterseal.meter import Meter
from meterseal.vending import Office
from tests.card.pcscd import eventually, isolated, pcscd
from tests.card.served import ATR, Stub, command_serving, read
from tests.support import meterseal, program, run

h = bytes.fromhex
SERVERS = {"tcp": lambda card: TcpServer(card, "0"), "pty": PtyServer}
both_ways = pytest.mark.parametrize("serve", SERVERS.values(), ids=SERVERS)


@contextmanager
def terminal(server):
    fd = os.open(server.name.removeprefix("serial:"), os.O_RDWR | os.O_NOCTTY)
    try:
        yield fd
    finally:
        os.close(fd)


def connect(server):
    return socket.create_connection(("127.0.0.1", int(server.name.rpartition(":")[2])), 10)


@pytest.mark.parametrize(
    ("way", "t0", "rate"), [("tcp", True, ""), ("tcp", False, ""), ("pty", True, ""), ("pty", True, ",230400")]
)
def test_both_stories(way, t0, rate, service):
    with (
        SERVERS[way](SimulatedCard(t0=t0)) as first,
        SERVERS[way](SimulatedCard(t0=t0)) as second,
        open_card(first.name + rate) as esam,
        open_card(second.name + rate) as card,
        Office() as office,
    ):
        assert esam.protocol == ("T=0" if t0 else "T=1")
        authority, seal = Authority.create(service), ESeal(esam)
        authority.personalize(esam, "T")
        certificate = authority.certify(b"image", "T", 1)
        assert seal.update(b"image", certificate, paper=True)
        assert seal.boot_check(b"image", certificate.identifier, seal.public_key()) == "installed"
        seal.confirm(b"image", certificate.identifier)
        assert seal.export_log(bytes(16))
        issue_esam(esam, MeterKeys("1"))
        office.open_account("1", "2")
        office.issue_card(card, "1")
        office.sell(card, 12345, Settings(tariffs1=(5000,)))
        assert Meter(esam).insert(card).credited == 12345
        assert read_chip(card).files["write_back"]["balance"] == 12345


def test_figure_4_byte_by_byte():
    card = SimulatedCard()
    serial = issue_esam(card, MeterKeys("1"))
    with PtyServer(card) as server, terminal(server) as fd:
        os.write(fd, h("0084000008"))
        assert read(fd, 1, 0.1) == b""
        termios.tcflush(fd, termios.TCIOFLUSH)
        assert read(fd, 13) == h("3B69000041") + serial
        for sent, answer in [
            ("FF 10 96 79", "FF 10 96 79"),
            ("00 A4 04 00 09", "A4"),
            ("D4 10 76 00 00 20 00 00 01", "90 00"),
            ("80 CA 00 00 00", "6C 1C"),
            ("00 EE 00 00 08", "6D 00"),
            ("00 A4 04 00 08", "A4"),
            ("F0 4D 53 45 41 4C 01 01", "90 00"),
            ("80 FA 00 01 08", "FA"),
            ("11 22 33 44 55 66 77 88", "90 00"),
            ("80 FA 00 00 08", "FA"),
            ("01 02 03 04 05 06 07 08", "61 08"),
            ("00 C0 00 00 09", "6C 08"),
            ("00 C0 00 00 08", "C0 35 FA A7 BB D4 BE EB 6B 90 00"),
            ("00 D6 87 00 31", "D6"),
        ]:
            termios.tcflush(fd, termios.TCIFLUSH)  # which is no reset
            os.write(fd, h(sent))
            first = read(fd, 1)
            while first == b"\x60":
                first = read(fd, 1)
            assert first + read(fd, len(h(answer)) - 1) == h(answer), sent
        os.write(fd, b"half")
        termios.tcflush(fd, termios.TCIOFLUSH)
        assert read(fd, 14, 0.3) == h("3B69000041") + serial


def test_a_slow_card_sends_null_and_a_reset_drops_its_reply(monkeypatch):
    monkeypatch.setattr(_pty, "NULL_SECONDS", 0.1)
    go = threading.Event()
    with PtyServer(Stub(lambda _: go.wait(10) and h("9000"))) as server, terminal(server) as fd:
        termios.tcflush(fd, termios.TCIOFLUSH)
        assert read(fd, 13) == ATR
        os.write(fd, h("8044000000"))
        assert read(fd, 2) == h("6060")
        termios.tcflush(fd, termios.TCIOFLUSH)
        go.set()
        assert read(fd, 13) == ATR


class Echoing(PtyServer):
    def _read(self):
        data = super()._read()
        os.write(self._line, data)
        return data


@pytest.mark.parametrize(("rate", "speed"), [("", termios.B9600), (",230400", termios.B230400)])
def test_the_master_drops_its_own_echo_and_changes_its_rate(rate, speed, monkeypatch):
    monkeypatch.setattr(_serial, "_POLL_SECONDS", 2)  # this echo comes from a thread, not from a wire
    with Echoing(Stub(lambda command: command + h("9000"))) as server, open_card(server.name + rate) as card:
        assert exchange(card, h("90D6000002AABB")) == (h("90D6000002AABB"), 0x9000)
        with terminal(server) as fd:
            assert termios.tcgetattr(fd)[5] == speed


@both_ways
def test_one_client_at_a_time_with_a_reset_between(serve, monkeypatch):
    stub = Stub()
    with serve(stub) as server:
        with open_card(server.name) as card, monkeypatch.context() as patch:
            patch.setattr(_tcp, "ATR_SECONDS", 0.1)
            with pytest.raises(CardError, match="another program"):
                open_card(server.name)
            stub.log.clear()
            card.transmit(h("8044000000"))
        with pytest.raises(CardError, match="closed"):
            card.reset()
        with open_card(server.name):
            assert stub.log[:2] == [h("8044000000"), "reset"]


def test_a_raw_tcp_client_gets_a_reset_card_without_asking():
    stub = Stub()
    with TcpServer(stub, "0") as server:
        assert server.name.startswith("tcp:127.0.0.1:")
        for _ in range(2):
            with connect(server) as client:
                client.sendall(h("0004 80440000 0001 04 0005 00"))
                assert read(client.fileno(), 19) == h("0002 9000 000D") + ATR
    assert stub.log == ["reset", h("80440000")] * 2


@both_ways
def test_a_card_that_fails_costs_one_command(serve, monkeypatch, caplog):
    def answer(command):
        if command[2]:
            raise CardError("the card lost its power")
        return h("9000")

    monkeypatch.setattr(_serial, "SILENCE_SECONDS", 0.7)
    with serve(Stub(answer)) as server:
        card = open_card(server.name)
        with pytest.raises(CardError, match="outcome is unknown"):
            card.transmit(h("8044010000"))
        assert card.transmit(h("8044000000")) == h("9000")
    assert caplog.messages == [f"{server.name}: the card lost its power"]
    with card, pytest.raises(CardError):
        card.transmit(h("8044000000"))


@both_ways
def test_no_bytes_break_a_server(serve, caplog):
    dice, chip = random.Random(4), SimulatedCard()
    serial = issue_esam(chip, MeterKeys("1"))
    with serve(chip) as server:
        for _ in range(40):
            noise = dice.randbytes(dice.randrange(400))
            if isinstance(server, TcpServer):
                with connect(server) as client:
                    client.sendall(frame(noise[: dice.randrange(12)]) + noise)
            else:
                with terminal(server) as fd:
                    termios.tcflush(fd, termios.TCIOFLUSH)
                    read(fd, 13)
                    os.write(fd, noise)
                    time.sleep(0.005)
        with eventually(lambda: open_card(server.name)) as card:
            assert read_chip(card).serial == serial
    assert caplog.messages == []


def test_no_bytes_break_the_tcp_client(monkeypatch):
    monkeypatch.setattr(_tcp, "ATR_SECONDS", 0.05)
    monkeypatch.setattr(_tcp, "COMMAND_SECONDS", 0.05)
    dice = random.Random(5)
    replies = [frame(b"\x3b" * (n % 2) + dice.randbytes(n))[: dice.randrange(40)] for n in range(20)]

    def babble(listener):
        for reply in replies:
            with listener.accept()[0] as peer:
                peer.recv(99)
                peer.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=babble, args=[listener], daemon=True)
        thread.start()
        for _ in replies:
            with pytest.raises(CardError), open_card(f"tcp:127.0.0.1:{listener.getsockname()[1]}") as card:
                card.transmit(h("0084000008"))
        thread.join(10)


def test_errors_take_one_line(cli, monkeypatch):
    monkeypatch.setattr(_serial, "SILENCE_SECONDS", 0.1)
    line, silent = os.openpty()
    with socket.socket() as unheard, TcpServer(Stub(), "0") as server:
        unheard.bind(("127.0.0.1", 0))
        for command, code, words in [
            ("card serve --card sim:", 2, "one of --pcsc"),
            ("card serve --card sim: --pty --tcp 0", 2, "one of --pcsc"),
            ("card serve --card sim: --pty --slot 1", 2, "goes with --pcsc"),
            ("card serve --card sim: --pty --protocol T=1", 2, "only T=0"),
            ("card serve --card sim: --tcp 70000", 2, "no address"),
            ("card serve --card sim:missing --tcp 0", 2, "no card file"),
            (f"card serve --card sim: --tcp {server.name}", 1, "cannot listen"),
            (f"card serve --card {server.name} --tcp 0 --protocol T=1", 2, "speaks T=0"),
            ("card read --card tcp:9", 2, "tcp:HOST:PORT"),
            (f"card read --card tcp:127.0.0.1:{unheard.getsockname()[1]}", 1, "card serve` running"),
            ("card read --card serial:", 2, "serial:PORT"),
            ("card read --card serial:port,1234", 2, "230400"),
            ("card read --card serial:missing", 1, "No such file"),
            (f"card read --card serial:{os.ttyname(silent)}", 1, "no whole ATR"),
        ]:
            assert words in cli(command, code)
    os.close(line)
    os.close(silent)


def test_the_command_saves_what_its_clients_do(cli, tmp_path):
    with command_serving("--card", f"sim:{tmp_path}/new", "--create", "--tcp", 0, "--protocol", "T=1") as name:
        serial = cli(f"card issue esam --card {name} --meter-number 1 --json")["serial"]
        open_card(name, protocol="T=1").close()
    assert cli("card read --card sim:new --json")["serial"] == serial


def opensc():
    def balance():
        done = run(program("opensc-tool"), "--reader", 1, "--card-driver", "default", "--send-apdu", "00B2010C04")
        assert "SW1=0x90, SW2=0x00" in done.stdout, done.stdout + done.stderr
        assert "00 00 00 00" in done.stdout

    path = os.environ["METERSEAL_HOME"] + ".card"
    with open_card(f"sim:{path}", create=True) as card:
        serial = issue_esam(card, MeterKeys("1"))
    assert "no virtual reader" in meterseal("card", "serve", "--card", "sim:", "--pcsc").stderr
    with pcscd():
        eventually(lambda: run(program("opensc-tool"), "--list-readers").stdout.index("00 01"), [ValueError])
        with command_serving("--card", f"sim:{path}", "--pcsc", "--slot", 1) as name:
            assert name == "pcsc:Virtual PCD 00 01"
            balance()
            atr = run(program("opensc-tool"), "--reader", 1, "--atr").stdout
            assert atr.strip() == (h("3B69000041") + serial).hex(":")


def test_opensc_tool_through_pcscd():
    program("opensc-tool")
    isolated(opensc)
