"""meterseal card issue ..., for the eight cards that are not a customer's."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meterseal._typed import parse_amount
from meterseal.cli._card import report_issued
from meterseal.cli._common import CardName, ForField, Home, Json, SuiteName, group, key_service
from meterseal.cli._settings import Alarm1, Alarm2, Amount, Prices, Prices2, Ratio, SwitchTime, settings

if TYPE_CHECKING:
    from meterseal.card import Card
    from meterseal.esam import CardIssuer

app = group("")

KeyVersion = Annotated[int, typer.Option(metavar="N", help="Of the keys that the meters have now; 0 is the test keys.")]
MasterVersion = Annotated[int | None, typer.Option(metavar="N", help="If their master key was changed remotely since.")]
Uses = Annotated[int, typer.Option(metavar="N", help="How many meters the card may serve.")]
Number = Annotated[str, typer.Option(metavar="DIGITS")]


def _issuer(
    suite: str, home: Path | None = None, version: int = 0, field: bool = False, master: int | None = None
) -> "CardIssuer":
    from meterseal.esam import CardIssuer
    from meterseal.keys import Suite

    return CardIssuer(key_service(home) if version else None, Suite(suite), version, field, master)


def _issue(name: str, what: str, as_json: bool, test_keys: bool, action: Callable[["Card"], bytes]) -> None:
    from meterseal import open_card

    with open_card(name, create=True) as card:
        report_issued(as_json, what, action(card), test_keys)


@app.command()
def key_load(
    card: CardName,
    version: Annotated[int, typer.Option(metavar="N", help="Of the keys to load, 1 to 255.")],
    uses: Uses,
    key_version: KeyVersion = 0,
    master_version: MasterVersion = None,
    suite: SuiteName = "aes",
    for_field: ForField = False,
    home: Home = None,
    json: Json = False,
) -> None:
    """Brings meters to production keys."""
    from meterseal.esam import CardIssuer
    from meterseal.keys import Suite

    issuer = CardIssuer(key_service(home), Suite(suite), key_version, for_field, master_version)
    _issue(card, "a key load card", json, False, lambda blank: issuer.key_load(blank, version, uses))


@app.command()
def key_restore(
    card: CardName,
    key_version: KeyVersion,
    uses: Uses,
    master_version: MasterVersion = None,
    suite: SuiteName = "aes",
    for_field: ForField = False,
    home: Home = None,
    json: Json = False,
) -> None:
    """Returns meters to the test keys."""
    issuer = _issuer(suite, home, key_version, for_field, master_version)
    _issue(card, "a key restore card", json, False, lambda blank: issuer.key_restore(blank, uses))


@app.command()
def field_parameter(
    card: CardName,
    version: Annotated[int, typer.Option(metavar="N", help="A meter takes each version once, in rising order.")],
    uses: Uses,
    prices: Prices = None,
    prices2: Prices2 = None,
    switch_time: SwitchTime = None,
    key_version: KeyVersion = 0,
    suite: SuiteName = "aes",
    home: Home = None,
    json: Json = False,
) -> None:
    """Brings tariffs to meters in the field."""
    issuer, chosen = _issuer(suite, home, key_version), settings(prices, prices2, switch_time)
    _issue(
        card,
        "a field parameter card",
        json,
        not key_version,
        lambda blank: issuer.field_parameter(blank, chosen, version, uses),
    )


@app.command()
def read_back(
    card: CardName, key_version: KeyVersion = 0, suite: SuiteName = "aes", home: Home = None, json: Json = False
) -> None:
    """Takes a copy of a meter's ESAM, for `card read`."""
    _issue(card, "a read-back card", json, not key_version, _issuer(suite, home, key_version).read_back)


@app.command()
def preset(
    card: CardName,
    amount: Amount = "0",
    prices: Prices = None,
    prices2: Prices2 = None,
    switch_time: SwitchTime = None,
    alarm1: Alarm1 = None,
    alarm2: Alarm2 = None,
    ct_ratio: Ratio = None,
    pt_ratio: Ratio = None,
    suite: SuiteName = "aes",
    json: Json = False,
) -> None:
    """Returns a meter under test keys to its factory state, with a balance and settings."""
    fen, chosen = parse_amount(amount), settings(prices, prices2, switch_time, alarm1, alarm2, ct_ratio, pt_ratio)
    _issue(card, "a preset card", json, True, lambda blank: _issuer(suite).preset(blank, fen, chosen))


@app.command()
def meter_number(card: CardName, first: Number, last: Number, suite: SuiteName = "aes", json: Json = False) -> None:
    """Gives each meter under test keys the next number of a range."""
    _issue(card, "a meter-number card", json, True, lambda blank: _issuer(suite).meter_number(blank, first, last))


@app.command()
def add_credit(card: CardName, amount: Amount, suite: SuiteName = "aes", json: Json = False) -> None:
    """Adds credit to a meter under test keys, each time."""
    fen = parse_amount(amount)
    _issue(card, "an add-credit card", json, True, lambda blank: _issuer(suite).add_credit(blank, fen))


@app.command()
def relay_test(card: CardName, suite: SuiteName = "aes", json: Json = False) -> None:
    """Throws the relay of a meter under test keys."""
    _issue(card, "a relay test card", json, True, _issuer(suite).relay_test)
