"""The common process: messages become the ten steps of table 20, with the data of table 21."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import IntEnum
from typing import Any

from meterseal._errors import InputError
from meterseal.charger import _frames, _tables
from meterseal.charger._message import Message, Protocol
from meterseal.charger._settings import Config
from meterseal.charger._values import Unscaled, code_of

RESEND_WINDOW = timedelta(minutes=10)
UNCHECKED = "the MAC is unchecked"

_Heard = tuple[Message, list[Message]]
"""A message, and its replies."""


class Step(IntEnum):
    POWER_ON = 1
    """Or a status report."""
    BOOTED = 2
    TARIFF = 3
    AUTHORISE = 4
    START = 5
    PROGRESS = 6
    FINISH = 7
    """Or its payment."""
    UNPLUG = 8
    SETTINGS = 9
    FAULT = 10


# Table 21. Every step also needs the charger's ID, which every frame has, and the time at which it was sent.
ESSENTIAL = {
    Step.POWER_ON: ("state",),
    Step.BOOTED: ("state",),
    Step.TARIFF: ("prices", "valid_from", "charge_type"),
    Step.AUTHORISE: ("card", "authorised"),
    Step.START: ("soc", "request_kind", "state"),
    Step.PROGRESS: ("energy_wh", "soc", "state", "started_at", "card"),
    Step.FINISH: ("soc", "state", "started_at", "ended_at", "card", "energy_wh", "cost_won", "payment", "approval"),
    Step.UNPLUG: ("state",),
    Step.SETTINGS: ("state", "setting"),
    Step.FAULT: ("state", "fault"),
}
_ALSO = {
    Step.POWER_ON: ("power_on",),
    Step.START: ("card", "started_at", "energy_wh", "payment"),
    Step.PROGRESS: ("cost_won",),
    Step.FINISH: ("end_reason", "payment_only"),
    Step.UNPLUG: ("started_at",),
    Step.FAULT: ("fault_name", "cleared"),
}
DATA_NAMES = tuple(
    dict.fromkeys(["outlet", *(name for step in Step for name in ESSENTIAL[step] + _ALSO.get(step, ()))])
)

_COMMANDS = {
    Step.POWER_ON: "b1 GLOB_INIT_START GLOB_STAT_PING power-on status",
    Step.BOOTED: "PAYM_STAT_INFO",
    Step.TARIFF: "j1 G1 INFO_CHARGEUCOST_REQ current-tariff tariff",
    Step.AUTHORISE: "a1 EV_MEMB_CERT authorise",
    Step.START: "d1 start",
    Step.PROGRESS: "e1 progress",
    Step.FINISH: "f1 EV_CHARGE_END GLOB_CARD_APRV finish payment",
    Step.UNPLUG: "g1 awaiting-connector",
    Step.SETTINGS: "C1 I1 L1 T1 GLOB_CHARGE_CTL GLOB_CP_CONFIG set-time reset",
    Step.FAULT: "c1 GLOB_FAULT_EVENT alarm",
}
STEP_OF = {command: step for step, commands in _COMMANDS.items() for command in commands.split()}
_KEPCO_STATE_STEPS = {
    **dict.fromkeys(range(7), Step.POWER_ON),
    **dict.fromkeys((7, 8, 9, 10), Step.PROGRESS),
    11: Step.UNPLUG,
    **dict.fromkeys((16, 17, 18), Step.SETTINGS),
    **dict.fromkeys(range(19, 26), Step.FAULT),
}


@dataclass(frozen=True)
class Event:
    """One step, as one charger took it."""

    protocol: Protocol
    charger: str
    step: Step
    sent_at: datetime | None
    data: Mapping[str, Any] = field(repr=False)
    missing: tuple[str, ...]
    """What table 21 calls essential for the step, and the charger did not send."""
    problems: tuple[str, ...]


def mode_names(mode: int) -> str:
    return ", ".join(_tables.MODES.get(bit, f"bit {bit}") for bit in range(mode.bit_length()) if mode >> bit & 1)


def events(exchanges: Iterable[tuple[bytes, Sequence[bytes]]], config: Config) -> list[Event]:
    """One charger's steps in the order of its clock, from its frames and their replies in the order of arrival."""
    found: list[tuple[tuple[float, int], Event]] = []
    place = (0.0, 0)
    for message, replies in _once(exchanges, config):
        if event := _event(message, replies):
            place = (event.sent_at.timestamp(), event.step) if event.sent_at else place
            found.append((place, event))
    return [event for _, event in sorted(found, key=lambda pair: pair[0])]


def _once(exchanges: Iterable[tuple[bytes, Sequence[bytes]]], config: Config) -> list[_Heard]:
    """A resent message has its first ID and data. It may have a new time, a new address, or an i1 around it."""
    kept: list[_Heard] = []
    # By ID and data; and then by time, or by the run of the charger, since each run counts from zero again.
    by_time: dict[tuple[object, datetime | None], _Heard] = {}
    in_this_run: dict[object, _Heard] = {}
    for frame, answers in exchanges:
        message, replies = _frames.parse(frame, config), [_frames.parse(answer, config) for answer in answers]
        if "carried" in message.fields:
            frame, message, replies = *_carried(frame, message, config), []
        if message.is_reply:
            continue
        key, now = (message.command, message.id, _frames.payload(frame)), message.sent_at
        original, recent = by_time.get((key, now)), in_this_run.get(key)
        if not original and _is_power_on(message):
            in_this_run.clear()
        elif not original and recent and now and recent[0].sent_at and abs(now - recent[0].sent_at) <= RESEND_WINDOW:
            original = recent
        if original:
            original[1].extend(replies)
        else:
            kept.append((message, replies))
        by_time[key, now] = in_this_run[key] = original or kept[-1]
    return kept


def _is_power_on(message: Message) -> bool:
    is_alarm = message.protocol != "kepco" and message.fields.get("alarm") == _tables.POWER_ON
    return is_alarm or message.command in ("GLOB_INIT_START", "power-on")


def _carried(frame: bytes, wrapper: Message, config: Config) -> tuple[bytes, Message]:
    try:
        inner = _frames.parse(wrapper.fields["carried"], config)
    except InputError:
        return frame, wrapper
    sound = inner.check == "passed" and (inner.protocol, inner.charger) == (wrapper.protocol, wrapper.charger)
    return (wrapper.fields["carried"], inner) if sound else (frame, wrapper)


def carries_a_message(frame: bytes, message: Message, config: Config) -> bool:
    return "carried" in message.fields and _carried(frame, message, config)[1] is not message


def _step(message: Message) -> Step | None:
    fields, step = message.fields, STEP_OF.get(message.command)
    if fields.get("charge_type") == "V2G" and step is not Step.TARIFF:
        return None
    if message.command == "EV_CHARGE_STAT":
        if "state" not in fields:
            return Step.POWER_ON
        begins = fields.get("energy_wh") == 0 or ("started_at" in fields and fields["started_at"] == message.sent_at)
        if fields["state"] == "charging" and begins:
            return Step.START
        return _KEPCO_STATE_STEPS.get(code_of(_tables.KEPCO_STATES, fields["state"], "state"))
    if step is Step.FAULT and message.protocol != "kepco":
        special = {_tables.POWER_ON: Step.POWER_ON, _tables.SELF_TEST_PASSED: Step.BOOTED}
        return (special | dict.fromkeys(_tables.ROUTINE_ALARMS)).get(fields.get("alarm", ""), step)
    return step


def _event(message: Message, replies: list[Message]) -> Event | None:
    if (step := _step(message)) is None:
        return None
    problems = [problem for part in (message, *replies) for problem in part.problems]
    if len({reply.fields.get("authorised") for reply in replies}) > 1:
        problems.append("it was resent and got another answer; this is the last")
    # Only the operator's word counts for an authorisation, whatever the request says of itself.
    asked = {name: value for name, value in message.fields.items() if name != "authorised"}
    known = _derive(replace(message, fields={**(replies[-1].fields if replies else {}), **asked}), step)
    data = {}
    for name in ("outlet", *ESSENTIAL[step], *_ALSO.get(step, ())):
        value = known.get(name)
        if isinstance(value[0] if isinstance(value, tuple) else value, Unscaled):
            problems.append(f"the unit of {name} is not set under [{message.protocol}]")
        elif value is not None:
            data[name] = value
    essential = ("approval",) if data.get("payment_only") else ESSENTIAL[step]
    missing = ("sent_at",) * (not message.sent_at) + tuple(name for name in essential if name not in data)
    problems += [UNCHECKED] * (message.check == "unchecked")
    return Event(
        message.protocol, message.charger, step, message.sent_at, data, missing, tuple(dict.fromkeys(problems))
    )


def _derive(message: Message, step: Step) -> dict[str, Any]:
    """The message's fields, and what follows from them without any assumption."""
    known, command = dict(message.fields), message.command
    if "mode" in known:
        known["state"] = mode_names(known["mode"]) or None
    if _is_power_on(message):
        known["power_on"] = True
    elif step is Step.TARIFF:
        known.setdefault("charge_type", known.get("charger_type"))
    elif step is Step.AUTHORISE and known.get("result") == "refused":
        known["authorised"] = False
    elif command in ("GLOB_CARD_APRV", "payment"):
        return {name: known.get(name) for name in ("outlet", "started_at", "approval")} | {"payment_only": True}
    elif step is Step.FINISH and "started_at" in known and "duration" in known:
        known.setdefault("ended_at", known["started_at"] + timedelta(seconds=known["duration"]))
    elif command == "C1":
        known["setting"] = f"mode: {mode_names(known['new_mode'])}" if "new_mode" in known else None
    elif command == "EV_CHARGE_STAT":
        known |= {"setting": known.get("state"), "fault": known.get("state")}
    elif step is Step.SETTINGS and command != "GLOB_CHARGE_CTL":
        known.setdefault("setting", _tables.INSTRUCTIONS.get(command, command))
    elif step is Step.FAULT and "alarm" in known:
        names = _tables.KEPCO_ERRORS if message.protocol == "kepco" else _tables.ALARMS
        cleared = "cleared_at" in known or known.get("alarm_state") == "cleared"
        known |= {"fault": known["alarm"], "fault_name": names.get(known["alarm"]), "cleared": cleared or None}
    return known
