"""What a rollout is made of."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from meterseal import _typed
from meterseal._errors import InputError
from meterseal.dlms import Security
from meterseal.headend import Options

State = Literal["running", "paused", "halted", "done", "cancelled"]
Outcome = Literal["waiting", "updated", "already-installed", "refused", "unreachable"]
LARGEST_WAVE = 10_000
MOST_ATTEMPTS = 20


def is_name(value: object) -> bool:
    """Of a rollout or a worker."""
    return isinstance(value, str) and bool(re.fullmatch(r"\w[\w.-]{0,63}", value))


def is_count(value: object, largest: int = 2**31 - 2) -> bool:
    """By default, one more still fits a column."""
    return isinstance(value, int) and 0 <= value <= largest


def is_meter_key(value: object) -> bool:
    """Whether it finds its row again. Whether it is a meter's number shows in the attempt."""
    return isinstance(value, str) and 0 < len(value) <= 64 and value.isprintable() and "\ufffd" not in value


@dataclass(frozen=True)
class Target:
    meter_number: str
    line: str
    gateway: str
    """Meters with the same gateway share its limit."""
    address: int = 0x7F
    """On HDLC. 0x7F means any."""

    def __post_init__(self) -> None:
        if not isinstance(self.meter_number, str):
            object.__setattr__(self, "meter_number", _typed.number(self.meter_number, "meter number"))


@dataclass(frozen=True, kw_only=True)
class Plan:
    canary: int = 5
    """How many meters, from the top of the list, go first. Each wave after them is four times the one before."""
    failure_rate: float = 0.1
    """The rollout halts when more than this share of a wave is refused or unreachable."""
    concurrency: int = 32
    per_gateway: int = 4
    per_worker: int = 128
    attempts: int = 4
    backoff: float = 30
    """Seconds before the second attempt. It doubles for each after that."""
    mode: Literal["plain", "ciphered", "signed"] = "signed"
    transport: Literal["hdlc", "wrapper"] = "hdlc"
    stop_and_wait: bool = False
    bit_rate: int = 9600
    timeout: float = 3

    def __post_init__(self) -> None:
        if not 1 <= self.canary <= LARGEST_WAVE:
            raise InputError(f"the canary group has 1 to {LARGEST_WAVE:,} meters")
        if not 0 <= self.failure_rate <= 1:
            raise InputError("the failure rate is a share from 0 to 1")
        if not all(1 <= limit <= LARGEST_WAVE for limit in (self.concurrency, self.per_gateway, self.per_worker)):
            raise InputError(f"the limits on meters at once are 1 to {LARGEST_WAVE:,}")
        if not (1 <= self.attempts <= MOST_ATTEMPTS and 0 <= self.backoff <= 86400):
            raise InputError("the attempts are 1 to 20, and the back-off is at most a day")
        if self.transport not in ("hdlc", "wrapper"):
            raise InputError("the transport is hdlc or wrapper")
        self._update_options(0x7F)

    def _update_options(self, address: int) -> Options:
        return Options(
            security=Security(mode=self.mode),
            transport=self.transport,
            physical=address,
            stream=not self.stop_and_wait,
            window=1 if self.stop_and_wait else 7,
            bit_rate=self.bit_rate,
            timeout=self.timeout,
            attempts=1,
        )

    def _waves(self) -> Iterator[int]:
        """The wave of each meter in turn. The canary group is wave 0."""
        wave, size = 0, self.canary
        while True:
            yield from [wave] * size
            wave, size = wave + 1, min(4 * size, LARGEST_WAVE)


@dataclass(frozen=True)
class MeterResult:
    meter_number: str
    gateway: str
    wave: int
    outcome: Outcome
    attempts: int
    reason: str
    """For a failure, the `Refused.reason`, or "link"."""
    message: str


@dataclass(frozen=True)
class Status:
    name: str
    release: int
    state: State
    why_halted: str
    counts: dict[Outcome, int]

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    @property
    def succeeded(self) -> int:
        return self.counts["updated"] + self.counts["already-installed"]
