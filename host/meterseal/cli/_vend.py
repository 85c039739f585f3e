"""meterseal account ... and meterseal vend ..."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from meterseal._typed import parse_amount, yuan
from meterseal.cli._console import TEST_KEYS, confirm, field_lines, report
from meterseal.cli._group import Group
from meterseal.cli._home import open_office
from meterseal.cli._options import (
    Amount,
    CardOptions,
    ForField,
    Home,
    Json,
    MeterNumber,
    SettingsOptions,
    SuiteName,
    Yes,
    require_changeable,
)
from meterseal.cli._results import report_purchase

if TYPE_CHECKING:
    from meterseal.vending import Office

accounts = Group("Open and look up accounts.")
app = Group("Sell credit.")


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
    report(json, account | {"purchases": purchases}, *field_lines(account), *sales)


@app.command()
def sell(card: CardOptions, amount: Amount, options: SettingsOptions, home: Home = None, json: Json = False) -> None:
    """Sell credit onto a user card. After the first purchase, settings need the meter's programming switch."""
    fen, chosen = parse_amount(amount), options.settings()
    require_changeable(card.card)
    with open_office(home) as office, card.open() as opened:
        report_purchase(json, office, office.sell(opened, fen, chosen), "is sold and on the card")


@app.command()
def write(
    card: CardOptions,
    count: Annotated[int | None, typer.Option(metavar="N", help="By default, the purchase that is due.")] = None,
    type: Annotated[
        Literal["opening", "purchase", "replacement"] | None, typer.Option(help="If the meter wants another type.")
    ] = None,
    home: Home = None,
    json: Json = False,
) -> None:
    """Write a purchase that is already sold to the card again. Sells nothing."""
    from meterseal.esam import UserCardType

    with open_office(home) as office, card.open() as opened:
        purchase = office.write_card(opened, count=count, type=UserCardType[type.upper()] if type else None)
        report_purchase(json, office, purchase, "is on the card")
