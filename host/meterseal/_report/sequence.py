"""Verdicts, each with the sequence diagram of its messages."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from meterseal._recorder import Message, Section
from meterseal._report.page import Html, badge, page, table, tag
from meterseal.decode import Decoded, Decoder

Shown = tuple[str, Decoded]
"""A line as in `Message`, and what went over it."""

_LONGEST_VALUE = 800
_PARTIES = ("head-end", "meter", "chip", "card")


def _value(value: Any) -> object:
    if isinstance(value, list | tuple):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        rows = ((tag("dt", str(name).replace("_", " ")), tag("dd", _value(item))) for name, item in value.items())
        return tag("dl", *(cell for row in rows for cell in row))
    text = "none" if value is None else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]} … ({len(text):,} characters)"


def _message(line: str, decoded: Decoded) -> Html:
    heading = tag("summary", decoded.summary, classes="" if decoded.valid else "failed")
    problems = (tag("p", problem, classes="failed") for problem in decoded.problems)
    body = tag("div", *problems, _value(decoded.fields), tag("code", _value(decoded.hex), classes="note"))
    return tag("details", heading, body, classes=f"message {line} {'reply left' if decoded.is_reply else 'right'}")


def _is_bulk(shown: Shown) -> bool:
    return shown[0] == "head-end" and shown[1].valid and len(shown[1].hex) > 2000


def diagram(messages: Iterable[Shown]) -> Html:
    """Of a run of image blocks, only the first two are drawn."""
    rows = []
    for bulk, group in groupby(messages, _is_bulk):
        run = list(group)
        drawn = run[:2] if bulk else run
        rows += [_message(*shown) for shown in drawn]
        if len(drawn) < len(run):
            rows.append(tag("p", f"{len(run) - len(drawn)} more long frames like these, all valid", classes="note"))
    parties = tag("div", *(tag("b", party) for party in _PARTIES), classes="parties")
    return tag("div", parties, *rows, classes="diagram") if rows else Html()


def _explain(messages: Iterable[Message], decoder: Decoder) -> Iterator[Shown]:
    for message in messages:
        line = f"{message.line} {message.source}"
        if message.protocol:
            yield message.line, decoder.explain(message.protocol, message.raw, line=line)
        else:
            yield from (
                (message.line, each) for each in decoder.feed(message.raw, is_reply=message.is_reply, line=line)
            )
    yield from (("head-end", each) for each in decoder.flush())


def _section(section: Section, decoder: Decoder, alone: bool) -> Html:
    failed = section.outcome == "failed"
    clause = f"clause {section.clause}" if section.clause else ""
    notes = (tag("span", text, classes="note") for text in (clause, section.detail) if text)
    rows = [(badge("passed" if ok else "failed"), step, expected, got) for step, expected, got, ok in section.checks]
    return tag(
        "details",
        tag("summary", badge(section.outcome), tag("b", section.title), *notes),
        table(("", "Step", "Expected", "Came"), rows) if rows else "",
        diagram(_explain(section.messages, decoder)),
        classes="section",
        opened=failed or alone,
    )


def run_report(title: str, sections: list[Section], decoder: Decoder) -> bytes:
    counts = Counter(section.outcome for section in sections)
    verdicts = [badge(outcome, f"{count} {outcome}") for outcome, count in counts.items()]
    return page(title, verdicts, *(_section(section, decoder, len(sections) == 1) for section in sections))


class DecodeReport:
    """Collects the first frames of a log, and the first invalid ones after them, so that its size is bounded."""

    MOST = 2000

    def __init__(self) -> None:
        self._kept: list[Decoded] = []
        self._valid = self._invalid = 0

    def add(self, decoded: Decoded) -> None:
        self._valid += decoded.valid
        self._invalid += not decoded.valid
        if len(self._kept) < self.MOST * (1 if decoded.valid else 2):
            self._kept.append(decoded)

    def html(self, title: str) -> bytes:
        verdicts = [badge("passed", f"{self._valid:,} valid")] + [badge("failed", f"{self._invalid:,} invalid")] * bool(
            self._invalid
        )
        left_out = self._valid + self._invalid - len(self._kept)
        note = f"{left_out:,} more frames are not drawn; --json has them all." if left_out else ""
        shown = (("chip" if each.protocol in ("apdu", "atr") else "head-end", each) for each in self._kept)
        return page(title, verdicts, diagram(shown), tag("p", note, classes="note"))
