"""Messages and configurations that the chargers' tests share."""

from datetime import datetime, timedelta
from pathlib import Path

from meterseal.charger import Message, _answers, _sessions, _steps, build, parse
from meterseal.charger._config import parse_config
from meterseal.charger._example import CARD, EXAMPLE_CONFIG
from meterseal.charger._message import KOREA
from meterseal.charger._simulator import Charge, SimulatedCharger

CHARGER = "1100000101"
NOON = datetime(2026, 3, 2, 12, 0, tzinfo=KOREA)
CONFIG = parse_config(EXAMPLE_CONFIG, Path())
PROTOCOLS = ("ministry", "kepco", "gs")
STATUS = {"ministry": "b1", "kepco": "GLOB_STAT_PING", "gs": "status"}


def configured(*changes, more="", folder=Path()):
    text = EXAMPLE_CONFIG
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    return parse_config(text + more, folder)


def at(seconds):
    return NOON + timedelta(seconds=seconds)


def frame(protocol, command, id=1, time=NOON, *, charger=CHARGER, reply=False, config=CONFIG, **fields):
    return build(Message(protocol, charger, command, id, time, fields, reply), config)


def status(protocol, id=1, charger=CHARGER):
    return frame(protocol, STATUS[protocol], id, charger=charger, mode=5, updated_at=NOON, state="waiting")


def answered(raw, config=CONFIG):
    return parse(_answers.answer(raw, parse(raw, config), config, NOON), config)


def played(protocol, config=CONFIG, charge=None):
    """A whole charge without a socket: power on, boot, tariff, authorise, start, 6 x progress, finish, unplug."""
    exchanges = []

    def ask(message):
        raw = build(message, config)
        reply = _answers.answer(raw, parse(raw, config), config, message.sent_at)
        exchanges.append((raw, [reply]))
        return parse(reply, config)

    SimulatedCharger(protocol, CHARGER, config, ask).charge(charge or Charge(CARD, NOON))
    return exchanges


def stream(exchanges):
    return [raw for request, replies in exchanges for raw in (request, *replies)]


def events(*frames, config=CONFIG):
    return _steps.events([(raw, []) for raw in frames], config)


def sessions(exchanges, config=CONFIG):
    return _sessions.sessions(_steps.events(exchanges, config))
