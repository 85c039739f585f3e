"""meterseal eseal ..."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from meterseal.cli import _fields
from meterseal.cli._common import (
    CardName,
    Home,
    Json,
    MeterType,
    Trace,
    group,
    home_folder,
    key_service,
    plain,
    report,
    tracer,
)
from meterseal.cli._firmware import Format, Image, Moment, describe, utc

if TYPE_CHECKING:
    from meterseal.eseal import AuditRecord

app = group("Personalise an eSeal, update firmware through it, and audit it.")

Certificate = Annotated[Path, typer.Option("--certificate", metavar="CERTIFICATE", help="PEM or DER.")]
Nonce = Annotated[str | None, typer.Option(metavar="HEX", help="The inspector's 16 fresh bytes.")]


@app.command()
def personalize(
    card: CardName, meter_type: MeterType, home: Home = None, trace: Trace = False, json: Json = False
) -> None:
    """Put the keys of one meter type into an eSeal. This cannot be undone."""
    from meterseal import open_card
    from meterseal.eseal import Authority

    authority = Authority.open(key_service(home), home_folder(home))
    with open_card(card, create=True, trace=tracer(trace)) as opened:
        serial = f"{authority.personalize(opened, meter_type):016X}"
    report(json, {"meter_type": meter_type, "card_serial": serial}, f"eSeal {serial} is personalised for {meter_type}")


@app.command()
def update(
    image: Image,
    certificate: Certificate,
    card: CardName,
    paper: Annotated[
        bool, typer.Option("--paper", help="Send the certificate three times, as the paper does.")
    ] = False,
    time: Moment = None,
    format: Format = "auto",
    home: Annotated[Path | None, typer.Option(hidden=True)] = None,
    trace: Trace = False,
    json: Json = False,
) -> None:
    """Have the eSeal check an image, and install its certificate."""
    from meterseal import open_card
    from meterseal.eseal import ESeal, read_certificate, read_image

    data, approval = read_image(image, format), read_certificate(certificate)
    with open_card(card, trace=tracer(trace)) as opened:
        is_new = ESeal(opened).update(data, approval, now=utc(time), paper=paper)
    message = f"accepted: release {approval.release} is {'now' if is_new else 'already'} installed"
    report(json, {"release": approval.release, "already_installed": not is_new}, message)


@app.command()
def confirm(
    image: Image, certificate: Certificate, card: CardName, format: Format = "auto", trace: Trace = False
) -> None:
    """Say that the installed firmware runs, so that the one before it no longer boots."""
    from meterseal import open_card
    from meterseal.eseal import ESeal, read_certificate, read_image

    data, approval = read_image(image, format), read_certificate(certificate)
    with open_card(card, trace=tracer(trace)) as opened:
        ESeal(opened).confirm(data, approval.identifier)
    print(f"release {approval.release} is confirmed")


@app.command()
def status(card: CardName, trace: Trace = False, json: Json = False) -> None:
    """Show the life cycle and the installed firmware."""
    from meterseal import open_card
    from meterseal.eseal import ESeal

    with open_card(card, trace=tracer(trace)) as opened:
        found = ESeal(opened).status()
    fields = plain(found) | {"installed": found.installed and describe(found.installed)}
    report(json, fields, *_fields.lines(fields))


@app.command()
def export_log(
    card: CardName, out: Annotated[Path, typer.Option(metavar="FILE")], nonce: Nonce = None, trace: Trace = False
) -> None:
    """Export the audit log, signed by the card."""
    import os

    from meterseal import InputError, _typed, open_card
    from meterseal.eseal import ESeal

    if out.exists():
        raise InputError(f"{out} exists, and is kept; change --out")
    fresh = _typed.hex_bytes(nonce, "nonce") if nonce else os.urandom(16)
    with open_card(card, trace=tracer(trace)) as opened:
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
    from meterseal.eseal import AuditExport
    from meterseal.eseal._authority import FILE_NAME, read_authority_certificate

    trusted = read_authority_certificate(authority or home_folder(home) / FILE_NAME)
    serial = int.from_bytes(_typed.hex_bytes(card_serial, "card serial")) if card_serial else None
    log = AuditExport.load(export).check(trusted, _typed.hex_bytes(nonce, "nonce") if nonce else None, serial)
    report(
        json,
        _hex_serials(plain(log)) | {"fresh": bool(nonce)},
        f"the log is genuine, from eSeal {log.card_serial:016X} of type {log.meter_type}",
        *([] if nonce else ["without --nonce, it may be an old export"]),
        *([] if card_serial else ["without --card-serial, it may be another meter's"]),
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
    about = f": release {record.release} for {record.meter_type} by {record.authority}" if record.serial else ""
    return f"{record.number:6} {record.event} {record.result}{about}, with release {record.previous_release} installed"
