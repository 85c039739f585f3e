"""Estimates what the flows would take on a physical card, from exact counts on the simulator."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from meterseal._bench.flows import EVERYTHING, NEW, OLD
from meterseal._bench.world import NUMBER, World
from meterseal._jvm import APPLETS, BUNDLED, java_class
from meterseal.eseal import Authority, ESeal
from meterseal.keys import KeyService, Suite

_BYTE_MS = 12 / 9.6  # a T=0 character takes 12 bit times, at 9,600 bit/s
# Milliseconds on an NXP JCOP4 J3R180, from the JCAlgTest results (crocs-muni/jcalgtest_results, commit 76b01cf).
# A call's price is that for 16 bytes, and the price per block or byte is the slope from there to 256 bytes.
_PRICES = {
    "wire_bytes": _BYTE_MS,
    "writes": 2.86,
    "keys_set": 3.2,
    "cipher_inits": 6.09,
    "cipher_calls": 1.55,
    "cipher_blocks": (1.86 - 1.55) / 15,
    "hash_calls": 2.23,
    "hash_bytes": (7.92 - 2.23) / 240,
    "randoms": 0.88,
    "ec_inits": 8.12,
    "signatures": 31.96,
    "verifications": 30.22,
    "agreements": 20.04,
    "key_pairs": 26.8,
}
_SM4_BLOCK_MS = 50
_SM4_PRICES = _PRICES | {"cipher_inits": _SM4_BLOCK_MS, "cipher_calls": 0, "cipher_blocks": _SM4_BLOCK_MS}


def _counts(world: World) -> Counter[str]:
    total: Counter[str] = Counter()
    for contact in (world.esam, world.card):
        counted = {name: count for name, count in contact.chip.counts().items() if name in _PRICES}
        total.update(counted, wire_bytes=contact.wire_bytes, commands=contact.commands)
    return total


def _seconds(counts: Counter[str], prices: dict[str, float]) -> float:
    return round(sum(counts[name] * price for name, price in prices.items()) / 1000, 2)


class _Runs:
    def __init__(self, for_field: bool = False) -> None:
        self.world = World(Authority.create(KeyService.in_memory(lab=not for_field)), Suite.AES, for_field=for_field)
        self.counts: dict[str, Counter[str]] = {}
        self.largest_transaction = dict.fromkeys(APPLETS, 0)

    def count(self, name: str, action: Callable[[], object], applet: str = "esam") -> None:
        before = _counts(self.world)
        action()
        self.counts[name] = _counts(self.world) - before
        chips = (self.world.card, self.world.esam) if applet == "esam" else (self.world.card,)
        largest = (contact.chip.counts()["largest_transaction"] for contact in chips)
        self.largest_transaction[applet] = max(self.largest_transaction[applet], *largest)

    def insert(self, name: str) -> None:
        self.count(name, lambda: self.world.meter.insert(self.world.card))

    def purchases(self) -> None:
        world = self.world
        world.build_meter()
        world.office.issue_card(world.card, NUMBER)
        world.office.sell(world.card, 1000, EVERYTHING)
        self.insert("opening")
        world.meter.press_switch(False)
        for _ in range(2):  # the second is not debited yet, as in a meter that is in use
            world.meter.consume(100)
        world.office.sell(world.card, 1000)
        self.insert("purchase")

    def tool_cards(self) -> None:
        world = self.world
        world.meter.press_switch()
        issuer = world.issuer()
        tools: dict[str, Callable[[], object]] = {
            "field_parameter": lambda: issuer.field_parameter(world.card, NEW, 1, 1),
            "read_back": lambda: issuer.read_back(world.card),
            "preset": lambda: issuer.preset(world.card, 100, replace(EVERYTHING, **OLD.given())),
            "meter_number": lambda: issuer.meter_number(world.card, "7", "8"),
            "add_credit": lambda: issuer.add_credit(world.card, 100),
            "relay_test": lambda: issuer.relay_test(world.card),
            "key_load": lambda: issuer.key_load(world.card, 1, 1),
            "key_restore": lambda: world.issuer(1).key_restore(world.card, 1),
        }
        for name, issue in tools.items():
            world.card.chip = world.new_chip()
            issue()
            self.insert(name)

    def firmware(self) -> None:
        world = self.world
        world.card.chip, eseal = world.new_chip(), ESeal(world.card)
        world.authority.personalize(world.card, "DDZY-1")
        certificate, key = world.authority.certify(b"image", "DDZY-1", 1), eseal.public_key()
        self.count("eseal_update", lambda: eseal.update(b"image", certificate), "eseal")

        def boot() -> None:
            world.card.reset()
            eseal.boot_check(b"image", certificate.identifier, key)

        self.count("boot_check", boot, "eseal")


def _ram(applet: str) -> int:
    alone = java_class("meterseal.simulator.SimulatedCard")(True)
    alone.install(applet, *APPLETS[applet])
    return int(alone.counts()["ram_bytes"])


def measure() -> dict[str, Any]:
    runs, field = _Runs(), _Runs(for_field=True)
    runs.purchases()
    runs.tool_cards()
    field.purchases()
    runs.counts |= {f"field_{name}": counts for name, counts in field.counts.items()}
    cards = dict(runs.counts)
    runs.firmware()
    slowest = max(cards, key=lambda name: _seconds(cards[name], _PRICES))
    return {
        "estimates": "All times are estimates for an NXP J3R180 at 9,600 bit/s, without the applets' own bytecode.",
        "purchase_s": _seconds(cards["purchase"], _PRICES),
        "field_purchase_s": _seconds(cards["field_purchase"], _PRICES),
        "slowest_card_s": _seconds(cards[slowest], _PRICES),
        "slowest_card": slowest,
        "boot_check_s": _seconds(runs.counts["boot_check"], _PRICES),
        "sm4": {
            "assumption": f"SM4 in bytecode takes {_SM4_BLOCK_MS} ms for a block or a key schedule; not measured.",
            "purchase_s": _seconds(cards["purchase"], _SM4_PRICES),
            "field_purchase_s": _seconds(cards["field_purchase"], _SM4_PRICES),
            "slowest_card_s": max(_seconds(counts, _SM4_PRICES) for counts in cards.values()),
        },
        "applets": {
            name: {
                "ram_bytes": _ram(name),
                "largest_transaction_bytes": max(each.largest_transaction[name] for each in (runs, field)),
                "cap_bytes": (BUNDLED / f"{name}.cap").stat().st_size,
            }
            for name in APPLETS
        },
        "flows": {name: {"seconds": _seconds(counts, _PRICES), **counts} for name, counts in runs.counts.items()},
    }
