"""Keeps what goes over the lines during a run, in sections with verdicts, for a report.

It keeps raw bytes, in memory only. The decoder leaves out the secrets when it explains them.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal

from meterseal.card import Card
from meterseal.link import Link

Outcome = Literal["passed", "failed", "skipped"]


@dataclass(frozen=True)
class Message:
    line: str
    """Whom the meter talks to: "head-end", "chip" or "card"."""
    is_reply: bool
    protocol: str
    """A protocol of the decoder, or "" for bytes on the head-end's line, which it has to frame first."""
    raw: bytes
    source: int = 0
    """Tells two chips apart."""


@dataclass
class Section:
    title: str
    outcome: Outcome
    detail: str = ""
    clause: str = ""
    checks: Sequence[tuple[str, str, str, bool]] = ()
    """Step, expected, got, and whether they agree."""
    messages: list[Message] = field(default_factory=list)


class Recorder:
    def __init__(self) -> None:
        self.sections: list[Section] = []
        self.facts: dict[str, str] = {}
        self._messages: list[Message] = []

    def note(self, message: Message) -> None:
        if message.raw:
            self._messages.append(message)

    def conclude(self, section: Section) -> None:
        """All that was noted since the last section belongs to this one."""
        section.messages, self._messages = self._messages, []
        self.sections.append(section)


_active: ContextVar[Recorder | None] = ContextVar("recorder", default=None)


@contextmanager
def recording() -> Iterator[Recorder]:
    """Within it, `tap_card` and `tap_link` record. Like logging, that needs no parameter in the public API."""
    token = _active.set(recorder := Recorder())
    try:
        yield recorder
    finally:
        _active.reset(token)


def conclude(section: Section) -> None:
    if recorder := _active.get():
        recorder.conclude(section)


def facts() -> dict[str, str]:
    """For the report's header. Whoever knows something about the run adds it."""
    recorder = _active.get()
    return recorder.facts if recorder else {}


def tap_card(card: Card, line: Literal["chip", "card"]) -> Card:
    recorder = _active.get()
    return _RecordedCard(card, line, recorder) if recorder else card


def tap_link(link: Link) -> Link:
    recorder = _active.get()
    return _RecordedLink(link, recorder) if recorder else link


class _RecordedCard(Card):
    def __init__(self, card: Card, line: str, recorder: Recorder) -> None:
        self._card, self._line, self._recorder = card, line, recorder
        self.protocol = card.protocol

    def _note(self, is_reply: bool, protocol: str, raw: bytes) -> bytes:
        self._recorder.note(Message(self._line, is_reply, protocol, raw, id(self._card)))
        return raw

    def reset(self) -> bytes:
        return self._note(True, "atr", self._card.reset())

    def transmit(self, command: bytes) -> bytes:
        return self._note(True, "apdu-reply", self._card.transmit(self._note(False, "apdu", command)))


class _RecordedLink(Link):
    def __init__(self, link: Link, recorder: Recorder) -> None:
        self._link, self._recorder = link, recorder

    def send(self, data: bytes) -> None:
        self._recorder.note(Message("head-end", False, "", data))
        self._link.send(data)

    def receive(self, timeout: float) -> bytes:
        data = self._link.receive(timeout)
        self._recorder.note(Message("head-end", True, "", data))
        return data
