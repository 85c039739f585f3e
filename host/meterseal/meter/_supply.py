"""The relay, the alarms, and the energy that flows while the relay is closed."""

from meterseal._errors import Refused
from meterseal.dlt645 import Control
from meterseal.meter import _pricing, _purse
from meterseal.meter._core import Core
from meterseal.meter._defaults import CLOSING_LIMIT, OVERDRAFT_LIMIT


def _watch_credit(core: Core) -> int | None:
    """Returns how many fen may be used before the meter itself cuts the supply, or None if it never does."""
    if core.state.kind == "remote":
        return None
    service, credit, alarm2 = core.state.service, _purse.credit(core), core.parameters.alarm2
    floor = -core.item(OVERDRAFT_LIMIT)
    if credit <= floor:
        service.exhausted = True
    elif credit > core.item(CLOSING_LIMIT):
        service.exhausted = False
    if credit > alarm2:
        service.alarm2_answered = False
    # An opening card that was pulled early has brought credit, but perhaps no prices.
    if service.exhausted or (not service.opened and service.unfinished.keys() & {"user", "remote"}):
        return 0
    return max(credit - alarm2, 0) if alarm2 and not service.alarm2_answered else int(credit - floor)


def _allowance(core: Core) -> int | None:
    """Keep-power comes first, then the master's trip (7.1.8), then the balance. Under public keys, none counts."""
    own = _watch_credit(core)
    if core.is_restored:
        return 0
    if core.state.keep_power:
        return None
    return 0 if core.state.remote_trip or core.state.service.relay_test else own


def is_on(core: Core) -> bool:
    return _allowance(core) != 0


def is_alarming(core: Core) -> bool:
    threshold = core.state.kind == "local" and max(core.parameters.alarm1, core.parameters.alarm2)
    return core.state.remote_alarm or bool(threshold and _purse.credit(core) <= threshold)


def answer_alarm2(core: Core) -> None:
    """3.17.10: the customer's card brings the supply back."""
    core.state.service.alarm2_answered = _purse.credit(core) <= core.parameters.alarm2


def command(core: Core, action: Control) -> None:
    state = core.state
    if action is Control.TRIP and state.keep_power:
        raise Refused("the meter is told to keep the power on", "keep-power")
    if action in (Control.TRIP, Control.ALLOW_CLOSE):
        state.remote_trip = action is Control.TRIP
    elif action in (Control.ALARM, Control.ALARM_OFF):
        state.remote_alarm = action is Control.ALARM
    else:
        state.keep_power = action is Control.KEEP_POWER


def consume(core: Core, wanted: int) -> int:
    """Deliver energy until the relay opens, at one price for each stretch. Returns the Wh delivered."""
    service, now = core.state.service, core.now()
    vars(core).pop("is_restored", None)
    tariff = _pricing.tariff(core, now)
    ratio = core.parameters.ct_ratio * core.parameters.pt_ratio or 1
    delivered = 0
    while delivered < wanted and (allowance := _allowance(core)) != 0:
        price, step_left = _pricing.price(core, now, tariff) if core.state.kind == "local" else (0, None)
        stretch = wanted - delivered
        if step_left is not None:
            stretch = min(stretch, -(-step_left // ratio))
        if allowance is not None and price:
            budget = allowance * _purse.PER_FEN - service.charged % _purse.PER_FEN
            stretch = min(stretch, -(-budget // (price * ratio)))
        service.charged += stretch * ratio * price
        service.step_energy += stretch * ratio
        service.energy[str(tariff)] = service.energy.get(str(tariff), 0) + stretch
        delivered += stretch
    _watch_credit(core)
    _purse.settle_if_due(core, now)
    return delivered
