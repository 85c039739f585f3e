"""meterseal eseal ..."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from meterseal._errors import InputError
from meterseal.cli._console import plain, report, report_fields
from meterseal.cli._group import Group
from meterseal.cli._home import home_folder, open_authority, open_root, require
from meterseal.cli._options import ByRoot, CardOptions, Firmware, Home, Json, MeterType, Moment, Root, utc
from meterseal.cli._results import describe

if TYPE_CHECKING:
    from meterseal.eseal import AuditRecord

app = Group("Personalise an eSeal, update firmware through it, and audit it.")

Nonce = Annotated[str | None, typer.Option(metavar="HEX", help="The inspector's 16 fresh bytes.")]


@app.command()
def personalize(
    card: CardOptions,
    meter_type: MeterType,
    by_root: ByRoot = False,
    root: Root = None,
    home: Home = None,
    json: Json = False,
) -> None:
    """Put the keys of one meter type into an eSeal. This cannot be undone."""
    require(home, "personalise")
    if root and not by_root:
        raise InputError("--root goes with --by-root")
    authority = open_authority(home)
    by = (open_root(root) or authority).keys if by_root else None
    with card.open(create=True) as opened:
        serial = f"{authority.personalize(opened, meter_type, root=by):016X}"
    report(json, {"meter_type": meter_type, "card_serial": serial}, f"eSeal {serial} is personalised for {meter_type}")


@app.command()
def update(
    firmware: Firmware,
    card: CardOptions,
    paper: Annotated[
        bool, typer.Option("--paper", help="Send the certificate three times, as the paper does.")
    ] = False,
    time: Moment = None,
    home: Annotated[Path | None, typer.Option(hidden=True)] = None,
    json: Json = False,
) -> None:
    """Have the eSeal check an image, and install its certificate."""
    from meterseal.eseal import ESeal

    data, approval = firmware.read()
    with card.open() as opened:
        is_new = ESeal(opened).update(data, approval, now=utc(time), paper=paper)
    message = f"accepted: release {approval.release} is {'now' if is_new else 'already'} installed"
    report(json, {"release": approval.release, "already_installed": not is_new}, message)


@app.command()
def confirm(firmware: Firmware, card: CardOptions) -> None:
    """Say that the installed firmware runs, so that the one before it no longer boots."""
    from meterseal.eseal import ESeal

    data, approval = firmware.read()
    with card.open() as opened:
        ESeal(opened).confirm(data, approval.identifier)
    print(f"release {approval.release} is confirmed")


@app.command()
def status(card: CardOptions, json: Json = False) -> None:
    """Show the life cycle and the installed firmware."""
    from meterseal.eseal import ESeal

    with card.open() as opened:
        found = ESeal(opened).status()
    fields = plain(found) | {"installed": found.installed and describe(found.installed)}
    report_fields(json, fields)


@app.command()
def public_key(
    card: CardOptions,
    format: Annotated[Literal["hex", "pem", "c"], typer.Option(help="hex and c have the point 04 X Y.")] = "hex",
    json: Json = False,
) -> None:
    """Print the eSeal's own key, for a boot loader to pin."""
    from meterseal import _x509
    from meterseal.eseal import ESeal

    with card.open() as opened:
        key = ESeal(opened).public_key()
    report(json, {"public_key": _x509.point(key)}, *_x509.write_key(key, format).splitlines())


@app.command()
def boot_check(
    firmware: Firmware,
    card: CardOptions,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The pinned key, as `public-key` printed it.")
    ] = None,
    json: Json = False,
) -> None:
    """Ask the eSeal whether an image may boot, as a boot loader does."""
    from meterseal import _x509
    from meterseal.eseal import ESeal

    image, certificate = firmware.read()
    pinned = key and _x509.read_key(key)
    with card.open() as opened:
        eseal = ESeal(opened)
        verdict = eseal.boot_check(image, certificate.identifier, pinned or eseal.public_key())
    report(
        json,
        {"verdict": verdict, "identifier": certificate.identifier, "pinned": bool(key)},
        f"the image may boot, as the {'installed' if verdict == 'installed' else 'last confirmed'} firmware",
        *([] if key else ["without --key, a swapped card would pass too"]),
    )


@app.command()
def export_log(card: CardOptions, out: Annotated[Path, typer.Option(metavar="FILE")], nonce: Nonce = None) -> None:
    """Export the audit log, signed by the card."""
    import os

    from meterseal import _typed
    from meterseal.eseal import ESeal

    if out.exists():
        raise InputError(f"{out} exists, and is kept; change --out")
    fresh = _typed.hex_bytes(nonce, "nonce") if nonce else os.urandom(16)
    with card.open() as opened:
        ESeal(opened).export_log(fresh).save(out)
    print(f"exported with nonce {fresh.hex().upper()}")


@app.command()
def check_log(
    export: Annotated[Path, typer.Argument(metavar="FILE")],
    nonce: Nonce = None,
    card_serial: Annotated[str | None, typer.Option(metavar="HEX", help="As `personalize` printed it.")] = None,
    authority: Annotated[Path | None, typer.Option(metavar="CERTIFICATE", help="By default, the home's.")] = None,
    home: Home = None,
    json: Json = False,
) -> None:
    """Check an exported log and list it. Needs neither the card nor a secret."""
    from meterseal import _typed
    from meterseal._home import AUTHORITY_NAME
    from meterseal.eseal import AuditExport, read_authority_certificate

    trusted = read_authority_certificate(authority or home_folder(home) / AUTHORITY_NAME)
    serial = int.from_bytes(_typed.hex_bytes(card_serial, "card serial")) if card_serial else None
    log = AuditExport.load(export).check(trusted, _typed.hex_bytes(nonce, "nonce") if nonce else None, serial)
    report(
        json,
        _hex_serials(plain(log)) | {"fresh": bool(nonce)},
        f"the log is genuine, from eSeal {log.card_serial:016X} of type {log.meter_type}",
        *([] if nonce else ["without --nonce, it may be an old export"]),
        *([] if card_serial else ["without --card-serial, it may be another meter's, or made up by a factory"]),
        "installs:",
        *map(_line, log.installs),
        f"other records ({log.only_counted} more were only counted):",
        *map(_line, log.events),
    )


def _hex_serials(log: dict[str, Any]) -> dict[str, Any]:
    """Many JSON readers would round a number of 63 bits."""
    for record in (*log["installs"], *log["events"]):
        record["serial"] = f"{record['serial']:016X}"
    return log | {"card_serial": f"{log['card_serial']:016X}"}


def _line(record: "AuditRecord") -> str:
    if record.event == "appended":
        return f"{record.number:6} appended by the meter: {record.data.rstrip(bytes(1)).decode(errors='replace')}"
    if record.event == "signer":
        return f"{record.number:6} signer {record.release} of {record.authority} took over"
    about = f": release {record.release} for {record.meter_type} by {record.authority}" if record.serial else ""
    if record.result in ("revoked", "no-signer"):
        about = f": generation {record.release} of {record.meter_type}"
    return f"{record.number:6} {record.event} {record.result}{about}, with release {record.previous_release} installed"
