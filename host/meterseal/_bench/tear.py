"""Cuts the power at every persistent write of every flow, and pulls the chip on either side of every command."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from meterseal._bench.flow import Flow, Violation
from meterseal._bench.flows import FIELD_FLOWS, FLOWS
from meterseal._bench.world import Contact, World
from meterseal._errors import MetersealError
from meterseal.eseal import Authority
from meterseal.keys import KeyService, Suite
from meterseal.testing import SimulatedCard


class _Cut(NamedTuple):
    chip: str
    kind: str
    number: int

    def arm(self, contact: Contact) -> None:
        if self.kind == "write":
            contact.chip.cut_power(self.number)
        else:
            contact.pull_at, contact.reply_lost = contact.commands + self.number, self.kind == "reply"


def _cuts(flow: Flow) -> Iterator[_Cut]:
    """From one run without a cut."""
    flow.world.power_up()
    contacts = {"esam": flow.world.esam, "card": flow.world.card}
    before = {name: (contact.chip.writes, contact.commands) for name, contact in contacts.items()}
    flow.run()
    for name, contact in contacts.items():
        yield from (_Cut(name, "write", n) for n in range(contact.chip.writes - before[name][0]))
        for kind in ("command", "reply"):
            yield from (_Cut(name, kind, n) for n in range(contact.commands - before[name][1]))


def _survive(flow: Flow, cut: _Cut) -> None:
    flow.world.power_up()
    contact = getattr(flow.world, cut.chip)
    cut.arm(contact)
    with suppress(MetersealError):
        flow.run()
    if not contact.broken:
        raise Violation("the cut never came, so nothing was tested")
    flow.world.power_up()
    flow.after_cut()
    flow.retry()
    flow.at_end()


def measure(
    suite: Suite = Suite.AES,
    flows: Iterable[str] = FLOWS,
    new_chip: Callable[[], SimulatedCard] = SimulatedCard,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    every: int = 1,
) -> dict[str, Any]:
    """With `every` above 1, only a sample: the first of each flow's cuts, and then one in so many."""
    lab, field = (Authority.create(KeyService.in_memory(lab=lab)) for lab in (True, False))

    def fresh(name: str) -> Flow:
        for_field = name in FIELD_FLOWS
        return FLOWS[name](World(field if for_field else lab, suite, new_chip, for_field=for_field))

    cuts = [(name, cut) for name in flows for cut in list(_cuts(fresh(name)))[::every]]
    found = []
    for done, (name, cut) in enumerate(cuts, 1):
        flow = fresh(name)
        try:
            _survive(flow, cut)
        except (Violation, MetersealError) as error:
            found.append(f"{name}, {cut.chip}, {cut.kind} {cut.number}: {error}")
        flow.world.office.close()
        on_progress(done, len(cuts))
    return {
        "cuts": len(cuts),
        "violations": len(found),
        "power_cuts": sum(cut.kind == "write" for _, cut in cuts),
        "cuts_by_flow": {name: sum(flow == name for flow, _ in cuts) for name in flows},
        "violated": found,
    }
