"""Where invocation counters go on after a loss.

Ordinary use stays below four counters a second since 2026, which lasts until 2060. So the clock gives a floor that
needs no memory. What is remembered counts too, and a margin on top covers what was used since a jump.
"""

import hashlib
import logging
import os
import secrets
import time
from contextlib import suppress

from meterseal import _files
from meterseal._errors import MetersealError
from meterseal._witness import Witness

FLOOR_NAME = "floor after a loss"
"""The `seen` value that no counter starts below."""
MARGIN = 1 << 23
_EPOCH, _PER_SECOND = 1_767_225_600, 4
_FAR_AHEAD = 1 << 30

_log = logging.getLogger("meterseal.counters")


def _by_the_clock() -> int:
    return max(int(time.time()) - _EPOCH, 0) * _PER_SECOND


def after_loss(store: str, *known: int) -> int:
    """`store` names the counters' place. Its last floor is kept in the user's state folder, which outlives a home."""
    import platformdirs

    folder = platformdirs.user_state_path("meterseal-floors", appauthor=False)
    kept = Witness(folder / hashlib.sha256(os.fsencode(store)).hexdigest()[:32])
    # If all memory of an earlier jump is gone too, chance still keeps two jumps apart, nearly always.
    floor = max(_by_the_clock(), kept.read().highest, *known) + MARGIN + secrets.randbelow(MARGIN)
    with suppress(MetersealError):
        _files.make_folder(folder)
        kept.write(0, floor)
    _log.warning("the invocation counters of %s were lost or copied, and have jumped ahead; make a new backup", store)
    return floor


def plausible(floor: int) -> int:
    """One peer can run its own counter up. A value above this does not count for the others."""
    return max(floor, _by_the_clock()) + _FAR_AHEAD
