"""meterseal firmware ..."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from meterseal.cli import _fields
from meterseal.cli._common import Home, Json, MeterType, group, home_folder, key_service, plain, report

if TYPE_CHECKING:
    from meterseal.eseal import FirmwareCertificate

app = group("Certify firmware, as the type-approval authority.")

Image = Annotated[Path, typer.Argument(metavar="IMAGE", help="Raw binary, Intel HEX, S-record or ELF.")]
Format = Annotated[Literal["auto", "raw", "ihex", "srec", "elf"], typer.Option(help="The image's format.")]
Moment = Annotated[datetime | None, typer.Option(metavar="TIME", help="In UTC: 2030-01-31 or 2030-01-31T12:00:00.")]


def utc(time: datetime | None) -> datetime | None:
    return time and time.replace(tzinfo=UTC)


def describe(certificate: "FirmwareCertificate") -> dict[str, Any]:
    fields = plain(certificate) | {"serial": f"{certificate.serial:016X}"}
    del fields["der"]
    return dict(fields)


@app.command()
def certify(
    image: Image,
    meter_type: MeterType,
    release: Annotated[int, typer.Option(metavar="N", help="Must rise with each release.")],
    out: Annotated[Path, typer.Option(metavar="CERTIFICATE", help="PEM if its name ends in .pem, otherwise DER.")],
    identifier: Annotated[str | None, typer.Option(metavar="HEX", help="4 bytes; by default the release.")] = None,
    not_before: Moment = None,
    not_after: Moment = None,
    format: Format = "auto",
    home: Home = None,
    json: Json = False,
) -> None:
    """Make the certificate that lets meters of one type install an image."""
    from meterseal import InputError, _files, _typed
    from meterseal.eseal import Authority, read_certificate, read_image

    data = read_image(image, format)
    if out.is_file() and out.stat().st_size:
        try:
            read_certificate(out)
        except InputError as error:
            raise InputError(f"{out} exists and is no firmware certificate, so it is kept; change --out") from error
    certificate = Authority.open(key_service(home), home_folder(home)).certify(
        data,
        meter_type,
        release,
        identifier=None if identifier is None else _typed.hex_bytes(identifier, "identifier"),
        not_before=utc(not_before),
        not_after=utc(not_after),
    )
    _files.write(out, certificate.pem() if out.suffix.lower() == ".pem" else certificate.der)
    summary = f"certified {len(data):,} bytes as release {release} for {certificate.meter_type}"
    report(json, describe(certificate), f"{summary}: {out} ({len(certificate.der)} bytes in DER)")


@app.command()
def show(certificate: Annotated[Path, typer.Argument(metavar="CERTIFICATE")], json: Json = False) -> None:
    """Show what a firmware certificate says, without checking it."""
    from meterseal.eseal import read_certificate

    fields = describe(read_certificate(certificate))
    report(json, fields, *_fields.lines(fields))


@app.command()
def bundle(
    image: Image,
    certificate: Annotated[Path, typer.Option("--certificate", metavar="CERTIFICATE", help="PEM or DER.")],
    out: Annotated[Path, typer.Option(metavar="FILE")],
    format: Format = "auto",
) -> None:
    """Join an image and its certificate, so that any DLMS head-end can send them."""
    from meterseal import _files
    from meterseal.eseal import make_bundle, read_certificate, read_image

    data = make_bundle(read_image(image, format), read_certificate(certificate))
    _files.write(out, data, replace=False)
    print(f"wrote {len(data):,} bytes to {out}")
