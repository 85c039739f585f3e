"""What our card layer costs: the same recharges on `sim:` and on jCardSim as it comes, in turns."""

from collections.abc import Callable
from statistics import median
from time import perf_counter_ns
from typing import Any

from meterseal._jvm import APPLETS, java_class
from meterseal.card import Card, open_card
from meterseal.esam import MeterKeys, issue_esam
from meterseal.meter import Meter
from meterseal.vending import Office

_UNMODIFIED = ("applets.jar", "jcardsim.jar")


class _Timed(Card):
    """Adds up the time between bytes in and bytes out."""

    def __init__(self, reset: Callable[[], bytes], transmit: Callable[[bytes], Any]) -> None:
        self._reset, self._transmit = reset, transmit
        self.nanoseconds = self.commands = 0

    def reset(self) -> bytes:
        return self._reset()

    def transmit(self, command: bytes) -> bytes:
        start = perf_counter_ns()
        reply = bytes(self._transmit(command))
        self.nanoseconds += perf_counter_ns() - start
        self.commands += 1
        return reply


def _ours() -> _Timed:
    card = open_card("sim:")
    return _Timed(card.reset, card.transmit)


def _bare() -> _Timed:
    def find(name: str) -> Any:
        return java_class(name, _UNMODIFIED)

    class_name, aid = APPLETS["esam"]
    name = find("javacard.framework.AID")(aid, 0, len(aid))
    simulator = find("com.licel.jcardsim.base.Simulator")(find("com.licel.jcardsim.base.SimulatorRuntime")())
    parameters = bytes([len(aid)]) + aid + b"\x01\x00\x00"
    simulator.installApplet(name, find(class_name), parameters, 0, len(parameters))
    simulator.selectApplet(name)

    def reset() -> bytes:
        """Gives our ATR, so that this side is sent no command that the other is spared."""
        simulator.reset()
        simulator.selectApplet(name)
        return bytes.fromhex("3B69000041") + bytes(simulator.transmitCommand(bytes.fromhex("80CA000108")))[:-2]

    return _Timed(reset, simulator.transmitCommand)


def _recharger(new_card: Callable[[], _Timed]) -> Callable[[], tuple[int, int]]:
    """A function that runs one recharge, and returns its time and its number of commands."""
    esam, card, office = new_card(), new_card(), Office()
    issue_esam(esam, MeterKeys("1"))
    office.open_account("1", "1")
    office.issue_card(card, "1")
    meter = Meter(esam)

    def recharge() -> tuple[int, int]:
        office.sell(card, 100)
        esam.nanoseconds = esam.commands = card.nanoseconds = card.commands = 0
        meter.insert(card)
        return esam.nanoseconds + card.nanoseconds, esam.commands + card.commands

    return recharge


def measure(recharges: int = 300) -> dict[str, Any]:
    """The first half of the rounds warms the JVM up."""
    sides = (_recharger(_ours), _recharger(_bare))
    rounds = [[side() for side in sides] for _ in range(2 * recharges)][recharges:]
    ours, bare = (median(each[side][0] for each in rounds) for side in (0, 1))
    return {
        "ratio": round(ours / bare, 2),
        "sim_us_per_recharge": round(ours / 1000),
        "bare_us_per_recharge": round(bare / 1000),
        "sim_commands": rounds[-1][0][1],
        "bare_commands": rounds[-1][1][1],
        "recharges": recharges,
    }
