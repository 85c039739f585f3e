"""Steps 4 to 8 become charging sessions. A step joins a session only if nothing that both state differs."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from meterseal.charger._message import Protocol
from meterseal.charger._steps import Event, Step

START_TOLERANCE = timedelta(minutes=2)
"""A start message names no start time, and is sent about then."""
AUTHORISATION_LASTS = timedelta(minutes=30)

_STEPS = (Step.AUTHORISE, Step.START, Step.PROGRESS, Step.FINISH, Step.UNPLUG)
_LOOK_BACK = 16


@dataclass(frozen=True)
class Session:
    """None means that the charger did not say, and `missing` names it."""

    protocol: Protocol
    charger: str
    card: str | None = field(repr=False)
    authorised: bool | None
    started_at: datetime | None
    ended_at: datetime | None
    request_kind: str | None
    start_soc: Decimal | None
    end_soc: Decimal | None
    energy_wh: Decimal | None
    cost_won: Decimal | None
    payment: str | None
    approval: str | None
    end_reason: str | None
    missing: tuple[str, ...]
    problems: tuple[str, ...]
    events: tuple[Event, ...] = field(repr=False)


COLUMNS = tuple(column.name for column in fields(Session) if column.name != "events")


class _Open:
    """A session that is being put together."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self.stated: dict[str, Any] = {}
        self.first: dict[Step, Event] = {}
        self.energy = Decimal(0)

    def add(self, event: Event) -> None:
        self.events.append(event)
        self.stated = {name: event.data[name] for name in ("card", "outlet", "started_at") if name in event.data} | (
            self.stated
        )
        self.energy = event.data.get("energy_wh", self.energy)
        if "payment_only" not in event.data:
            self.first.setdefault(event.step, event)

    def takes(self, event: Event) -> bool:
        data = event.data
        if any(name in data and data[name] != value for name, value in self.stated.items()):
            return False
        if "started_at" in data and "started_at" in self.stated:
            return True
        if event.step is Step.START or Step.UNPLUG in self.first:
            return False
        if "started_at" in data:
            earliest = next(known for known in self.events if known.step is not Step.AUTHORISE)
            if earliest.sent_at:
                late = data["started_at"] - earliest.sent_at
                return bool((abs(late) if earliest.step is Step.START else late) <= START_TOLERANCE)
        if event.step is Step.UNPLUG or "payment_only" in data:
            return True
        if Step.FINISH in self.first:
            finish = self.first[Step.FINISH].data
            return data == finish if event.step is Step.FINISH else data.get("energy_wh") == finish.get("energy_wh")
        return bool(data.get("energy_wh", self.energy) >= self.energy)


def sessions(events: Iterable[Event]) -> list[Session]:
    """From one charger's events, in order."""
    found: list[_Open] = []
    asked: dict[str | None, Event] = {}
    for event in events:
        if event.step is Step.AUTHORISE:
            asked[event.data.get("card")] = event
        elif event.step in _STEPS:
            session = next((known for known in reversed(found[-_LOOK_BACK:]) if known.takes(event)), None)
            if not session:
                if "payment_only" in event.data or (event.step is Step.UNPLUG and "started_at" not in event.data):
                    continue  # neither shows that anything was charged
                found.append(session := _Open())
                if "card" in event.data and _leads_to(asked.get(event.data["card"]), event):
                    session.add(asked.pop(event.data["card"]))
            session.add(event)
    return [_close(session) for session in found]


def _leads_to(authorisation: Event | None, first: Event) -> bool:
    start = first.data.get("started_at", first.sent_at)
    if not authorisation or not authorisation.sent_at or not start:
        return authorisation is not None
    return bool(-START_TOLERANCE <= start - authorisation.sent_at <= AUTHORISATION_LASTS)


def _close(session: _Open) -> Session:
    def of(step: Step, name: str) -> Any:
        return session.first[step].data.get(name) if step in session.first else None

    events, start = session.events, session.first.get(Step.START)
    values = {
        "card": session.stated.get("card"),
        "authorised": of(Step.AUTHORISE, "authorised"),
        "started_at": session.stated.get("started_at", start and start.sent_at),
        "ended_at": of(Step.FINISH, "ended_at"),
        "request_kind": of(Step.START, "request_kind"),
        "start_soc": of(Step.START, "soc"),
        "end_soc": of(Step.FINISH, "soc"),
        "energy_wh": of(Step.FINISH, "energy_wh"),
        "cost_won": of(Step.FINISH, "cost_won"),
        "payment": of(Step.FINISH, "payment"),
        "approval": next((event.data["approval"] for event in reversed(events) if "approval" in event.data), None),
        "end_reason": of(Step.FINISH, "end_reason"),
    }
    missing = [f"step {step:d}" for step in _STEPS if step not in session.first]
    missing += [name for name, value in values.items() if value is None]
    problems = [problem for event in events for problem in event.problems]
    finishes = [event for event in events if event.step is Step.FINISH and "payment_only" not in event.data]
    if len({(event.data.get("energy_wh"), event.data.get("cost_won")) for event in finishes}) > 1:
        problems.append("it was finished again with another energy or cost; this is the first")
    if values["authorised"] is False:
        problems.append("it charged although its card was denied")
    if values["started_at"] and values["ended_at"] and values["ended_at"] < values["started_at"]:
        problems.append("it ends before it starts")
    return Session(
        events[0].protocol,
        events[0].charger,
        **values,
        missing=tuple(missing),
        problems=tuple(dict.fromkeys(problems)),
        events=tuple(events),
    )
