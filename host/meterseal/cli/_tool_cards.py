"""meterseal card issue ..., for the eight cards that are not a customer's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meterseal._typed import parse_amount
from meterseal.cli._group import Group
from meterseal.cli._home import key_service, require
from meterseal.cli._options import Amount, CardOptions, ForField, Home, Json, SettingsOptions, SuiteName, TariffOptions
from meterseal.cli._results import report_issued

if TYPE_CHECKING:
    from meterseal.esam import CardIssuer

app = Group()

KeyVersion = Annotated[int, typer.Option(metavar="N", help="Of the keys that the meters have now; 0 is the test keys.")]
MasterVersion = Annotated[int | None, typer.Option(metavar="N", help="If their master key was changed remotely since.")]
Uses = Annotated[int, typer.Option(metavar="N", help="How many meters the card may serve.")]
Number = Annotated[str, typer.Option(metavar="DIGITS")]


@dataclass
class Blank:
    target: CardOptions
    suite: SuiteName = "aes"
    json: Json = False

    def issuer(self, home: Path | None = None, version: int = 0) -> "CardIssuer":
        from meterseal.esam import CardIssuer
        from meterseal.keys import Suite

        return CardIssuer(key_service(home) if version else None, Suite(self.suite), version)

    def issue(self, what: str, test_keys: bool, method: Callable[..., bytes], *arguments: object) -> None:
        with self.target.open(create=True) as card:
            report_issued(self.json, what, method(card, *arguments), test_keys)


@dataclass
class KeyCard:
    blank: Blank
    uses: Uses
    master_version: MasterVersion = None
    for_field: ForField = False
    unguarded: Annotated[bool, typer.Option("--unguarded", help="For field ESAMs of applet 1.0.")] = False
    home: Home = None

    def issuer(self, key_version: int, *, needs_store: bool) -> "CardIssuer":
        if needs_store:
            require(self.home, "sell")
        service = key_service(self.home) if needs_store else None
        chosen = {"key_version": key_version, "for_field": self.for_field, "master_version": self.master_version}
        return replace(self.blank.issuer(), service=service, guarded=not self.unguarded, **chosen)  # type: ignore[arg-type]


@app.command()
def key_load(
    card: KeyCard,
    version: Annotated[int, typer.Option(metavar="N", help="Of the keys to load, 1 to 255.")],
    key_version: KeyVersion = 0,
) -> None:
    """Brings meters to production keys."""
    card.blank.issue("a key load card", False, card.issuer(key_version, needs_store=True).key_load, version, card.uses)


@app.command()
def key_restore(card: KeyCard, key_version: KeyVersion) -> None:
    """Returns meters to the test keys."""
    issuer = card.issuer(key_version, needs_store=key_version > 0)
    card.blank.issue("a key restore card", False, issuer.key_restore, card.uses)


@app.command()
def field_parameter(
    blank: Blank,
    version: Annotated[int, typer.Option(metavar="N", help="A meter takes each version once, in rising order.")],
    uses: Uses,
    tariffs: TariffOptions,
    key_version: KeyVersion = 0,
    home: Home = None,
) -> None:
    """Brings tariffs to meters in the field."""
    issuer = blank.issuer(home, key_version)
    blank.issue("a field parameter card", not key_version, issuer.field_parameter, tariffs.settings(), version, uses)


@app.command()
def read_back(blank: Blank, key_version: KeyVersion = 0, home: Home = None) -> None:
    """Takes a copy of a meter's ESAM, for `card read`."""
    blank.issue("a read-back card", not key_version, blank.issuer(home, key_version).read_back)


@app.command()
def preset(blank: Blank, options: SettingsOptions, amount: Amount = "0") -> None:
    """Returns a meter under test keys to its factory state, with a balance and settings."""
    blank.issue("a preset card", True, blank.issuer().preset, parse_amount(amount), options.settings())


@app.command()
def meter_number(blank: Blank, first: Number, last: Number) -> None:
    """Gives each meter under test keys the next number of a range."""
    blank.issue("a meter-number card", True, blank.issuer().meter_number, first, last)


@app.command()
def add_credit(blank: Blank, amount: Amount) -> None:
    """Adds credit to a meter under test keys, each time."""
    blank.issue("an add-credit card", True, blank.issuer().add_credit, parse_amount(amount))


@app.command()
def relay_test(blank: Blank) -> None:
    """Throws the relay of a meter under test keys."""
    blank.issue("a relay test card", True, blank.issuer().relay_test)
