"""What a charger would have sent, had it spoken OCPP 1.6. A call that lacks a required value is left out, and named."""

import hashlib
import uuid
from collections.abc import Callable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any

from meterseal.charger._sessions import Session
from meterseal.charger._settings import Charger, Config
from meterseal.charger._steps import Event, Step

_LONGEST_TAG = 20
_REASONS = {"stop-button": "Local", "emergency-button": "EmergencyStop", "operator": "Remote"}
_ERRORS = {
    "1007": "OverVoltage", "1008": "OverCurrentFailure", "1009": "OverVoltage", "1010": "OverCurrentFailure",
    "1012": "GroundFailure",
}  # fmt: skip

_Call = tuple[str, dict[str, Any], dict[str, Any]]
"""An action, its required values, and its optional ones."""


def calls(
    events: list[Event], sessions: list[Session], config: Config, omit: Callable[[str], None]
) -> Iterator[dict[str, Any]]:
    """From one charger's steps and sessions."""
    session_of = {id(event): session for session in sessions for event in session.events}
    stopped: set[int] = set()
    for event in events:
        session = session_of.get(id(event))
        where = f"{event.protocol} charger {event.charger} at {_time(event.sent_at) or 'an unknown time'}"
        if session and event is session.events[0]:
            for step, action in ((5, "StartTransaction"), (7, "StopTransaction")):
                if f"step {step}" in session.missing:
                    omit(f"{where}: no {action}, for lack of step {step}")
        if event.step is Step.FINISH:
            if "payment_only" in event.data or id(session) in stopped:
                continue
            stopped.add(id(session))
        if not (call := _call(event, session, config._chargers.get(event.charger, Charger()))):
            continue
        action, required, optional = call
        if lacking := [name for name, value in required.items() if value is None]:
            omit(f"{where}: no {action}, for lack of {' and '.join(lacking)}")
            continue
        payload = required | {name: value for name, value in optional.items() if value is not None}
        identifier = uuid.uuid5(uuid.NAMESPACE_OID, repr((where, action, payload)))
        yield {"protocol": event.protocol, "charger": event.charger, "call": [2, str(identifier), action, payload]}


def _call(event: Event, session: Session | None, charger: Charger) -> _Call | None:
    data = event.data
    if data.get("power_on"):
        return "BootNotification", {"chargePointVendor": charger.vendor, "chargePointModel": charger.model}, {}
    if event.step is Step.POWER_ON:
        return "Heartbeat", {}, {}
    if event.step is Step.AUTHORISE:
        return "Authorize", {"idTag": _tag(data.get("card"))}, {}
    if event.step is Step.FAULT and not data.get("cleared"):
        fault = data.get("fault")
        error = "OtherError" if event.protocol == "kepco" else _ERRORS.get(fault or "", "OtherError")
        status = {"connectorId": data.get("outlet", 0), "errorCode": error, "status": "Faulted"}
        return (
            "StatusNotification",
            status,
            {"timestamp": _time(event.sent_at), "vendorErrorCode": fault and fault[:50]},
        )
    return _in_session(event, session) if session else None


def _in_session(event: Event, session: Session) -> _Call | None:
    """The register is the session's own, which starts at 0: none of the protocols sends a lifetime reading."""
    connector = next((known.data["outlet"] for known in session.events if known.data.get("outlet")), 1)
    transaction = _transaction_id(session)
    if event is next((known for known in session.events if known.step is Step.START), None):
        start = {"idTag": _tag(session.card), "meterStart": 0, "timestamp": _time(session.started_at)}
        return "StartTransaction", {"connectorId": connector, **start}, {}
    if event.step in (Step.START, Step.PROGRESS):
        measured = (("energy_wh", "Energy.Active.Import.Register", "Wh"), ("soc", "SoC", "Percent"))
        samples = [
            {"value": str(event.data[name]), "measurand": measurand, "unit": unit}
            for name, measurand, unit in measured
            if name in event.data
        ]
        values = [{"timestamp": _time(event.sent_at), "sampledValue": samples}] if samples and event.sent_at else None
        return "MeterValues", {"connectorId": connector, "meterValue": values}, {"transactionId": transaction}
    if event.step is Step.FINISH:
        stop = {"transactionId": transaction, "timestamp": _time(session.ended_at), "meterStop": _wh(session.energy_wh)}
        # OCPP reads a missing reason as Local.
        reason = _REASONS.get(session.end_reason or "", "Other")
        return "StopTransaction", stop, {"idTag": _tag(session.card), "reason": reason}
    return None


def _transaction_id(session: Session) -> int:
    """A central system would have given one. Ours is the same in every export."""
    first = session.events[0]
    seed = repr((first.protocol, first.charger, _time(first.sent_at), first.data.get("outlet")))
    return int.from_bytes(hashlib.sha256(seed.encode()).digest()[:4]) >> 1 or 1


def _time(time: datetime | None) -> str | None:
    return time.isoformat() if time else None


def _tag(card: str | None) -> str | None:
    return card if card and len(card) <= _LONGEST_TAG else None


def _wh(energy: Decimal | None) -> int | None:
    """OCPP counts whole Wh, as a register does."""
    return None if energy is None else int(energy)
