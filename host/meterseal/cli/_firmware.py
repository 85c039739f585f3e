"""meterseal firmware ..."""

from pathlib import Path
from typing import Annotated

import typer

from meterseal.cli._console import note, report, report_fields
from meterseal.cli._group import Group
from meterseal.cli._home import open_authority, open_root, require
from meterseal.cli._options import ByRoot, Firmware, Format, Home, Image, Json, MeterType, Moment, Root, utc
from meterseal.cli._results import describe

app = Group("Certify firmware, as the type-approval authority.")


@app.command()
def certify(
    image: Image,
    meter_type: MeterType,
    release: Annotated[int, typer.Option(metavar="N", help="Must rise with each release.")],
    out: Annotated[Path, typer.Option(metavar="CERTIFICATE", help="PEM if its name ends in .pem, otherwise DER.")],
    identifier: Annotated[str | None, typer.Option(metavar="HEX", help="4 bytes; by default the release.")] = None,
    not_before: Moment = None,
    not_after: Moment = None,
    by_root: ByRoot = False,
    root: Root = None,
    format: Format = "auto",
    home: Home = None,
    json: Json = False,
) -> None:
    """Make the certificate that lets meters of one type install an image."""
    from meterseal import InputError, _files, _typed
    from meterseal.eseal import read_certificate, read_image

    require(home, "certify")
    if root and not by_root:
        raise InputError("--root goes with --by-root")
    data = read_image(image, format)
    if out.is_file() and out.stat().st_size:
        try:
            read_certificate(out)
        except InputError as error:
            raise InputError(f"{out} exists and is no firmware certificate, so it is kept; change --out") from error
    authority, offline = open_authority(home), open_root(root)
    warnings: list[str] = []
    certificate = authority.certify(
        data,
        meter_type,
        release,
        identifier=None if identifier is None else _typed.hex_bytes(identifier, "identifier"),
        not_before=utc(not_before),
        not_after=utc(not_after),
        root=(offline or authority).keys if by_root else None,
        on_warning=warnings.append,
    )
    _files.write(out, certificate.pem() if out.suffix.lower() == ".pem" else certificate.chain)
    summary = f"certified {len(data):,} bytes as release {release} for {certificate.meter_type}"
    for warning in warnings:
        note(warning, "warning")
    report(
        json, describe(certificate) | {"warnings": warnings}, f"{summary}: {out} ({len(certificate.der)} bytes in DER)"
    )


@app.command()
def show(certificate: Annotated[Path, typer.Argument(metavar="CERTIFICATE")], json: Json = False) -> None:
    """Show what a firmware certificate says, without checking it."""
    from meterseal.eseal import read_certificate

    fields = describe(read_certificate(certificate))
    report_fields(json, fields)


@app.command()
def check(
    certificate: Annotated[Path, typer.Argument(metavar="CERTIFICATE")],
    authority: Annotated[Path, typer.Option(metavar="AUTHORITY.pem", help="The root's certificate.")],
) -> None:
    """Check that the authority, or one of its signers, made a firmware certificate."""
    from meterseal.eseal import read_authority_certificate, read_certificate

    (found := read_certificate(certificate)).check(read_authority_certificate(authority))
    report(False, None, f"{found.authority} certified release {found.release} for {found.meter_type}")


@app.command()
def bundle(firmware: Firmware, out: Annotated[Path, typer.Option(metavar="FILE", help="A new file.")]) -> None:
    """Join an image and its certificate, so that any DLMS head-end can send them."""
    from meterseal import _files
    from meterseal.eseal import make_bundle

    data = make_bundle(*firmware.read())
    _files.write(out, data, replace=False)
    print(f"wrote {len(data):,} bytes to {out}")
