"""Puts a shim on each outside line of each flow, and checks that nobody gains by it.

The shim knows the lines' framing, and learns a flow's messages from an honest run. Nothing here knows a fault or a
defence: the verdict comes from books that are kept on the honest side, and from energy that is really drawn.
"""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from meterseal._bench.hostile import bus_flows, card_flows, history
from meterseal._bench.hostile.flow import Flow
from meterseal._bench.hostile.plan import Plan, Planned
from meterseal._bench.hostile.shim import Attack
from meterseal._bench.hostile.trial import Trials
from meterseal._bench.hostile.world import World
from meterseal.keys import Suite

FLOWS: dict[str, type[Flow]] = {
    "sale_opening": card_flows.OpeningSale,
    "sale_with_settings": card_flows.SaleWithSettings,
    "sale_plain": card_flows.Sale,
    "void": card_flows.Void,
    "replacement": card_flows.Replacement,
    "insert_opening": card_flows.OpeningInsertion,
    "insert_with_settings": card_flows.Insertion,
    "insert_plain": card_flows.PlainInsertion,
    "insert_without_switch": card_flows.InsertionWithoutSwitch,
    "insert_again_without_switch": card_flows.SecondInsertionWithoutSwitch,
    "insert_replacement": card_flows.ReplacementInsertion,
    "insert_replacement_again": card_flows.SecondReplacementInsertion,
    "field_card": card_flows.FieldCard,
    "key_load": card_flows.KeyLoad,
    "remote_opening": bus_flows.RemoteOpening,
    "remote_sale": bus_flows.RemoteSale,
    "deliver": bus_flows.Delivery,
    "status": bus_flows.Status,
    "price_write": bus_flows.PriceWrite,
    "write_settings": bus_flows.SettingsWrite,
    "second_class_write": bus_flows.SecondClassWrite,
    "trip": bus_flows.Trip,
    "control_key_change": bus_flows.ControlKeyChange,
    "authentication_key_change": bus_flows.AuthenticationKeyChange,
    "master_key_change": bus_flows.MasterKeyChange,
    "time_broadcasts": bus_flows.TimeBroadcasts,
}
HONEST = Planned("none", Attack(), "no attack")
_IN_MEMORY = "/dev/shm"  # on a disk, most of the time would go into waiting for the ledger's commits


class Bench:
    def __init__(self, world: World) -> None:
        self.world = world
        history.commission(world)
        self.commissioned = world.save()
        history.put_in_service(world)
        self.in_service = world.save()

    def trials(self, flow: str) -> Trials:
        self.world.go_back(self.commissioned if FLOWS[flow].opens_account else self.in_service)
        return Trials(self.world, FLOWS[flow])

    def measure(
        self,
        flows: Iterable[str] = FLOWS,
        choose: Callable[[Plan], list[Planned]] = Plan.usual,
        on_progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> dict[str, Any]:
        """Each flow runs with no attack too. An attack that changes nothing is no trial."""
        prepared = {flow: self.trials(flow) for flow in flows}
        due = [(flow, each) for flow, trials in prepared.items() for each in (HONEST, *choose(trials.plan))]
        counts, violations, violated = Counter[str](), Counter[str](), []
        for done, (flow, planned) in enumerate(due, 1):
            found = prepared[flow].run(planned.attack)
            counts[flow] += found is not None
            if found:
                violations[flow] += 1
                violated.append(f"{flow}, {FLOWS[flow].line}, {planned.description}: {'; '.join(found)}")
            on_progress(done, len(due))
        return {
            "trials": counts.total(),
            "violations": len(violated),
            "trials_by_flow": dict(counts),
            "violations_by_flow": dict(violations),
            "violated": violated,
        }


@contextmanager
def open_bench(suite: Suite = Suite.AES, *, lab: bool = False) -> Iterator[Bench]:
    """With a fresh key store, and chips that are issued for the field unless it is a `lab`'s."""
    place = _IN_MEMORY if os.access(_IN_MEMORY, os.W_OK) else None
    with TemporaryDirectory(dir=place) as home, closing(World(Path(home), suite, lab)) as world:
        yield Bench(world)
