"""meterseal remote ..."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from meterseal import _typed
from meterseal._errors import InputError
from meterseal.cli._console import TEST_KEYS, plain, report, report_fields
from meterseal.cli._group import Group
from meterseal.cli._home import open_office
from meterseal.cli._options import Address, Home, Json, Line, MeterNumber, connect
from meterseal.cli._results import report_purchase
from meterseal.cli._selling import SaleOptions, telling_interruptions

if TYPE_CHECKING:
    from meterseal.dlt645 import Client, Item
    from meterseal.vending import Office, Station

app = Group("Talk to a meter over DL/T 645, as its master station.")

Di = Annotated[str, typer.Argument(metavar="DI", help="Eight hex digits, such as 00010000.")]
Action = Literal["trip", "allow-close", "alarm", "alarm-off", "keep-power", "keep-power-off"]
KeyName = Literal["parameter", "control", "remote-auth", "master", "file-write", "file-read"]

_WEEKEND_WORD = 0x04000801
_PLACES = {"fen": (2, "yuan"), "0.0001 yuan/kWh": (4, "yuan/kWh"), "0.01 kWh": (2, "kWh")}


@dataclass
class MeterOptions:
    line: Line
    meter_number: MeterNumber
    address: Address = None
    home: Home = None

    @contextmanager
    def open(self) -> Iterator[tuple["Office", "Client"]]:
        with open_office(self.home) as office, self.connect(office) as client:
            yield office, client

    @contextmanager
    def connect(self, office: "Office") -> Iterator["Client"]:
        """The turn comes first, since a serial port has room for one."""
        with office.turn(self.meter_number), connect(self.line, self.address) as client:
            yield client

    @contextmanager
    def station(self) -> Iterator["Station"]:
        with self.open() as (office, client):
            yield office.station(client, self.meter_number)


def _done(station: "Station", what: str) -> None:
    print(what + f" ({TEST_KEYS})" * (not any(station.keys.versions.values())))


def _item(di: str) -> "Item":
    from meterseal.dlt645 import find_item

    raw = _typed.hex_bytes(di, "DI")
    if len(raw) != 4 or not (item := find_item(int.from_bytes(raw))):
        raise InputError(f"{di} is no data item that meterseal knows")
    return item


def _value(item: "Item", text: str) -> Any:
    """Money, prices and energy as people write them. Anything else digit for digit, as the standard's format has it."""
    zero = _zero(item)
    if isinstance(zero, str):
        return _typed.number(text, item.name)
    if not isinstance(zero, int) or item.di == _WEEKEND_WORD:
        return item.parse(_typed.hex_bytes(text.replace("-", " "), item.name))
    value = _typed.decimal(text, _PLACES.get(item.unit, (0,))[0], item.name)
    try:
        item.build(value)
    except InputError as error:
        raise InputError(f"{text} is out of range for the {item.name}") from error
    return value


def _zero(item: "Item") -> Any:
    """Shows of what type an item's values are."""
    with suppress(InputError):
        return item.parse(bytes(item.codec.sizeof()))
    return None


def _shown(item: "Item", value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(_shown(item, each) for each in value)})"
    if item.unit in _PLACES:
        places, unit = _PLACES[item.unit]
        return f"{value / 10**places:.{places}f} {unit}"
    return f"{value if isinstance(value, datetime) else plain(value)}" + f" x {item.unit}" * bool(item.unit)


@app.command()
def read(di: Di, line: Line, address: Address = None, json: Json = False) -> None:
    """Read a data item. Needs no key."""
    item = _item(di)
    with connect(line, address) as client:
        value = client.read_value(item.di)
    report(json, {"name": item.name, "value": value, "unit": item.unit}, f"{item.name}: {_shown(item, value)}")


@app.command()
def write(
    di: Di,
    value: Annotated[str, typer.Argument(help="Yuan, yuan per kWh or kWh; or the digits of the item's format.")],
    meter: MeterOptions,
) -> None:
    """Write a parameter of any class. The third takes its password from METERSEAL_METER_PASSWORD, or else zeros."""
    import os

    item = _item(di)
    parsed = _value(item, value)
    password = _typed.hex_bytes(os.environ.get("METERSEAL_METER_PASSWORD", "000000"), "password")
    with meter.station() as station:
        station.write(item.di, parsed, password=password)
        _done(station, f"{item.name} is now {_shown(item, parsed)}")


@app.command()
def sell(sale: SaleOptions, meter: MeterOptions, json: Json = False) -> None:
    """Sell credit and deliver it, after any purchases that the meter has missed. The first opens the account."""
    with telling_interruptions(), ExitStack() as held:
        with sale.preparing():
            fen, office = _typed.parse_amount(sale.amount), held.enter_context(open_office(meter.home))
            sale.ask_if_unusual(fen, lambda: office.purchases(meter.meter_number))
            client = held.enter_context(meter.connect(office))
        purchase = office.sell_remotely(client, meter.meter_number, fen, reference=sale.reference)
        report_purchase(json, office, purchase, "is sold and delivered")


@app.command()
def deliver(meter: MeterOptions, json: Json = False) -> None:
    """Deliver the purchases that the meter has missed. Sells nothing."""
    with meter.open() as (office, client):
        sent = office.deliver(client, meter.meter_number)
    lines = [f"delivered purchase {each.count} of {_typed.yuan(each.amount)}" for each in sent]
    report(json, sent, *(lines or ["the meter has every purchase"]))


@app.command()
def status(meter: MeterOptions, json: Json = False) -> None:
    """Read the ESAM's balance and purchase count, and check their MACs."""
    with meter.station() as station:
        fields = plain(station.status()) | {"test_keys": not any(station.keys.versions.values())}
    report_fields(json, fields)


@app.command()
def read_back(meter: MeterOptions, json: Json = False) -> None:
    """Read the ESAM's files, and check their MACs."""
    with meter.station() as station:
        fields = plain(station.read_back()) | {"test_keys": not any(station.keys.versions.values())}
    report_fields(json, fields)


@app.command()
def control(action: Action, meter: MeterOptions) -> None:
    """Trip the relay, let it close, or switch the alarm or keep-power."""
    with meter.station() as station:
        station.control(action)
        _done(station, f"the meter took the command {action}")


@app.command()
def update_key(
    key: KeyName,
    version: Annotated[int, typer.Option(metavar="N", help="Higher than the present one, or 0 for the test key.")],
    meter: MeterOptions,
) -> None:
    """Change one of the meter's keys. Safe to run again after a failure."""
    from meterseal.keys import Role

    with meter.open() as (office, client):
        office.update_key(client, meter.meter_number, Role(key), version)
    print(f"the {key} key now has version {version}" + f" ({TEST_KEYS})" * (not version))
