"""One charge in three protocols over TCP, and firmware that a charger must not take."""

import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

from meterseal._demo.stage import Stage, Step, require
from meterseal.charger import Collector, Config, Store
from meterseal.charger._config import parse_config
from meterseal.charger._example import CARD, EXAMPLE
from meterseal.charger._export import session_row
from meterseal.charger._line import Line
from meterseal.charger._message import KOREA, Protocol
from meterseal.charger._simulator import Charge, SimulatedCharger
from meterseal.eseal import Authority, ESeal, FirmwareCertificate, make_bundle
from meterseal.eseal._bundle import split_bundle
from meterseal.keys import KeyService

CHARGE = Charge(CARD, datetime(2026, 3, 2, 14, 0, tzinfo=KOREA))
CHARGER_TYPE = "FAST-50"
PLAYERS: dict[str, tuple[Protocol, str]] = {
    "Ministry of Environment": ("ministry", "1100000101"),
    "KEPCO, on one connection": ("kepco", "1100000102"),
    "KEPCO, stateless": ("kepco", "1100000103"),
    "GS Caltex, with a MAC": ("gs", "1100000104"),
}
STATELESS = "1100000103"


@contextmanager
def _connected(
    store: Store, config: Config, protocol: Protocol, name: str, listener: socket.socket | None = None
) -> Iterator[SimulatedCharger]:
    with Collector(store, config) as collector, closing(Line(collector.address, config, listener=listener)) as line:
        yield SimulatedCharger(protocol, name, config, line.ask)


def play(stage: Stage) -> Iterator[Step]:
    with (
        tempfile.TemporaryDirectory() as name,
        Store(Path(name) / "chargers.sqlite", create=True) as store,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        (Path(name) / "mac.key").write_text(os.urandom(32).hex())
        text = EXAMPLE.replace("[gs]", '[gs]\nmac_key_file = "mac.key"')
        config = parse_config(f"{text}[chargers.{STATELESS}]\nreply_port = {listener.getsockname()[1]}", Path(name))
        yield from _charges(stage, store, config, listener)
        yield from _firmware(stage, store, config)


def _charges(stage: Stage, store: Store, config: Config, listener: socket.socket) -> Iterator[Step]:
    def charge(protocol: Protocol, name: str, what: Charge = CHARGE) -> str:
        with _connected(store, config, protocol, name, listener if name == STATELESS else None) as charger:
            energy, cost = charger.charge(what)
        steps = {event.step for event in store.events(config) if event.charger == name}
        return f"{len(steps)} steps, {energy / 1000} kWh for {cost:,} won"

    def compare() -> str:
        sessions = list(store.sessions(config))
        records = [{**session_row(session), "protocol": None, "charger": None} for session in sessions]
        require(len(records) == len(PLAYERS), f"there are {len(records)} sessions")
        differing = [name for name in records[0] if any(record[name] != records[0][name] for record in records)]
        require(not differing, f"the records differ in {', '.join(differing)}")
        one = sessions[0]
        return (
            f"the same from all {len(records)}: card {one.card}, {one.started_at:%H:%M} to {one.ended_at:%H:%M}, "
            f"{one.energy_wh:,} Wh, {one.cost_won:,} won, {one.payment}; not sent: {', '.join(one.missing)}"
        )

    for title, player in PLAYERS.items():
        yield stage.step(title, partial(charge, *player))
    unknown = replace(CHARGE, card="9" * len(CARD))
    yield stage.step("An unknown card", lambda: charge("ministry", "1100000105", unknown), "not-authorised")
    yield stage.step("The common record", compare)


def _firmware(stage: Stage, store: Store, config: Config) -> Iterator[Step]:
    authority, forger = Authority.create(KeyService.in_memory()), Authority.create(KeyService.in_memory())
    card, image = stage.card("eSeal"), os.urandom(64 * 1024)
    authority.personalize(card, CHARGER_TYPE)

    def offer(protocol: Protocol, firmware: bytes, certificate: FirmwareCertificate) -> str:
        offering = replace(config, _firmware=make_bundle(firmware, certificate))
        with _connected(store, offering, protocol, "1100000106") as charger:
            ESeal(card).update(*split_bundle(charger.download(CHARGE.start)))
        require(ESeal(card).status().installed == certificate, "the eSeal holds another certificate")
        return f"the charger's eSeal installed release {certificate.release}"

    changed = bytes([image[0] ^ 1]) + image[1:]
    first, second = (authority.certify(image, CHARGER_TYPE, release) for release in (2, 3))
    yield stage.step("Certified firmware", lambda: offer("ministry", image, first))
    yield stage.step("A changed image", lambda: offer("kepco", changed, second), "digest")
    forged = forger.certify(image, CHARGER_TYPE, 3)
    yield stage.step("A forged certificate", lambda: offer("gs", image, forged), "signature")
