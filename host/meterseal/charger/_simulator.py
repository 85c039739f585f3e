"""A charger that plays steps 1 to 8 in any of the protocols. Its clock is its own, so a charge takes no time."""

import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, Self

from meterseal._errors import InputError, LinkError, Refused
from meterseal.charger import _kepco, _tables
from meterseal.charger._answers import DOWNLOADS
from meterseal.charger._config import LARGEST_FIRMWARE, plain_card
from meterseal.charger._example import CARD
from meterseal.charger._line import Line
from meterseal.charger._message import KOREA, PROTOCOLS, Message, Protocol
from meterseal.charger._settings import Config
from meterseal.charger._steps import Step

INTERVAL = timedelta(minutes=5)
INTERVALS = 6

_WAITING, _CHARGING, _ALL_WELL = 0b0101, 0b1001, 0xFFFFFFFF
_COMMANDS = {
    Step.POWER_ON: ("c1", "GLOB_INIT_START", "power-on"),
    Step.BOOTED: ("c1", "PAYM_STAT_INFO", "alarm"),
    Step.TARIFF: ("j1", "INFO_CHARGEUCOST_REQ", "tariff"),
    Step.AUTHORISE: ("a1", "EV_MEMB_CERT", "authorise"),
    Step.START: ("d1", "EV_CHARGE_STAT", "start"),
    Step.PROGRESS: ("e1", "EV_CHARGE_STAT", "progress"),
    Step.FINISH: ("f1", "EV_CHARGE_END", "finish"),
    Step.UNPLUG: ("g1", "EV_CHARGE_STAT", "awaiting-connector"),
}
_KEPCO_ALWAYS = {
    "charge_type": "charge", "charge_mode": "constant current", "outlet": 1, "outlet_type": "DC combo",
    "load_control": 0, "progress_rate": 0, "interval_wh": 0, "interval_won": 0, "version": "1",
}  # fmt: skip


def _now() -> datetime:
    return datetime.now(KOREA).replace(microsecond=0)


@dataclass(frozen=True)
class Charge:
    """One charge for a simulated charger to play."""

    card: str = CARD
    start: datetime = field(default_factory=lambda: _now() - timedelta(hours=1))
    """Without a zone, it is Korea's time."""
    energy_wh: int = 21_300
    start_soc: int = 20
    end_soc: int = 80


class SimulatedCharger:
    """Plays a charger. `ask` sends a message and returns the reply; `connect` gives one that does so over TCP."""

    def __init__(self, protocol: Protocol, name: str, config: Config, ask: Callable[[Message], Message]) -> None:
        self._protocol, self._name, self._ask = protocol, name, ask
        self._sequence = 0
        self._energy_unit, self._money_unit, self._payment = Decimal(10), Decimal(1), "postpaid"
        if protocol != "kepco":
            settings = config._ministry if protocol == "ministry" else config._gs
            if not settings.units:
                raise InputError(f"the configuration has no [{protocol}]; `meterseal charger example` prints one")
            if protocol == "ministry":  # its counts are whole
                self._energy_unit = max(self._energy_unit, settings.units["energy_unit_wh"])
                self._money_unit = max(self._money_unit, settings.units["money_unit_won"])
            if self._payment not in settings.payments.values():
                self._payment = next(iter(settings.payments.values()), "code 0")

    @classmethod
    @contextmanager
    def connect(
        cls,
        protocol: Protocol,
        name: str,
        config: Config,
        address: tuple[str, int],
        *,
        listener: socket.socket | None = None,
        frames: list[bytes] | None = None,
    ) -> Iterator[Self]:
        """A `listener` takes the replies of KEPCO's stateless style. `frames` gets all that was sent and received."""
        port = config._reply_port(name) if protocol == "kepco" else None
        with closing(Line(address, config, reply_port=port, listener=listener)) as line:
            line.frames = [] if frames is None else frames
            yield cls(protocol, name, config, line.ask)

    def _send(self, command: str, time: datetime, fields: Mapping[str, Any], charging: bool = False) -> Message:
        identifier, self._sequence = self._sequence, (self._sequence + 1) & 0xFFFF
        usual: dict[str, Any] = {"mode": _CHARGING if charging else _WAITING, "status": _ALL_WELL}
        if self._protocol == "kepco":
            identifier = _kepco.message_id(time, identifier)
            usual = _KEPCO_ALWAYS | {"updated_at": time, "state": "charging" if charging else "connector unplugged"}
        return self._ask(Message(self._protocol, self._name, command, identifier, time, {**usual, **fields}))

    def _step(self, step: Step, time: datetime, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        command = _COMMANDS[step][PROTOCOLS.index(self._protocol)]
        reply = self._send(command, time, fields, step in (Step.START, Step.PROGRESS))
        if reply.problems:
            raise LinkError(f"cannot read the reply to {command}: {reply.problems[0]}")
        if reply.fields.get("result") == "refused" and step is not Step.AUTHORISE:
            why = "; it needs [tariff] and this protocol's units" * (step is Step.TARIFF)
            raise Refused(f"the operator refused {command}{why}", "operator")
        return reply.fields

    def charge(self, charge: Charge) -> tuple[Decimal, Decimal]:
        """Start up, and charge one car at the operator's tariff. Returns the Wh and the won."""
        start, card = (
            charge.start.replace(tzinfo=charge.start.tzinfo or KOREA).astimezone(KOREA),
            {"card": plain_card(charge.card)},
        )
        for step, alarm, before in ((Step.POWER_ON, _tables.POWER_ON, 90), (Step.BOOTED, _tables.SELF_TEST_PASSED, 60)):
            time = start - timedelta(seconds=before)
            self._step(step, time, {"raised_at": time, "alarm": alarm, "alarm_state": "raised"})
        prices = self._step(Step.TARIFF, start - timedelta(seconds=50), {"charge_type": "charge"}).get("prices", ())
        if len(prices) != 24:
            raise LinkError(f"the operator's tariff has {len(prices)} prices, and not one for each hour")
        if not self._step(Step.AUTHORISE, start - timedelta(seconds=20), card).get("authorised"):
            raise Refused("the card is not authorised; list it under [authorisation]", "not-authorised")
        order = card | {"request_kind": "full", "payment": self._payment, "started_at": start}
        energy, exact, cost = Decimal(0), Decimal(0), Decimal(0)
        totals = {"energy_wh": energy, "cost_won": cost, "price": prices[start.hour]}
        self._step(Step.START, start, order | totals | {"soc": charge.start_soc})
        for done in range(1, INTERVALS + 1):
            price = prices[(start + (done - 1) * INTERVAL).hour]
            added = charge.energy_wh * done // (INTERVALS * self._energy_unit) * self._energy_unit - energy
            energy, exact = energy + added, exact + added * price / 1000
            due = exact // self._money_unit * self._money_unit
            interval, cost = {"interval_wh": added, "interval_won": due - cost}, due
            totals = {"energy_wh": energy, "cost_won": cost, "price": price}
            soc = charge.start_soc + (charge.end_soc - charge.start_soc) * done // INTERVALS
            rate = {"soc": soc, "progress_rate": 100 * done // INTERVALS}
            self._step(Step.PROGRESS, start + done * INTERVAL, order | totals | interval | rate)
        end = start + INTERVALS * INTERVAL
        ending = {"ended_at": end, "duration": (end - start).seconds, "end_reason": "complete"}
        self._step(Step.FINISH, end, order | totals | ending)
        self._step(Step.UNPLUG, end + timedelta(seconds=40), order | totals)
        return energy, cost

    def download(self, time: datetime | None = None) -> bytes:
        """The operator's firmware bundle. Nothing here vouches for it: that is for the charger's eSeal."""
        time = time or _now()
        bundle, size = bytearray(), None
        while size is None or len(bundle) < size:
            reply = self._send(DOWNLOADS[self._protocol], time, {"offset": len(bundle)}).fields
            if reply.get("result") == "refused":
                raise Refused("the operator offers no firmware; name a bundle under [firmware]", "no-firmware")
            size = reply.get("size", 0) if size is None else size
            bundle += (block := reply.get("block", b""))
            fits = (reply.get("size"), reply.get("offset")) == (size, len(bundle) - len(block))
            if not block or not fits or not len(bundle) <= size <= LARGEST_FIRMWARE:
                raise LinkError("the operator's firmware blocks do not fit together")
        return bytes(bundle)
