"""meterseal update"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from meterseal.cli._common import Home, Json, MeterNumber, home_folder, key_service, report
from meterseal.cli._eseal import Certificate
from meterseal.cli._firmware import Format, Image
from meterseal.cli._remote import Line
from meterseal.cli._reports import ReportFile, recording

if TYPE_CHECKING:
    from meterseal.headend import HeadEnd

Mode = Annotated[Literal["plain", "ciphered", "signed"], typer.Option(help="signed: signed, and then ciphered.")]
Transport = Annotated[Literal["hdlc", "wrapper"], typer.Option(help="What carries the APDUs.")]
BitRate = Annotated[int, typer.Option(metavar="N", help="Of the slowest part of the line.")]
StopAndWait = Annotated[bool, typer.Option("--stop-and-wait", help="One confirmed frame at a time.")]


@contextmanager
def open_head_end(home: Path | None) -> Iterator["HeadEnd"]:
    from meterseal.eseal import Authority
    from meterseal.headend import HeadEnd
    from meterseal.headend._counters import local_counters

    authority = Authority.open(key_service(home), home_folder(home))
    if database := os.environ.get("METERSEAL_DATABASE"):
        from meterseal.fleet import Fleet

        with Fleet(home_folder(home), database) as fleet:
            yield HeadEnd(authority, fleet.counters())
    else:
        with local_counters(home_folder(home)) as counters:
            yield HeadEnd(authority, counters)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def update(
    image: Image,
    certificate: Certificate,
    line: Line,
    meter_number: MeterNumber,
    mode: Mode = "signed",
    hls: Annotated[int, typer.Option(min=5, max=7, help="The authentication mechanism.")] = 7,
    key: Annotated[Literal["agreed", "global"], typer.Option(help="The key that ciphers.")] = "agreed",
    cipher: Annotated[Literal["aes", "aria"], typer.Option(help="In GCM.")] = "aes",
    transport: Transport = "hdlc",
    physical: Annotated[int, typer.Option(metavar="N", help="The HDLC address; 127 means any.")] = 0x7F,
    bit_rate: BitRate = 9600,
    stop_and_wait: StopAndWait = False,
    bundle: Annotated[bool, typer.Option("--bundle", help="Send the certificate inside the image.")] = False,
    paper: Annotated[bool, typer.Option("--paper", help="Keep to the paper's sixteen steps.")] = False,
    format: Format = "auto",
    report_file: ReportFile = None,
    home: Home = None,
    json: Json = False,
) -> None:
    """Update a meter's firmware over DLMS. Run it again to resume."""
    from meterseal import MetersealError
    from meterseal._recorder import Section
    from meterseal.dlms import Security
    from meterseal.eseal import read_certificate, read_image
    from meterseal.headend import Options

    data, approval = read_image(image, format), read_certificate(certificate)
    options = Options(
        security=Security(mode=mode, hls=hls, key=key, cipher=cipher),  # type: ignore[arg-type]
        transport=transport,
        physical=physical,
        bit_rate=bit_rate,
        stream=not stop_and_wait,
        window=1 if stop_and_wait else 7,
        bundle=bundle,
        paper=paper,
    )
    section = Section(f"release {approval.release} for meter {meter_number}", "failed", "stopped")
    with (
        open_head_end(home) as head_end,
        recording(report_file, "meterseal update", lambda: head_end._keys) as recorder,
    ):
        head_end._recorder = recorder
        try:
            with progress_bar("blocks") as advance:
                result = head_end.update(line, meter_number, data, approval, options, on_progress=advance)
            done = "already runs" if result.already_installed else "now runs"
            section.outcome, section.detail = "passed", f"the meter {done} release {approval.release}"
        except MetersealError as error:
            section.detail = str(error)
            raise
        finally:
            if recorder:
                recorder.conclude(section)
    report(json, vars(result) | {"release": approval.release}, section.detail)
