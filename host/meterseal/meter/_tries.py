"""A guarded ESAM has its tries for life, so the meter lets only a few wrong MACs reach it each day."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from meterseal._errors import Refused
from meterseal.meter._core import Core

Source = Literal["port", "bound card", "other cards"]
_EACH_DAY: dict[Source, int] = {"port": 15, "bound card": 3, "other cards": 3}
"""Apart, so that nobody can shut the customer's own card out."""


def wrong_today(core: Core) -> dict[str, int]:
    return core.state.wrong_macs if core.state.wrong_macs_on == core.now().date().isoformat() else {}


@contextmanager
def spending(core: Core, source: Source) -> Iterator[None]:
    state, today, wrong = core.state, core.now().date().isoformat(), wrong_today(core)
    if wrong.get(source, 0) >= _EACH_DAY[source]:
        raise Refused("suspended until midnight after too many bad MACs", "authentication")
    try:
        yield
    except Refused as refusal:
        if refusal.reason == "mac" and state.guarded:
            state.wrong_macs_on, state.wrong_macs = today, wrong | {source: wrong.get(source, 0) + 1}
        raise
