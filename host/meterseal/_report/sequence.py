"""Verdicts, each with the sequence diagram of its messages."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby
from typing import Any

from meterseal._recorder import Message, Recorder, Section
from meterseal._report.page import Html, badge, definitions, page, table, tag
from meterseal.decode import Decoded, Decoder

Shown = tuple[str, Decoded]
"""A line as in `Message`, and what went over it."""

_LONGEST_VALUE = 800
_PARTIES = ("head-end", "meter", "chip", "card")
_LONGEST_LABEL = 60
_TELLING = ("verdict", "balance", "amount", "count", "release", "life_cycle", "meter_number", "customer")
_FRAMING = re.compile(
    "status|reason|meaning|likely_cause|reply_to|address|control|function|di|operation|error|item|value|data"
    "|directory|file|offset|length|transmission|interface|historical|signature|(.*_)?(mac|check)"
)
_RIGHT_CHECK = re.compile(r"right: made with (the public test key)?.*\((AES|SM4)\b")


def _value(value: Any) -> object:
    if isinstance(value, list | tuple):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        return definitions((str(name).replace("_", " "), _value(item)) for name, item in value.items())
    text = "none" if value is None else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]} … ({len(text):,} characters)"


def _leaves(fields: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        yield from _leaves(value) if isinstance(value, dict) else [(str(name), value)]


def _short(value: object) -> str:
    text = ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    most = 50 if " " in text else 16  # words need more room than hex does
    return text if len(text) <= most else f"{text[:most]}…"


def _carried(decoded: Decoded) -> str:
    """What a reply brought, where its summary does not say. The decoder has hidden the secrets in the fields."""
    if not decoded.is_reply:
        return ""
    value = dict(_leaves(decoded.fields)).get("value", "")
    unsaid = "" if str(value) in decoded.summary else _short(value)
    if decoded.protocol not in ("apdu", "atr", "dlt645"):  # their other fields are mostly envelopes
        return "" if ": " in decoded.summary else unsaid
    found = [*_leaves({name: value for name, value in decoded.fields.items() if not _FRAMING.fullmatch(name)})]
    found.sort(key=lambda field: field[0] not in _TELLING)
    parts = [f"{name.replace('_', ' ')} {_short(value)}" for name, value in found if value not in (None, "", [])]
    if item := f"{decoded.fields.get('item', '')} {unsaid}".strip():
        parts.insert(0, item)
    fit = sum(length <= _LONGEST_LABEL for length in accumulate(len(part) + 2 for part in parts)) or 1
    return ", ".join(parts[:fit] + ["…"] * (fit < len(parts))) or _short(decoded.fields.get("data", ""))


def _row(heading: Iterable[object], inside: Sequence[Html], classes: str, opened: bool = False) -> Html:
    """It opens only if there is something inside."""
    if not any(inside):
        return tag("div", tag("div", *heading, classes="row"), classes=classes)
    return tag("details", tag("summary", *heading, classes="row"), *inside, classes=classes, opened=opened)


def _message(line: str, decoded: Decoded) -> Html:
    carried = _carried(decoded)
    heading = decoded.summary, carried and tag("span", " · ", tag("b", carried))
    problems = (tag("p", problem, classes="failed") for problem in decoded.problems)
    body = tag("div", *problems, _value(decoded.fields), tag("code", _value(decoded.hex), classes="note"))
    classes = f"message {line} {'reply left' if decoded.is_reply else 'right'}{'' if decoded.valid else ' invalid'}"
    return _row(heading, [body] if decoded.problems or decoded.fields or decoded.hex else [], classes)


def _hint(rows: Iterable[Html]) -> Html:
    opens = any("<details" in row for row in rows)
    return tag("p", "Click a row or an arrow marked ▸ to open it.", classes="note hint") if opens else Html()


def _is_bulk(shown: Shown) -> bool:
    return shown[0] == "head-end" and shown[1].valid and len(shown[1].hex) > 2000


def diagram(messages: Iterable[Shown]) -> Html:
    """Of a run of image blocks, only the first two are drawn."""
    rows, lanes = [], {"meter"}
    for bulk, group in groupby(messages, _is_bulk):
        run = list(group)
        lanes.update(line for line, _ in run)
        drawn = run[:2] if bulk else run
        rows += [_message(*shown) for shown in drawn]
        if len(drawn) < len(run):
            rows.append(tag("p", f"{len(run) - len(drawn)} more long frames like these, all valid", classes="note"))
    parties = tag("div", *(tag("b", party) for party in _PARTIES if party in lanes), classes="parties")
    classes = f"diagram lanes-{len(lanes)}" + "".join(f" with-{party}" for party in sorted(lanes - {"meter"}))
    return tag("div", parties, *rows, classes=classes) if rows else Html()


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
    steps = table(("", "Step", "Expected", "Came"), rows) if rows else Html()
    inside = steps, diagram(_explain(section.messages, decoder))
    return _row((badge(section.outcome), tag("b", section.title), *notes), inside, "section", failed or alone)


def run_report(title: str, recorder: Recorder, decoder: Decoder) -> bytes:
    sections = recorder.sections
    counts = Counter(section.outcome for section in sections)
    verdicts = [badge(outcome, f"{count} {outcome}") for outcome, count in counts.items()]
    rows = [_section(section, decoder, len(sections) == 1) for section in sections]
    return page(title, recorder.facts, verdicts, _hint(rows), *rows)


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

    def _facts(self) -> dict[str, str]:
        """Only what the frames that are drawn prove."""
        seen: dict[str, set[str]] = {
            "Meter address": set(),
            "ESAM cipher": set(),
            "ESAM keys": set(),
            "DLMS suite": set(),
        }
        for each in self._kept:
            if each.valid and each.is_reply and each.protocol == "dlt645":
                seen["Meter address"].add(each.fields["address"])
            for name, value in _leaves(each.fields):
                if name.endswith("_check") and (right := _RIGHT_CHECK.match(str(value))):
                    seen["ESAM cipher"].add(right[2])
                    seen["ESAM keys"].add("public test keys" if right[1] else "production keys")
                elif name == "suite" and each.valid and each.protocol in ("hdlc", "wrapper", "xdlms"):
                    seen["DLMS suite"].add(str(value))
        return {name: "; ".join(sorted(found)[:8] + ["…"] * (len(found) > 8)) for name, found in seen.items()}

    def html(self, title: str, facts: dict[str, str]) -> bytes:
        verdicts = [badge("passed", f"{self._valid:,} valid")] + [badge("failed", f"{self._invalid:,} invalid")] * bool(
            self._invalid
        )
        left_out = self._valid + self._invalid - len(self._kept)
        note = f"{left_out:,} more frames are not drawn; --json has them all." if left_out else ""
        shown = (("chip" if each.protocol in ("apdu", "atr") else "head-end", each) for each in self._kept)
        drawn = diagram(shown)
        return page(title, facts | self._facts(), verdicts, _hint([drawn]), drawn, tag("p", note, classes="note"))
