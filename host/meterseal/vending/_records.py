"""The ledger as a bookkeeper reads it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

from meterseal import _tables
from meterseal.vending._ledger import Ledger
from meterseal.vending._model import Sale
from meterseal.vending._sales import Sales

_HEADINGS = (
    "time",
    "kind",
    "meter number",
    "customer",
    "count",
    "paid (yuan)",
    "for preset (yuan)",
    "reference",
    "remark",
)
_PROOFS = {
    "card": "the card proved that it never gave it out",
    "unsent": "it never left the office",
    "none": "without proof",
    "recovered": "found on the card",
}


@dataclass(frozen=True)
class Entry:
    """A line of the ledger. Money is in fen, and a void's is below zero."""

    time: datetime
    kind: str
    """ "sale" or "void"; or with no money, "lost", "restored", "gap" or "vouched"."""
    meter_number: str | None
    customer: str | None = None
    count: int | None = None
    paid: int = 0
    preset: int = 0
    """The part of `paid` that is for the credit with which the meter was preset."""
    reference: str | None = None
    remark: str = ""


@dataclass(frozen=True)
class Totals:
    """Of one day, by the office's clock. Money is in fen."""

    day: date
    sales: int
    paid: int
    voids: int
    refunded: int
    net: int
    voids_without_proof: int


def _of_sale(sale: Sale) -> Iterator[Entry]:
    sold = sale.purchase
    who = (sold.meter_number, sale.customer, sold.count)
    states = {
        "found on the card": sale.is_found,
        "in doubt": sale.in_doubt,
        "missed, and to be refunded": sale.state == "missed",
    }
    remark = "; ".join(text for text, holds in (states | {"account closed": sale.state == "closed"}).items() if holds)
    yield Entry(sold.sold_at, "sale", *who, sold.paid, sold.preset, sold.reference, remark)
    if sale.void:
        yield Entry(
            sale.void.voided_at, "void", *who, -sold.paid, -sold.preset, sold.reference, _PROOFS[sale.void.proof]
        )


def entries(ledger: Ledger, sales: Sales, first: date | None, last: date | None) -> list[Entry]:
    first, last = first or date.min, last or date.max
    within = "substr(sold_at, 1, 10) BETWEEN ?1 AND ?2 OR substr(voided_at, 1, 10) BETWEEN ?1 AND ?2"
    with ledger.transaction():
        found = [entry for sale in sales.where(within, first.isoformat(), last.isoformat()) for entry in _of_sale(sale)]
        for at, kind, meter, remark in ledger.rows("SELECT * FROM events"):
            found.append(Entry(datetime.fromisoformat(at), kind, meter, remark=remark))
    return sorted((each for each in found if first <= each.time.date() <= last), key=lambda each: each.time.timestamp())


def totals(day: date, of_the_day: list[Entry]) -> Totals:
    sales, voids = ([each for each in of_the_day if each.kind == kind] for kind in ("sale", "void"))
    paid, refunded = sum(each.paid for each in sales), -sum(each.paid for each in voids)
    forced = sum(each.remark == _PROOFS["none"] for each in voids)
    return Totals(day, len(sales), paid, len(voids), refunded, paid - refunded, forced)


def export(path: Path, found: list[Entry]) -> None:
    def row(entry: Entry) -> tuple[object, ...]:
        money = (Decimal(fen).scaleb(-2) for fen in (entry.paid, entry.preset))
        who = (entry.meter_number, entry.customer, entry.count)
        return entry.time.replace(microsecond=0), entry.kind, *who, *money, entry.reference, entry.remark

    _tables.write(path, _HEADINGS, map(row, found), sheet="ledger")
