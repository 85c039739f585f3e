"""Where invocation counters go on after a loss.

Ordinary use stays below four counters a second since 2026, which lasts until 2060. So the clock gives a floor that
needs no memory. What is remembered counts too, and a margin on top covers what was used since a jump.
"""

import time

FLOOR_NAME = "floor after a loss"
"""The `seen` value that no counter starts below."""
MARGIN = 1 << 23
_EPOCH, _PER_SECOND = 1_767_225_600, 4
_FAR_AHEAD = 1 << 30


def _by_the_clock() -> int:
    return max(int(time.time()) - _EPOCH, 0) * _PER_SECOND


def after_loss(*known: int) -> int:
    return max(_by_the_clock(), *known) + MARGIN


def plausible(floor: int) -> int:
    """One peer can run its own counter up. A value above this does not count for the others."""
    return max(floor, _by_the_clock()) + _FAR_AHEAD
