"""The meter's word on its own state, under its ESAM's MAC."""

from meterseal._errors import InputError
from meterseal.dlt645 import find_item
from meterseal.dlt645.security import Prove
from meterseal.esam import remote
from meterseal.esam.files import REMOTELY_READ_FILES
from meterseal.esam.layouts import Tariffs
from meterseal.meter import _purse, _readings
from meterseal.meter._core import Core


def prove(core: Core, request: Prove, customer: str) -> bytes:
    value = remote.proof_value(_value(core, request.subject, customer))
    return core.esam.attest_statement(request.nonce, request.subject, value)


def _value(core: Core, subject: int, customer: str) -> bytes:
    state, service = core.state, core.state.service
    if subject == remote.STATE:
        _purse.settle_for_query(core)
        flags = {
            remote.OPENED: service.opened,
            remote.TRIPPED: state.remote_trip,
            remote.ALARM: state.remote_alarm,
            remote.KEEP_POWER: state.keep_power,
            remote.BILLS: state.kind == "local",
        }
        minutes, wh = core.parameters.authentication_minutes, sum(service.energy.values())
        return remote.MeterState(customer, sum(filter(flags.get, flags)), minutes, wh, service.debited).build()
    if subject in remote.TARIFF_SETS:
        return Tariffs(tuple((service.frozen_prices or core.prices)[subject - 1])).build()
    for file in REMOTELY_READ_FILES:
        if subject == remote.FILES + file.id:
            return core.in_force(file, 0, core.esam.read_all(file))
    if (item := find_item(subject)) and (value := _readings.read(core, item, False)) is not None:
        return value
    raise InputError("no such subject")
