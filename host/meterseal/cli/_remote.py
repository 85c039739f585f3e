"""meterseal remote ..."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from meterseal import _typed
from meterseal._errors import InputError
from meterseal.cli import _fields
from meterseal.cli._common import TEST_KEYS, Home, Json, MeterNumber, group, plain, report
from meterseal.cli._settings import Amount
from meterseal.cli._vend import open_office, report_purchase

if TYPE_CHECKING:
    from meterseal._recorder import Recorder
    from meterseal.dlt645 import Client
    from meterseal.dlt645._items import Item
    from meterseal.vending import Station

app = group("Talk to a meter over DL/T 645, as its master station.")

Line = Annotated[str, typer.Option("--line", metavar="LINE", help="tcp:HOST:PORT, or serial:PORT[,BAUD[,8E1]].")]
Address = Annotated[str | None, typer.Option(metavar="DIGITS", help="The bus address; by default, any meter answers.")]
Di = Annotated[str, typer.Argument(metavar="DI", help="Eight hex digits, such as 00010000.")]
Action = Literal["trip", "allow-close", "alarm", "alarm-off", "keep-power", "keep-power-off"]
KeyName = Literal["parameter", "control", "remote-auth", "master", "file-write", "file-read"]

_WEEKEND_WORD = 0x04000801
_PLACES = {"fen": (2, "yuan"), "0.0001 yuan/kWh": (4, "yuan/kWh"), "0.01 kWh": (2, "kWh")}


@contextmanager
def connect(line: str, address: str | None, recorder: "Recorder | None" = None) -> Iterator["Client"]:
    from meterseal._link import open_link
    from meterseal.dlt645 import Client

    known = address and _typed.number(address, "address")
    with open_link(line) as opened:
        link = recorder.link(opened) if recorder else opened
        yield Client(link, known or Client(link).read_address())


@contextmanager
def _station(line: str, address: str | None, meter_number: str, home: Path | None) -> Iterator["Station"]:
    with open_office(home) as office, connect(line, address) as client:
        yield office.station(client, meter_number)


def _done(station: "Station", what: str) -> None:
    print(what + f" ({TEST_KEYS})" * (not any(station.keys.versions.values())))


def _item(di: str) -> "Item":
    from meterseal.dlt645._items import find

    raw = _typed.hex_bytes(di, "DI")
    if len(raw) != 4 or not (item := find(int.from_bytes(raw))):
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
    line: Line,
    meter_number: MeterNumber,
    address: Address = None,
    home: Home = None,
) -> None:
    """Write a parameter of any class. The third takes its password from METERSEAL_METER_PASSWORD, or else zeros."""
    import os

    item = _item(di)
    parsed = _value(item, value)
    password = _typed.hex_bytes(os.environ.get("METERSEAL_METER_PASSWORD", "000000"), "password")
    with _station(line, address, meter_number, home) as station:
        station.write(item.di, parsed, password=password)
        _done(station, f"{item.name} is now {_shown(item, parsed)}")


@app.command()
def sell(
    amount: Amount,
    line: Line,
    meter_number: MeterNumber,
    address: Address = None,
    home: Home = None,
    json: Json = False,
) -> None:
    """Sell credit and deliver it, after any purchases that the meter has missed. The first opens the account."""
    fen = _typed.parse_amount(amount)
    with open_office(home) as office, connect(line, address) as client:
        report_purchase(json, office, office.sell_remotely(client, meter_number, fen), "is sold and delivered")


@app.command()
def deliver(
    line: Line, meter_number: MeterNumber, address: Address = None, home: Home = None, json: Json = False
) -> None:
    """Deliver the purchases that the meter has missed. Sells nothing."""
    with open_office(home) as office, connect(line, address) as client:
        sent = office.deliver(client, meter_number)
    lines = [f"delivered purchase {each.count} of {_typed.yuan(each.amount)}" for each in sent]
    report(json, sent, *(lines or ["the meter has every purchase"]))


@app.command()
def status(
    line: Line, meter_number: MeterNumber, address: Address = None, home: Home = None, json: Json = False
) -> None:
    """Read the ESAM's balance and purchase count, and check their MACs."""
    with _station(line, address, meter_number, home) as station:
        fields = plain(station.status()) | {"test_keys": not any(station.keys.versions.values())}
    report(json, fields, *_fields.lines(fields))


@app.command()
def read_back(
    line: Line, meter_number: MeterNumber, address: Address = None, home: Home = None, json: Json = False
) -> None:
    """Read the ESAM's files, and check their MACs."""
    with _station(line, address, meter_number, home) as station:
        fields = plain(station.read_back()) | {"test_keys": not any(station.keys.versions.values())}
    report(json, fields, *_fields.lines(fields))


@app.command()
def control(action: Action, line: Line, meter_number: MeterNumber, address: Address = None, home: Home = None) -> None:
    """Trip the relay, let it close, or switch the alarm or keep-power."""
    with _station(line, address, meter_number, home) as station:
        station.control(action)
        _done(station, f"the meter took the command {action}")


@app.command()
def update_key(
    key: KeyName,
    version: Annotated[int, typer.Option(metavar="N", help="Higher than the present one, or 0 for the test key.")],
    line: Line,
    meter_number: MeterNumber,
    address: Address = None,
    home: Home = None,
) -> None:
    """Change one of the meter's keys. Safe to run again after a failure."""
    from meterseal.keys import Role

    with open_office(home) as office, connect(line, address) as client:
        office.update_key(client, meter_number, Role(key), version)
    print(f"the {key} key now has version {version}" + f" ({TEST_KEYS})" * (not version))
