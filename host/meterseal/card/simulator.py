"""Simulated cards that can be copied, and whose power can be cut. `meterseal.testing` offers them too."""

from typing import Literal, Self

from meterseal._errors import InputError
from meterseal._files import StrPath, read
from meterseal.card import _sim
from meterseal.card._sim import PowerCut

__all__ = ["PowerCut", "SimulatedCard"]


class SimulatedCard(_sim.SimulatedCard):
    """A blank card in memory, like `open_card("sim:")`."""

    def __init__(self, protocol: Literal["T=0", "T=1"] = "T=0") -> None:
        if protocol not in ("T=0", "T=1"):
            raise InputError(f"a protocol is 'T=0' or 'T=1', not {protocol!r}")
        super().__init__(t0=protocol == "T=0")

    @classmethod
    def load(cls, path: StrPath | bytes) -> Self:
        """A copy in memory of a card file, which is neither changed nor locked; or of such a file's contents."""
        card, form = cls(), _sim.CARD_FILE
        data, name = (path, "given") if isinstance(path, bytes) else (read(path, form.what, form.limit), path)
        form.parse(data, name, lambda document: card._load(*_sim.decode_file(document)))
        return card

    @property
    def applets(self) -> list[str]:
        """Which of "eseal" and "esam" hold data."""
        return self._applets_in_use()

    def counts(self) -> dict[str, int]:
        """What the applets have done so far, such as cipher blocks."""
        return {str(name): int(count) for name, count in self._require_open().counts().items()}

    @property
    def writes(self) -> int:
        """How many persistent writes there have been. An array element, an array copy and a key each count as one."""
        return int(self._require_open().writes())

    def cut_power(self, after_writes: int | None = 0) -> None:
        """Let this many more persistent writes through, and cut the power at the next. None calls the cut off.

        An open transaction rolls back, and a non-atomic copy is left half done. That command and all later ones raise
        `PowerCut`, until `reset`.
        """
        if after_writes is not None and after_writes < 0:
            raise InputError("a number of writes is not negative")
        self._require_open().cutPowerAfter(-1 if after_writes is None else after_writes)

    def copy(self) -> Self:
        """A clone, as it would be after a reset. Set a card up once, and cut a copy at each write."""
        clone = type(self)(self.protocol)
        clone._load(self._state(), self._manager())
        return clone
