"""What a trial needs to know of a flow."""

from typing import ClassVar

from meterseal._bench.hostile.household import Household
from meterseal._bench.hostile.shim import Line, Shim
from meterseal._bench.hostile.world import Chip, World


class Untrue(Exception):
    """A flow has reported something that is not so."""


class Flow:
    """It changes only the world after `set_up`, so one flow serves every trial that starts from there."""

    line: ClassVar[Line]
    card: ClassVar[Chip] = "card"
    opens_account: ClassVar[bool] = False
    """Whether it starts with a meter that has keys and nothing else. The others start with one in service."""
    switch: ClassVar[bool] = True
    """Whether the programming switch is pressed for the owner's cards."""

    def __init__(self, world: World) -> None:
        self.world, self.owner = world, Household(world, "owner")
        self.set_up()

    def set_up(self) -> None:
        pass

    def new_line(self) -> Shim:
        return self.owner.line(self.line, self.card)

    def run(self, line: Shim) -> bool:
        """Returns whether it is reported done, unless it raises."""
        raise NotImplementedError

    def cash_in(self, reported: bool) -> None:
        """The customer takes to the meter whatever the flow has left on his cards."""

    def is_done(self) -> bool:
        """Settings need no word here: they are in the books."""
        return True

    def repeat(self) -> None:
        self.run(self.new_line())

    def finish(self) -> None:
        """Bring the meter back to ordinary service."""
