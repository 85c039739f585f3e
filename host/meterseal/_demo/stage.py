"""Runs a story's steps, and judges each by how it ended."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from meterseal._errors import MetersealError, Refused
from meterseal._link import Link, LocalLink, Session
from meterseal._recorder import Recorder, Section
from meterseal.card import Card, open_card
from meterseal.card._names import Trace
from meterseal.keys import KeyService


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
    def __init__(self, trace: Trace | None = None, recorder: Recorder | None = None) -> None:
        self._trace = trace
        self._recorder = recorder
        self.keys = KeyService.in_memory()

    def at_meter(self, card: Card, line: Literal["chip", "card"]) -> Card:
        """A report shows what the meter says to a card, and not what the office does."""
        return self._recorder.card(card, line) if self._recorder else card

    def line(self, session: Session) -> Link:
        return LocalLink(self._recorder.session(session) if self._recorder else session)

    def card(self, label: str, *, traced: bool = True) -> Card:
        trace = self._trace if traced else None
        return open_card("sim:", trace=(lambda line: trace(f"{label:5} {line}")) if trace else None)

    def step(self, title: str, action: Callable[[], str], refused_for: str | None = None) -> Step:
        step = self._run(title, action, refused_for)
        if self._recorder:
            expected = f"refused: {refused_for}" if refused_for else "done"
            checks = [] if step.ok else [(title, expected, step.detail, False)]
            self._recorder.conclude(Section(title, "passed" if step.ok else "failed", step.detail, checks=checks))
        return step

    def _run(self, title: str, action: Callable[[], str], refused_for: str | None) -> Step:
        try:
            return Step(title, "done", action(), None, refused_for)
        except Refused as refusal:
            return Step(title, "refused", f"refused: {refusal}", refusal.reason, refused_for)
        except MetersealError as error:
            return Step(title, "failed", f"failed: {error}", None, refused_for)
