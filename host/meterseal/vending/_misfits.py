"""Finds meters whose energy does not fit their sales. That is the only trace of one whose ESAM is bypassed."""

from dataclasses import dataclass
from math import prod
from typing import Any

from meterseal._typed import yuan
from meterseal.esam import remote
from meterseal.vending._ledger import Ledger
from meterseal.vending._model import Account, Sale
from meterseal.vending._sales import Sales

_PER_FEN = 100_000
_RATIOS = {remote.FIELD_DIS["ct_ratio"]: "least_ct", remote.FIELD_DIS["pt_ratio"]: "least_pt"}


@dataclass(frozen=True)
class Misfit:
    """A meter to visit. Money is in fen."""

    meter_number: str
    sold: int
    used: int
    """At least this much has been used, or is still in the meter."""
    finding: str


def note(ledger: Ledger, meter: str, wh: int | None, count: int, held: int) -> None:
    """`held` is the ESAM's balance and all that the meter has debited. The highest energy stays."""
    with ledger.transaction():
        ledger.change(meter, proved_count=count, proved_held=min(held, 1 << 62))
        if wh is not None:
            ledger.rows("UPDATE meters SET wh = ?1 WHERE number = ?2 AND coalesce(wh < ?1, 1)", min(wh, 1 << 62), meter)


def note_write(ledger: Ledger, meter: str, di: int, value: Any) -> None:
    if column := "cheapest" if di & ~0xFF in remote.TARIFF_DIS else _RATIOS.get(di):
        ledger.rows(f"UPDATE meters SET {column} = ?1 WHERE number = ?2 AND coalesce({column} > ?1, 1)", value, meter)


def find(ledger: Ledger, sales: Sales, price: int | None, margin: int) -> list[Misfit]:
    query = "SELECT number, wh, proved_count, proved_held, cheapest, least_ct, least_pt FROM meters WHERE wh NOT NULL"
    found = []
    for meter, wh, count, held, cheapest, ct, pt in sorted(ledger.rows(query)):
        account, sold = ledger.account(meter), sales.live(meter)
        settings = [sale.purchase.settings for sale in sold]
        prices = [price, cheapest, *(each for s in settings for each in (*(s.tariffs1 or ()), *(s.tariffs2 or ())))]
        ratios = [(s.ct_ratio or 1, s.pt_ratio or 1) for n, s in enumerate(settings) if s.ct_ratio or not n] or [(1, 1)]
        ratio = prod(min(filter(None, each)) for each in zip(*ratios, (ct, pt), strict=True))
        lowest = min((each for each in prices if each is not None), default=None)
        cost = wh * ratio * (lowest or 0) // _PER_FEN
        total, credited = (
            _credit(account, sold),
            _credit(account, [sale for sale in sold if sale.count <= (count or 0)]),
        )
        gaps = "; the ledger lacks some of its sales" * (len(sold) < account.purchase_count - account.preset_count)
        energy = f"{wh // 1000:,}.{wh % 1000:03d} kWh"
        if held is not None and held > credited:
            finding = f"its balance and debits come to {yuan(held)}, and {yuan(credited)} were credited"
            found.append(Misfit(meter, credited, held, finding + gaps))
        elif cost > total + margin:
            finding = f"{energy} cost at least {yuan(cost)}, and {yuan(total)} were sold"
            found.append(Misfit(meter, total, cost, finding + gaps))
        elif lowest is None and wh:
            found.append(Misfit(meter, total, 0, f"{energy} cannot be judged, since no price is known; give --price"))
    return found


def _credit(account: Account, sold: list[Sale]) -> int:
    return account.preset + sum(sale.purchase.amount for sale in sold)
