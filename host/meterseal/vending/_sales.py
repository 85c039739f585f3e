"""The ledger's sales. None is ever deleted."""

import json
from dataclasses import replace
from datetime import datetime
from typing import Any

from meterseal.esam import Settings
from meterseal.vending._ledger import Ledger
from meterseal.vending._model import Proof, Purchase, Sale, Void

_COLUMNS = (
    "id, meter, customer, count, amount, preset, sold_at, settings, state, carriers, in_doubt, is_found, "
    "reference, reference_digest, is_blind, voided_at, proof"
)


class Sales:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def where(self, condition: str, *values: object) -> list[Sale]:
        query = f"SELECT {_COLUMNS} FROM sales WHERE {condition} ORDER BY count, rowid"
        return [_sale(*row) for row in self._ledger.rows(query, *values)]

    def _one(self, condition: str, *values: object) -> Sale | None:
        return next(iter(self.where(condition, *values)), None)

    def with_id(self, id: bytes) -> Sale | None:
        return self._one("id = ?", id)

    def with_reference(self, digest: bytes | None) -> Sale | None:
        return self._one("reference_digest = ?", digest)

    def at(self, meter: str, count: int) -> Sale | None:
        return self._one("meter = ? AND state = 'live' AND count = ?", meter, count)

    def live(self, meter: str, first: int = 1) -> list[Sale]:
        return self.where("meter = ? AND state = 'live' AND count >= ?", meter, first)

    def unsettled(self, meter: str) -> list[Sale]:
        """Those that someone must decide on."""
        return self.where("meter = ? AND (state = 'missed' OR state = 'live' AND in_doubt)", meter)

    def last_void(self, meter: str) -> Sale | None:
        latest = "SELECT id FROM sales WHERE meter = ? AND state = 'void' ORDER BY voided_at DESC, rowid DESC LIMIT 1"
        return self._one(f"id = ({latest})", meter)

    def with_settings(self, meter: str, after: int = 0) -> list[Sale]:
        return self.where("meter = ? AND state = 'live' AND settings != '{}' AND count > ?", meter, after)

    def settings_so_far(self, meter: str) -> dict[str, Any]:
        """The last value that a sale gave to each setting."""
        sales = self.with_settings(meter)
        return {name: value for sale in sales for name, value in sale.purchase.settings.given().items()}

    def add(self, sale: Sale) -> None:
        purchase = sale.purchase
        self._ledger.rows(
            f"INSERT INTO sales ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, NULL, NULL)",
            *(sale.id, purchase.meter_number, sale.customer, purchase.count, purchase.amount, purchase.preset),
            *(purchase.sold_at.isoformat(), json.dumps(purchase.settings.given(), default=datetime.isoformat)),
            *(sale.state, " ".join(sorted(sale.carriers)), sale.in_doubt, sale.is_found),
            *(purchase.reference, sale.reference_digest, sale.is_blind),
        )

    def change(self, sale: Sale, **columns: object) -> None:
        assignments = ", ".join(f"{name} = ?" for name in columns)
        self._ledger.rows(f"UPDATE sales SET {assignments} WHERE id = ?", *columns.values(), sale.id)

    def hand_to(self, sale: Sale, carrier: str) -> Sale:
        if carrier not in sale.carriers:
            self._ledger.rows("UPDATE sales SET carriers = carriers || ' ' || ? WHERE id = ?", carrier, sale.id)
        return replace(sale, carriers=sale.carriers | {carrier})

    def void(self, sale: Sale, time: datetime, proof: Proof) -> Void:
        self.change(sale, state="void", in_doubt=0, voided_at=time.isoformat(), proof=proof)
        return Void(sale.purchase, time, proof)


def _sale(*row: Any) -> Sale:
    id, meter, customer, count, amount, preset, sold_at, settings, state, carriers, *rest = row
    in_doubt, is_found, reference, digest, is_blind, voided_at, proof = rest
    purchase = Purchase(meter, count, amount, datetime.fromisoformat(sold_at), _settings(settings), preset, reference)
    void = Void(purchase, datetime.fromisoformat(voided_at), proof) if voided_at else None
    return Sale(
        id,
        customer,
        purchase,
        state,
        frozenset(carriers.split()),
        bool(in_doubt),
        bool(is_found),
        digest,
        void,
        bool(is_blind),
    )


def _settings(stored: str) -> Settings:
    given = json.loads(stored)
    for name, convert in (("tariffs1", tuple), ("tariffs2", tuple), ("switch_time", datetime.fromisoformat)):
        if name in given:
            given[name] = convert(given[name])
    return Settings(**given)
