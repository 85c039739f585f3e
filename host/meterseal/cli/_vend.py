"""meterseal account ... and meterseal vend ..."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from meterseal._typed import parse_amount, yuan
from meterseal.cli import _fields
from meterseal.cli._common import (
    TEST_KEYS,
    CardName,
    ForField,
    Home,
    Json,
    MeterNumber,
    SuiteName,
    Trace,
    Yes,
    confirm,
    group,
    home_folder,
    key_service,
    report,
    tracer,
)
from meterseal.cli._settings import Alarm1, Alarm2, Amount, Prices, Prices2, Ratio, SwitchTime, settings

if TYPE_CHECKING:
    from meterseal.vending import Office, Purchase

accounts = group("Open and look up accounts.")
app = group("Sell credit.")


def open_office(home: Path | None) -> "Office":
    from meterseal.vending import Office

    return Office(key_service(home), home_folder(home))


def _account(office: "Office", meter_number: str) -> dict[str, Any]:
    from meterseal.keys import Role

    account = office.account(meter_number)
    return {
        "meter_number": account.keys.meter_number,
        "customer": account.customer,
        "suite": account.keys.suite,
        "test_keys": not account.keys.version(Role.WALLET),
        "purchase_count": account.purchase_count,
        "delivered": account.delivered,
    }


def report_purchase(as_json: bool, office: "Office", purchase: "Purchase", what: str) -> None:
    test_keys = _account(office, purchase.meter_number)["test_keys"]
    line = f"purchase {purchase.count} of {yuan(purchase.amount)} for meter {purchase.meter_number} {what}"
    report(as_json, vars(purchase) | {"test_keys": test_keys}, line + f" ({TEST_KEYS})" * test_keys)


@accounts.command("open")
def open_account(
    meter_number: MeterNumber,
    customer: Annotated[str, typer.Option(metavar="DIGITS", help="The customer number, up to 12 digits.")],
    suite: SuiteName = "aes",
    key_version: Annotated[int, typer.Option(metavar="N", help="Of the meter's keys; 0 is the test keys.")] = 0,
    for_field: ForField = False,
    preset: Annotated[
        str, typer.Option(metavar="YUAN", help="The meter's preset credit; the first sale pays it.")
    ] = "0",
    preset_count: Annotated[int, typer.Option(metavar="N", help="Its purchase count, if factory cards raised it.")] = 0,
    home: Home = None,
    json: Json = False,
) -> None:
    """Tie a customer to a meter. The meter learns of it with the first purchase."""
    from meterseal.keys import Suite

    with open_office(home) as office:
        office.open_account(
            meter_number,
            customer,
            suite=Suite(suite),
            key_version=key_version,
            for_field=for_field,
            preset=parse_amount(preset),
            preset_count=preset_count,
        )
        account = _account(office, meter_number)
    line = f"opened the account of customer {account['customer']} for meter {account['meter_number']}"
    report(json, account, line + f" ({TEST_KEYS})" * account["test_keys"])


@accounts.command("close")
def close_account(meter_number: MeterNumber, yes: Yes = False, home: Home = None) -> None:
    """Close the account of a meter that has been preset again."""
    with open_office(home) as office:
        account = office.account(meter_number)
        waiting = account.purchase_count - account.delivered
        confirm(f"This voids the customer's card, and {waiting} purchases that may not have reached the meter.", yes)
        office.close_account(meter_number)
    print(f"closed the account of customer {account.customer}")


@accounts.command()
def set_keys(
    meter_number: MeterNumber,
    key_version: Annotated[int, typer.Option(metavar="N", help="Of the key load card, or 0 after a restore card.")],
    home: Home = None,
) -> None:
    """Note that a meter has had a key card."""
    with open_office(home) as office:
        office.set_key_version(meter_number, key_version)
    print(f"noted key version {key_version}; a user card that was issued before needs a replacement")


@accounts.command()
def show(meter_number: MeterNumber, home: Home = None, json: Json = False) -> None:
    """Show an account and its purchases."""
    with open_office(home) as office:
        account, purchases = _account(office, meter_number), office.purchases(meter_number)
    sales = (f"{each.count:6}  {each.sold_at:%Y-%m-%d %H:%M}  {yuan(each.amount):>16}" for each in purchases)
    report(json, account | {"purchases": purchases}, *_fields.lines(account), *sales)


@app.command()
def sell(
    card: CardName,
    amount: Amount,
    prices: Prices = None,
    prices2: Prices2 = None,
    switch_time: SwitchTime = None,
    alarm1: Alarm1 = None,
    alarm2: Alarm2 = None,
    ct_ratio: Ratio = None,
    pt_ratio: Ratio = None,
    home: Home = None,
    trace: Trace = False,
    json: Json = False,
) -> None:
    """Sell credit onto a user card. After the first purchase, settings need the meter's programming switch."""
    from meterseal import open_card

    fen, chosen = parse_amount(amount), settings(prices, prices2, switch_time, alarm1, alarm2, ct_ratio, pt_ratio)
    with open_office(home) as office, open_card(card, trace=tracer(trace)) as opened:
        report_purchase(json, office, office.sell(opened, fen, chosen), "is sold and on the card")


@app.command()
def write(
    card: CardName,
    count: Annotated[int | None, typer.Option(metavar="N", help="By default, the purchase that is due.")] = None,
    type: Annotated[
        Literal["opening", "purchase", "replacement"] | None, typer.Option(help="If the meter wants another type.")
    ] = None,
    home: Home = None,
    trace: Trace = False,
    json: Json = False,
) -> None:
    """Write a purchase that is already sold to the card again. Sells nothing."""
    from meterseal import open_card
    from meterseal.esam import UserCardType

    with open_office(home) as office, open_card(card, trace=tracer(trace)) as opened:
        purchase = office.write_card(opened, count=count, type=UserCardType[type.upper()] if type else None)
        report_purchase(json, office, purchase, "is on the card")
