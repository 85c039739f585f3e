"""meterseal account ..."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from meterseal._errors import InputError
from meterseal._typed import decimal, parse_amount, parse_price, yuan
from meterseal.cli._console import TEST_KEYS, confirm, field_lines, report
from meterseal.cli._group import Group
from meterseal.cli._home import open_office
from meterseal.cli._options import ForField, Home, Json, MeterNumber, SuiteName, Yes

if TYPE_CHECKING:
    from meterseal.vending import Account

app = Group("Open and look up accounts.")
Limit = Annotated[str, typer.Option(metavar="YUAN", help="The meter's hoarding limit; 0 is none.")]


def _fields(account: "Account") -> dict[str, Any]:
    from meterseal.keys import Role

    return {
        "meter_number": account.keys.meter_number,
        "customer": account.customer,
        "suite": account.keys.suite,
        "test_keys": not account.keys.version(Role.WALLET),
        "purchase_count": account.purchase_count,
        "delivered": account.delivered,
        "guarded": account.keys.is_guarded,
        "proofs": account.proofs,
        "hoarding_limit": account.hoarding_limit,
    }


@app.command("open")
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
    hoarding_limit: Limit = "0",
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
            hoarding_limit=parse_amount(hoarding_limit),
        )
        account = _fields(office.account(meter_number))
    line = f"opened the account of customer {account['customer']} for meter {account['meter_number']}"
    report(json, account, line + f" ({TEST_KEYS})" * account["test_keys"])


@app.command("close")
def close_account(meter_number: MeterNumber, yes: Yes = False, home: Home = None) -> None:
    """Close the account of a meter that has been preset again."""
    with open_office(home) as office:
        account = office.account(meter_number)
        waiting = account.purchase_count - account.delivered
        confirm(f"This voids the customer's card, and {waiting} purchases that may not have reached the meter.", yes)
        office.close_account(meter_number)
    print(f"closed the account of customer {account.customer}")


@app.command()
def set_keys(
    meter_number: MeterNumber,
    key_version: Annotated[int, typer.Option(metavar="N", help="Of the key load card, or 0 after a restore card.")],
    home: Home = None,
) -> None:
    """Note that a meter has had a key card."""
    with open_office(home) as office:
        office.set_key_version(meter_number, key_version)
    print(f"noted key version {key_version}; a user card that was issued before needs a replacement")


@app.command()
def show(meter_number: MeterNumber, home: Home = None, json: Json = False) -> None:
    """Show an account and its purchases."""
    with open_office(home) as office:
        account, purchases = _fields(office.account(meter_number)), office.purchases(meter_number)
    sales = (
        f"{each.count:6}  {each.sold_at:%Y-%m-%d %H:%M}  {yuan(each.amount):>16}  {each.reference or ''}".rstrip()
        for each in purchases
    )
    report(json, account | {"purchases": purchases}, *field_lines(account), *sales)


@app.command("list")
def list_accounts(home: Home = None, json: Json = False) -> None:
    """List all accounts."""
    with open_office(home) as office:
        found = [_fields(account) for account in office.accounts()]
    lines = [
        f"{each['meter_number']}  {each['customer']}  {each['purchase_count']:9}  {each['delivered']:9}"
        + f"  {TEST_KEYS}" * each["test_keys"]
        for each in found
    ]
    report(json, found, *(["meter         customer      purchases  delivered", *lines] if found else ["no accounts"]))


@app.command()
def set_limit(meter_number: MeterNumber, hoarding_limit: Limit, home: Home = None) -> None:
    """Note a meter's hoarding limit, so that no larger sale is made. `remote write` notes it by itself."""
    with open_office(home) as office:
        office.set_hoarding_limit(meter_number, fen := parse_amount(hoarding_limit))
    print(f"noted a hoarding limit of {yuan(fen)}" if fen else "noted that there is no hoarding limit")


@app.command()
def vouch(
    meter_number: MeterNumber,
    count: Annotated[int | None, typer.Option(metavar="N", help="The purchase count on the meter's display.")] = None,
    yes: Yes = False,
    home: Home = None,
) -> None:
    """After a restore, state what no card or meter can show. It goes on record."""
    with open_office(home) as office:
        office.account(meter_number)
        about_count = "" if count is None else f", and that the meter's purchase count is {count}"
        confirm(
            f"You vouch that no purchase in doubt was refunded, that no lost sale will be repeated{about_count}.",
            yes,
        )
        account = office.vouch(meter_number, count=count)
    print(f"noted; the last purchase is {account.purchase_count}, and the meter has {account.delivered}")


@app.command()
def set_meter(
    meter_number: MeterNumber,
    guarded: Annotated[
        bool | None, typer.Option(help="Whether its ESAM was issued for the field, on applet 1.1.")
    ] = None,
    proofs: Annotated[bool | None, typer.Option(help="Whether its firmware answers the proof query.")] = None,
    home: Home = None,
) -> None:
    """Correct which rules apply to a field meter."""
    if guarded is None and proofs is None:
        raise InputError("give --guarded, --no-guarded, --proofs or --no-proofs")
    with open_office(home) as office:
        account = office.set_meter(meter_number, guarded=guarded, proofs=proofs)
    print(
        "noted; " + ("only what the meter proves counts as done" if account.proofs else "the line's word is believed")
    )
    if guarded is not None:
        print("a user card that was issued before needs a replacement")


@app.command()
def reading(
    meter_number: MeterNumber,
    kwh: Annotated[str, typer.Option("--kwh", metavar="KWH", help="The total on the meter's display.")],
    home: Home = None,
) -> None:
    """Note a meter reading, for `account misfits`."""
    with open_office(home) as office:
        office.note_reading(meter_number, decimal(kwh, 3, "energy"))
    print("noted")


@app.command()
def misfits(
    price: Annotated[str | None, typer.Option(metavar="YUAN", help="The lowest that tool cards have set.")] = None,
    margin: Annotated[str, typer.Option(metavar="YUAN", help="The overdraft that meters allow.")] = "0",
    home: Home = None,
    json: Json = False,
) -> None:
    """List the meters whose energy does not fit their sales."""
    with open_office(home) as office:
        found = office.misfits(price=None if price is None else parse_price(price), margin=parse_amount(margin))
    report(json, found, *([f"{each.meter_number}  {each.finding}" for each in found] or ["all readings fit the sales"]))
