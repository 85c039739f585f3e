"""meterseal vend ..."""

from contextlib import ExitStack, nullcontext
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from meterseal._errors import InputError
from meterseal._typed import parse_amount, yuan
from meterseal.cli._console import plain, report
from meterseal.cli._group import Group
from meterseal.cli._home import open_office
from meterseal.cli._options import CardOptions, Home, Json, SettingsOptions, Trace, require_changeable
from meterseal.cli._results import report_purchase
from meterseal.cli._selling import SaleOptions, telling_interruptions

app = Group("Sell credit, take it back, and read the ledger.")

Day = Annotated[datetime | None, typer.Option(metavar="DATE", formats=["%Y-%m-%d"], help="Such as 2030-01-31.")]


@app.command()
def sell(card: CardOptions, sale: SaleOptions, options: SettingsOptions, home: Home = None, json: Json = False) -> None:
    """Sell credit onto a user card. After the first purchase, settings need the meter's programming switch."""
    with telling_interruptions(), ExitStack() as held:
        with sale.preparing():
            fen, chosen = parse_amount(sale.amount), options.settings()
            require_changeable(card.card)
            office, opened = held.enter_context(open_office(home)), held.enter_context(card.open())
            sale.ask_if_unusual(fen, lambda: office.purchases(office.account_of(opened).keys.meter_number))
        purchase = office.sell(opened, fen, chosen, reference=sale.reference)
        report_purchase(json, office, purchase, "is sold and on the card")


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
        due = purchase.count > office.account(purchase.meter_number).delivered
        spent = "was spent already and credits nothing: no purchase is due, so a sale that failed was not made"
        report_purchase(
            json,
            office,
            purchase,
            "is on the card" if due else spent if count is None else "is on the card, but the meter has had it",
            due=due,
        )


@app.command()
def void(
    card: Annotated[str | None, typer.Option("--card", metavar="CARD", help="The customer's card.")] = None,
    meter_number: Annotated[str | None, typer.Option(metavar="DIGITS", help="If there is no card at hand.")] = None,
    reference: Annotated[str | None, typer.Option(metavar="TEXT", help="Void only the sale that has it.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Even without proof. That goes on record.")] = False,
    trace: Trace = False,
    home: Home = None,
    json: Json = False,
) -> None:
    """Take back the last sale, if it has not reached the meter and never can."""
    if (card is None) == (meter_number is None):
        raise InputError("give either --card or --meter-number")
    require_changeable(card or "")
    with (
        open_office(home) as office,
        nullcontext(meter_number or "") if card is None else CardOptions(card, trace).open() as whose,
    ):
        done = office.void(whose, reference=reference, without_proof=yes)
        sold = done.purchase
        how = "was voided before" if done.repeated else f"is void; refund {yuan(sold.paid)}"
        risk = ["there is no proof that the meter cannot get it, and the ledger says so"] * (done.proof == "none")
        report(
            json,
            plain(done) | {"refund": sold.paid},
            f"purchase {sold.count} for meter {sold.meter_number} {how}",
            *risk,
        )


@app.command()
def totals(day: Day = None, home: Home = None, json: Json = False) -> None:
    """Add up a day's sales and voids. By default, today's."""
    with open_office(home) as office:
        found = office.totals(day and day.date())
    forced = f", {found.voids_without_proof:,} of them without proof" * bool(found.voids_without_proof)
    report(
        json,
        found,
        f"sales on {found.day}: {found.sales:,} for {yuan(found.paid)}",
        f"voids: {found.voids:,} for {yuan(found.refunded)}{forced}",
        f"net: {'-' * (found.net < 0)}{yuan(abs(found.net))}",
    )


@app.command()
def export(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new .csv or .xlsx file.")],
    first: Day = None,
    last: Day = None,
    home: Home = None,
) -> None:
    """Write the ledger for a spreadsheet: all of it, or from the first day to the last."""
    if first and last and last < first:
        raise InputError("--last is before --first")
    with open_office(home) as office:
        written = office.export(out, first and first.date(), last and last.date())
    print(f"wrote {written:,} entries to {out}")
