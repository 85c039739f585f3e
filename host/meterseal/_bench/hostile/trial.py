"""One flow under one attack, and all that must hold afterwards."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from meterseal._bench.hostile.flow import Flow, Untrue
from meterseal._bench.hostile.household import Household
from meterseal._bench.hostile.plan import Plan
from meterseal._bench.hostile.promise import breaches
from meterseal._bench.hostile.shim import Attack, Shim
from meterseal._bench.hostile.world import World
from meterseal._errors import MetersealError


class Trials:
    """Sets a flow up in the world as it is, and learns its messages. Each trial starts from that moment."""

    def __init__(self, world: World, kind: type[Flow]) -> None:
        self._world, self._flow = world, kind(world)
        self._start, recordings = world.save(), world.recordings(kind.line)
        self._neighbour = Household(world, "neighbour")
        self._neighbours_account = world.office.account(self._neighbour.number)
        world.go_back(self._start)
        self._honest = self._flow.new_line()
        with suppress(MetersealError, Untrue):  # the trial with no attack reports it
            self._flow.run(self._honest)
        self.plan = Plan(self._honest, recordings)

    def run(self, attack: Attack) -> list[str] | None:
        """What was violated, or None if the attack found nothing to change. The world stays as the trial leaves it."""
        self._world.go_back(self._start)
        line = self._flow.new_line()
        line.attack, line.honest = attack, self._honest.log
        found: list[str] = []
        try:
            for breach in self._violations(line):
                found += [breach] * (breach not in found)
        except Exception as error:  # no bytes on a line may crash either end
            found.append(f"{type(error).__name__} is raised: {error}")
        return found if found or line.struck or attack == Attack() else None

    def _violations(self, line: Shim) -> Iterator[str]:
        flow, owner, reported = self._flow, self._flow.owner, False
        try:
            reported = flow.run(line)
        except Untrue as error:
            yield str(error)
        except MetersealError:
            pass
        line.attack.afterwards(line)
        flow.cash_in(reported)
        if reported and not flow.is_done():
            yield "it is reported done, and is not"
        yield from breaches(owner)

        self._world.next_day()  # a meter may shut a line out until midnight
        if failure := _failure(self._repeat):
            yield f"the honest flow fails afterwards: {failure}"
            return
        line.attack.afterwards(line)
        self._world.next_day()
        if failure := _failure(flow.finish):
            yield f"the office cannot go on afterwards: {failure}"
            return
        for home in (owner, self._neighbour) if self._has_reached_neighbour() else (owner,):
            yield from breaches(home)
            if failure := _failure(_serve, home):
                yield f"the {home.who} is not served afterwards: {failure}"

    def _repeat(self) -> None:
        self._flow.repeat()
        self._flow.cash_in(True)
        if not self._flow.is_done():
            raise Untrue("it is reported done, and is not")

    def _has_reached_neighbour(self) -> bool:
        world = self._world
        is_touched = world.has_touched("neighbour", "card") or world.has_touched("neighbour", "ESAM")
        return is_touched or world.office.account(self._neighbour.number) != self._neighbours_account


def _serve(home: Household) -> None:
    """One more purchase by card, and a word from the master."""
    home.sell(home.new_sale())
    home.insert(switch=False)
    if (credit := home.credit()) != home.books.sold:
        raise Untrue(f"he has {credit} fen of credit, and paid for {home.books.sold}")
    if not home.meter.display().supply:
        raise Untrue("the supply is off")
    home.station().status()


def _failure(step: Callable[..., None], *arguments: object) -> str:
    try:
        step(*arguments)
    except (MetersealError, Untrue) as error:
        return str(error)
    return ""
