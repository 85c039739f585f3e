"""What the tests are written with: one meter, the ways to reach it, and a record of each check."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Any

from meterseal.card import Card
from meterseal.conformance._report import Check
from meterseal.conformance._rig import NotPossible, Rig, Verdict
from meterseal.dlt645 import Client, DeviceError
from meterseal.esam import CardIssuer, MeterKeys, Settings, UserCard, UserCardType, Wallet, read_chip
from meterseal.esam.remote import KEY_IDS
from meterseal.keys import Role
from meterseal.vending import Station

CUSTOMER, OTHER_CUSTOMER = "000000900001", "000000900002"
PLAIN = Settings(tariffs1=(5000,), tariffs2=(5000,), alarm1=0, alarm2=0, ct_ratio=1, pt_ratio=1)
VERSION = 1
"""Of the production keys that the tests load."""

_PLENTY = 1000
Files = dict[str, dict[str, Any]]


class Failed(Exception):
    pass


class Bench:
    """The meter starts under test keys, and each test leaves it so."""

    def __init__(
        self, keys: MeterKeys, rig: Rig, client: Client | None, clock: Callable[[], datetime], patience: float
    ) -> None:
        self.keys = keys
        self.rig = rig
        self.checks: list[Check] = []
        self._client = client
        self._clock = clock
        self._patience = patience
        self._read_back_cards: dict[int, Card] = {}

    def expect(self, step: str, expected: object, got: object) -> None:
        if isinstance(expected, dict) and isinstance(got, dict) and expected != got:
            differing = [name for name in expected | got if expected.get(name) != got.get(name)]
            expected, got = ({name: side.get(name) for name in differing} for side in (expected, got))
        check = Check(step, _short(expected), _short(got), expected == got)
        self.checks.append(check)
        if not check.ok:
            raise Failed(f"{step}: expected {check.expected}, got {check.got}")

    def expect_fields(self, step: str, file: dict[str, Any], **expected: object) -> None:
        self.expect(step, expected, {name: file.get(name) for name in expected})

    def expect_soon(self, step: str, expected: object, read: Callable[[], object]) -> None:
        """A physical relay takes its time."""
        deadline = time.monotonic() + self._patience
        while (got := read()) != expected and time.monotonic() < deadline:
            time.sleep(0.25)
        self.expect(step, expected, got)

    # Cards.

    @property
    def other_number(self) -> str:
        return f"{int(self.keys.meter_number) ^ 1:012d}"

    def _issuer(self, key_version: int) -> CardIssuer:
        return CardIssuer(self.keys.service, self.keys.suite, key_version, self.keys.for_field)

    def tool(self, issue: Callable[[CardIssuer, Card], object], key_version: int = 0) -> Card:
        card = self.rig.blank_card()
        issue(self._issuer(key_version), card)
        return card

    def try_card(self, card: Card, *, switch: bool = False) -> Verdict:
        self.rig.press_switch(switch)
        return self.rig.insert(card)

    def insert(self, step: str, card: Card, expected: Verdict = "ok", *, switch: bool = False) -> None:
        self.expect(step, expected, self.try_card(card, switch=switch))

    def insert_refused(self, step: str, card: Card, *, switch: bool = False) -> None:
        self.expect(step, "refused", "ok" if self.try_card(card, switch=switch) == "ok" else "refused")

    def read_back(self) -> Files:
        version = self.keys.version(Role.WALLET)
        if version not in self._read_back_cards:
            self._read_back_cards[version] = self.tool(CardIssuer.read_back, version)
        self.insert("insert the read-back card", self._read_back_cards[version], switch=True)
        return read_chip(self._read_back_cards[version]).files

    @cached_property
    def preset_card(self) -> Card:
        return self.tool(lambda issuer, card: issuer.preset(card, 0, PLAIN))

    @cached_property
    def _restore_card(self) -> Card:
        return self.tool(lambda issuer, card: issuer.key_restore(card, _PLENTY), VERSION)

    @cached_property
    def _load_card(self) -> Card:
        return self.tool(lambda issuer, card: issuer.key_load(card, VERSION, _PLENTY))

    def load_keys(self, card: Card | None = None) -> None:
        assert self._restore_card  # the way back exists before the keys change
        self.insert("insert the key load card", card or self._load_card, switch=True)
        self.keys = self.keys.loaded(VERSION)

    def restore_keys(self) -> None:
        if self.keys.version(Role.WALLET):
            self.insert("insert the key restore card", self._restore_card, switch=True)
            self.keys = self.keys.loaded(0)

    def preset(self, card: Card | None = None) -> None:
        self.restore_keys()
        self.insert("insert the preset card", card or self.preset_card, switch=True)

    def commission(self, preset_card: Card | None = None) -> None:
        """A meter as it is hung on the wall: preset, with production keys, and no account."""
        self.preset(preset_card)
        self.load_keys()

    def user_card(self, meter_number: str | None = None) -> Card:
        card = self.rig.blank_card()
        keys = replace(self.keys, meter_number=meter_number or self.keys.meter_number)
        UserCard.issue(card, keys, CUSTOMER)
        return card

    def write(
        self,
        card: Card,
        type: UserCardType,
        amount: int,
        count: int,
        settings: Settings | None = None,
        *,
        customer: str = CUSTOMER,
        meter_number: str | None = None,
    ) -> Card:
        """Writes what no office would, too."""
        keys = replace(self.keys, meter_number=meter_number or self.keys.meter_number)
        UserCard(card).write(keys, customer, type, Wallet(amount, count), settings or Settings())
        return card

    def open_account(self, amount: int = 1000) -> Card:
        self.commission()
        card = self.write(self.user_card(), UserCardType.OPENING, amount, 1)
        self.insert("insert the opening card", card)
        return card

    # The line.

    @property
    def client(self) -> Client:
        if not self._client:
            raise NotPossible("no DL/T 645 line to the meter was given")
        return self._client

    def station(self, keys: MeterKeys | None = None) -> Station:
        return Station(self.client, keys or self.keys, clock=self._clock)

    def update_key(self, role: Role, version: int) -> None:
        station = self.station()
        station.update_key(role, version)
        self.keys = station.keys

    def send(self, step: str, action: Callable[[], object], expected: str = "ok") -> None:
        """`expected` is "ok", "refused", or the reason of the refusal."""
        try:
            action()
            got = "ok"
        except DeviceError as refusal:
            got = "refused" if expected == "refused" else refusal.reason
        self.expect(step, expected, got)

    def preset_if_possible(self) -> None:
        with suppress(NotPossible):
            self.preset()

    def tidy_up(self) -> None:
        self.restore_keys()
        for role in KEY_IDS:
            if self.keys.version(role):
                self.update_key(role, 0)


def _short(value: object) -> str:
    text = str(value)
    if isinstance(value, dict):
        text = ", ".join(
            f"{name} ({_short(each)})" if isinstance(each, dict) else f"{name} {each}" for name, each in value.items()
        )
    return text if len(text) <= 300 else f"{text[:300]}..."
