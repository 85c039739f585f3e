"""Runs a story's steps, and judges each by how it ended."""

from collections.abc import Callable
from dataclasses import dataclass

from meterseal._errors import MetersealError, Refused
from meterseal._recorder import Section, conclude
from meterseal.card import Card, open_card
from meterseal.keys import KeyService

METER = "000000001001"
METER_FACT = {"Meter": f"{METER}, meterseal's simulated reference meter"}


@dataclass(frozen=True)
class Step:
    title: str
    outcome: str
    """ "done", "refused" or "failed"."""
    detail: str
    reason: str | None
    expected_reason: str | None

    @property
    def ok(self) -> bool:
        return self.outcome != "failed" and self.reason == self.expected_reason


def require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise MetersealError(otherwise)


class Stage:
    def __init__(self, trace: Callable[[str], None] | None = None) -> None:
        self._trace = trace
        self.keys = KeyService.in_memory()

    def card(self, label: str, *, traced: bool = True) -> Card:
        trace = self._trace if traced else None
        return open_card("sim:", trace=(lambda line: trace(f"{label:5} {line}")) if trace else None)

    def step(self, title: str, action: Callable[[], str], refused_for: str | None = None) -> Step:
        step = self._run(title, action, refused_for)
        expected = f"refused: {refused_for}" if refused_for else "done"
        checks = [] if step.ok else [(title, expected, step.detail, False)]
        conclude(Section(title, "passed" if step.ok else "failed", step.detail, checks=checks))
        return step

    def _run(self, title: str, action: Callable[[], str], refused_for: str | None) -> Step:
        try:
            return Step(title, "done", action(), None, refused_for)
        except Refused as refusal:
            return Step(title, "refused", f"refused: {refusal}", refusal.reason, refused_for)
        except MetersealError as error:
            return Step(title, "failed", f"failed: {error}", None, refused_for)
