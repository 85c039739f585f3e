"""meterseal card ..."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meterseal._errors import InputError
from meterseal.cli._console import TEST_KEYS, field_lines, note, plain, progress_bar, report
from meterseal.cli._group import Group
from meterseal.cli._home import home_folder, key_service, open_office, require
from meterseal.cli._options import CardOptions, ForField, Home, Json, MeterNumber, SuiteName, Trace
from meterseal.cli._results import report_issued

if TYPE_CHECKING:
    from meterseal.card import Card
    from meterseal.esam import Register
    from meterseal.keys import KeyService

app = Group("Flash Java Cards, and issue and read ESAMs and CPU cards.")
issue = Group("Turn a blank chip into an ESAM or a card. This cannot be undone.")
app.add_typer(issue, name="issue")


@issue.command()
def esam(
    card: CardOptions,
    meter_number: MeterNumber,
    suite: SuiteName = "aes",
    for_field: ForField = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Take the place of this meter's broken or lost ESAM in the register.")
    ] = False,
    home: Home = None,
    json: Json = False,
) -> None:
    """A meter's ESAM, with the public test keys. One for the field goes into the home's register."""
    from meterseal.esam import MeterKeys, issue_esam
    from meterseal.keys import Suite

    keys = MeterKeys(meter_number, Suite(suite), _issuing_keys(home, for_field), for_field=for_field)
    with card.open(create=True) as opened:
        if for_field or replace:
            with _open_register(home) as book:
                serial = book.issue(opened, keys, replace=replace).serial
        else:
            serial = issue_esam(opened, keys)
    report_issued(json, f"the ESAM of meter {keys.meter_number}", serial, test_keys=True)


@issue.command()
def esams(
    meters: Annotated[Path, typer.Option("--list", metavar="FILE", help="CSV or xlsx, with a 'meter number' column.")],
    card: Annotated[
        str, typer.Option("--card", metavar="CARD", help="A reader, or a pattern such as sim:chips/{number}.card.")
    ],
    suite: SuiteName = "aes",
    for_field: ForField = False,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Of a CSV list; by default detected.")] = None,
    trace: Trace = False,
    home: Home = None,
    json: Json = False,
) -> None:
    """An ESAM for each meter of a list, into the home's register. Run it again to go on after an interruption."""
    from meterseal import _files
    from meterseal.esam import MeterKeys, read_meter_numbers
    from meterseal.keys import Suite

    in_turn = "{number}" not in card
    if in_turn and card.startswith("sim:"):
        raise InputError("each chip needs a file of its own; name them like sim:chips/{number}.card")
    if in_turn and not (sys.stdin and sys.stdin.isatty()):
        raise InputError("someone must swap the chips in this reader; run this in a terminal")
    numbers, service = read_meter_numbers(meters, encoding), _issuing_keys(home, for_field)

    def chip(number: str) -> "Card":
        name = card.replace("{number}", number)
        if in_turn:
            typer.prompt(f"put in the chip for meter {number}, and press Enter", "", show_default=False, err=True)
        elif name.startswith("sim:"):
            _files.make_folder(Path(name[4:]).expanduser().parent)
        return CardOptions(name, trace).open(create=True)

    counter = nullcontext(lambda done, total: note(f"{done:,} of {total:,}", "done"))  # a bar would hide the prompts
    with _open_register(home) as book, counter if in_turn else progress_bar("issuing") as progress:
        issued = book.issue_batch(
            meters.name,
            [MeterKeys(number, Suite(suite), service, for_field=for_field) for number in numbers],
            chip,
            on_progress=progress,
            on_failure=(lambda error: note(str(error), "not issued")) if in_turn else None,
        )
    before = len(numbers) - len(issued)
    line = f"issued {len(issued):,} of {len(numbers):,} ESAMs, with {TEST_KEYS}"
    line += f"; an earlier run of {meters.name} issued the other {before:,}" * bool(before)
    report(json, {"issued": issued, "issued_before": before, "test_keys": True}, line)


@app.command()
def register(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it to a new .csv or .xlsx file.")] = None,
    home: Home = None,
    json: Json = False,
) -> None:
    """List the ESAMs that this home has issued for the field or in batches."""
    with _open_register(home) as book:
        if out:
            count = book.export(out)
            report(json, {"file": str(out), "chips": count}, f"wrote {count:,} chips to {out}")
            return
        entries = book.entries()
    lines = [
        f"{each.meter_number}  {plain(each.serial)}  {each.suite}  {'field' if each.for_field else 'lab':5}  "
        f"{each.state:11}  {each.time.astimezone():%Y-%m-%d %H:%M}  {each.batch}".rstrip()
        for each in entries
    ]
    report(json, entries, *(lines or ["the register is empty"]))


def _issuing_keys(home: Path | None, for_field: bool) -> "KeyService | None":
    if not for_field:
        return None
    require(home, "issue")
    return key_service(home)


def _open_register(home: Path | None) -> "Register":
    from meterseal.esam import Register
    from meterseal.keys import back_end

    back_end(home_folder(home))  # or a mistyped home would begin an empty register
    return Register(home_folder(home))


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
