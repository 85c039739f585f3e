"""meterseal card ..."""

from typing import Annotated

import typer

from meterseal.cli._console import TEST_KEYS, field_lines, plain, report
from meterseal.cli._group import Group
from meterseal.cli._home import key_service, open_office
from meterseal.cli._options import CardOptions, ForField, Home, Json, MeterNumber, SuiteName
from meterseal.cli._results import report_issued

app = Group("Flash Java Cards, and issue and read ESAMs and CPU cards.")
issue = Group("Turn a blank chip into an ESAM or a card. This cannot be undone.")
app.add_typer(issue, name="issue")


@issue.command()
def esam(
    card: CardOptions,
    meter_number: MeterNumber,
    suite: SuiteName = "aes",
    for_field: ForField = False,
    home: Home = None,
    json: Json = False,
) -> None:
    """A meter's ESAM, with the public test keys."""
    from meterseal.esam import MeterKeys, issue_esam
    from meterseal.keys import Suite

    keys = MeterKeys(meter_number, Suite(suite), key_service(home) if for_field else None, for_field=for_field)
    with card.open(create=True) as opened:
        report_issued(json, f"the ESAM of meter {keys.meter_number}", issue_esam(opened, keys), test_keys=True)


@issue.command()
def user(
    card: CardOptions,
    meter_number: MeterNumber,
    replacement: Annotated[bool, typer.Option("--replacement", help="Take the place of a lost card.")] = False,
    home: Home = None,
    json: Json = False,
) -> None:
    """A customer's card, for a meter that has an account."""
    from meterseal.keys import Role

    with open_office(home) as office, card.open(create=True) as opened:
        serial = office.issue_card(opened, meter_number, replacement=replacement)
        keys = office.account(meter_number).keys
    report_issued(json, f"a user card for meter {keys.meter_number}", serial, not keys.version(Role.WALLET))


@app.command()
def read(card: CardOptions, json: Json = False) -> None:
    """Read an ESAM or any card, and explain its files."""
    from meterseal.esam import read_chip

    with card.open() as opened:
        contents = read_chip(opened)
    versions = ", ".join(f"{role} {version}" for role, version in contents.key_versions.items() if version)
    keys = TEST_KEYS if contents.test_keys else "production keys"
    title = f"{contents.type}, serial {plain(contents.serial)}, {contents.suite.upper()}, {keys}"
    files = {name: fields for name, fields in plain(contents.files).items() if any(fields.values()) or name == "wallet"}
    lines = field_lines({"key_versions": versions, **files} if versions else files)
    report(json, plain(contents) | {"test_keys": contents.test_keys}, title, *lines)
