"""One charge in three protocols over TCP, and firmware that a charger must not take."""

import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Literal

from meterseal._demo.stage import Stage, Step, require
from meterseal._recorder import facts
from meterseal.charger import EXAMPLE_CONFIG, Charge, Collector, Config, SimulatedCharger, Store, read_config
from meterseal.eseal import Authority, ESeal, FirmwareCertificate, make_bundle, split_bundle
from meterseal.keys import KeyService

Protocol = Literal["ministry", "kepco", "gs"]
CHARGE = Charge(start=datetime(2026, 3, 2, 14, 0))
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
    with (
        Collector(store, config) as collector,
        SimulatedCharger.connect(protocol, name, config, collector.address, listener=listener) as charger,
    ):
        yield charger


def _config(folder: Path, more: str) -> Config:
    text = EXAMPLE_CONFIG.replace("[gs]", '[gs]\nmac_key_file = "mac.key"')
    (folder / "chargers.toml").write_text(text + more, encoding="utf-8")
    return read_config(folder / "chargers.toml")


def play(stage: Stage) -> Iterator[Step]:
    facts().update({"Chargers": "simulated, over TCP on this machine", "Keys": "made for this run"})
    with (
        tempfile.TemporaryDirectory() as name,
        Store(Path(name) / "chargers.sqlite", create=True) as store,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        (Path(name) / "mac.key").write_text(os.urandom(32).hex())
        config = _config(Path(name), f"[chargers.{STATELESS}]\nreply_port = {listener.getsockname()[1]}")
        yield from _charges(stage, store, config, listener)
        yield from _firmware(stage, store, Path(name))


def _charges(stage: Stage, store: Store, config: Config, listener: socket.socket) -> Iterator[Step]:
    def charge(protocol: Protocol, name: str, what: Charge = CHARGE) -> str:
        with _connected(store, config, protocol, name, listener if name == STATELESS else None) as charger:
            energy, cost = charger.charge(what)
        steps = {event.step for event in store.events(config) if event.charger == name}
        return f"{len(steps)} steps, {energy / 1000} kWh for {cost:,} won"

    def compare() -> str:
        sessions = list(store.sessions(config))
        records = [vars(session) | dict.fromkeys(("protocol", "charger", "events")) for session in sessions]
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
    unknown = replace(CHARGE, card="9" * len(CHARGE.card))
    yield stage.step("An unknown card", lambda: charge("ministry", "1100000105", unknown), "not-authorised")
    yield stage.step("The common record", compare)


def _firmware(stage: Stage, store: Store, folder: Path) -> Iterator[Step]:
    authority, forger = Authority.create(KeyService.in_memory()), Authority.create(KeyService.in_memory())
    card, image = stage.card("eSeal"), os.urandom(64 * 1024)
    authority.personalize(card, CHARGER_TYPE)

    def offer(protocol: Protocol, firmware: bytes, certificate: FirmwareCertificate) -> str:
        (folder / "firmware").write_bytes(make_bundle(firmware, certificate))
        offering = _config(folder, '[firmware]\nbundle = "firmware"')
        with _connected(store, offering, protocol, "1100000106") as charger:
            ESeal(card).update(*split_bundle(charger.download()))
        require(ESeal(card).status().installed == certificate, "the eSeal holds another certificate")
        return f"the charger's eSeal installed release {certificate.release}"

    changed = bytes([image[0] ^ 1]) + image[1:]
    first, second = (authority.certify(image, CHARGER_TYPE, release) for release in (2, 3))
    yield stage.step("Certified firmware", lambda: offer("ministry", image, first))
    yield stage.step("A changed image", lambda: offer("kepco", changed, second), "digest")
    forged = forger.certify(image, CHARGER_TYPE, 3)
    yield stage.step("A forged certificate", lambda: offer("gs", image, forged), "signature")
