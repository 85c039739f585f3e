"""The ledger's tables, and the way to them from version 1."""

import hashlib
import sqlite3

APPLICATION_ID = 0x4D534C47
VERSION = 2
_KEPT_FROM_1 = (
    "CREATE TABLE customers (number TEXT PRIMARY KEY) STRICT",
    """CREATE TABLE meters (
        number TEXT PRIMARY KEY,
        customer TEXT NOT NULL REFERENCES customers,
        suite TEXT NOT NULL,
        for_field INTEGER NOT NULL,
        key_versions TEXT NOT NULL,
        preset INTEGER NOT NULL CHECK (preset >= 0),
        preset_count INTEGER NOT NULL CHECK (preset_count >= 0),
        delivered INTEGER NOT NULL
    ) STRICT""",
    """CREATE TABLE cards (
        serial BLOB PRIMARY KEY,
        meter TEXT NOT NULL REFERENCES meters,
        state TEXT NOT NULL CHECK (state IN ('issuing', 'new', 'seen', 'replaced'))
    ) STRICT""",
    "CREATE INDEX cards_by_meter ON cards (meter)",
)
_ADDED_IN_2 = (
    "ALTER TABLE meters ADD used_count INTEGER NOT NULL DEFAULT 0",  # counts that are taken, though no sale shows it
    "ALTER TABLE meters ADD hoarding_limit INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE meters ADD unheard INTEGER NOT NULL DEFAULT 0",  # since this time, at which entries were lost
    *(f"ALTER TABLE meters ADD {flag} INTEGER NOT NULL DEFAULT 0" for flag in ("guarded", "proofs")),
    *(f"ALTER TABLE meters ADD {name} INTEGER" for name in ("wh", "proved_count", "proved_held")),
    *(f"ALTER TABLE meters ADD {name} INTEGER" for name in ("cheapest", "least_ct", "least_pt")),  # of remote writes
    "ALTER TABLE cards ADD has_journal INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE cards ADD issued_at INTEGER NOT NULL DEFAULT 0",
    "CREATE TABLE closed_keys (meter TEXT NOT NULL, version INTEGER NOT NULL) STRICT",
    "CREATE TABLE closed_cards (serial BLOB PRIMARY KEY) STRICT",
    """CREATE TABLE sales (
        id BLOB PRIMARY KEY,
        meter TEXT NOT NULL,
        customer TEXT NOT NULL REFERENCES customers,
        count INTEGER NOT NULL CHECK (count > 0),
        amount INTEGER NOT NULL CHECK (amount >= 0),
        preset INTEGER NOT NULL CHECK (preset >= 0),
        sold_at TEXT NOT NULL,
        settings TEXT NOT NULL,
        state TEXT NOT NULL CHECK (state IN ('live', 'missed', 'void', 'closed')),
        carriers TEXT NOT NULL,
        in_doubt INTEGER NOT NULL DEFAULT 0,
        is_found INTEGER NOT NULL DEFAULT 0,
        is_blind INTEGER NOT NULL DEFAULT 0,
        reference TEXT,
        reference_digest BLOB UNIQUE,
        voided_at TEXT,
        proof TEXT,
        closed_at TEXT
    ) STRICT""",
    "CREATE INDEX sales_by_meter ON sales (meter, state, count)",
    "CREATE UNIQUE INDEX one_sale_to_a_count ON sales (meter, count) WHERE state = 'live'",
    "CREATE TABLE events (at TEXT NOT NULL, kind TEXT NOT NULL, meter TEXT, remark TEXT NOT NULL) STRICT",
    "CREATE INDEX events_by_meter ON events (meter)",
    "CREATE TABLE ledger (id BLOB NOT NULL, changes INTEGER NOT NULL) STRICT",
    "INSERT INTO ledger VALUES (randomblob(8), 1)",
)
SCHEMA = (*_KEPT_FROM_1, *_ADDED_IN_2)


def migrate(db: sqlite3.Connection) -> None:
    # Not random, so that a card's note still names the sale when an old copy is migrated again.
    db.create_function("sale_id", -1, lambda *parts: hashlib.sha256(repr(parts).encode()).digest()[:8])
    into = (
        "INSERT INTO sales (id, meter, customer, count, amount, preset, sold_at, settings, state, carriers, closed_at)"
    )
    for statement in (
        *_ADDED_IN_2,
        f"""{into} SELECT sale_id(meter, count, sold_at, rowid), meter, customer, count, amount, 0, sold_at, settings,
            'closed', 'unknown', closed_at FROM closed_purchases""",
        f"""{into} SELECT sale_id(meter, count, sold_at), meter, customer, count, amount,
            preset * (count = preset_count + 1), sold_at, settings, 'live', 'unknown earlier', NULL
            FROM purchases JOIN meters ON meter = number""",
        "DROP TABLE purchases",
        "DROP TABLE closed_purchases",
    ):
        db.execute(statement)
