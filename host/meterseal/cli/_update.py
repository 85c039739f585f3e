"""meterseal update"""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from meterseal.cli._console import progress_bar, report
from meterseal.cli._home import key_service, open_head_end, require
from meterseal.cli._options import (
    BitRate,
    Firmware,
    Home,
    Json,
    Line,
    MeterNumber,
    Mode,
    ReportFile,
    StopAndWait,
    Transport,
)
from meterseal.cli._reports import recording

if TYPE_CHECKING:
    pass


def update(
    firmware: Firmware,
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
    report_file: ReportFile = None,
    home: Home = None,
    json: Json = False,
) -> None:
    """Update a meter's firmware over DLMS. Run it again to resume."""
    from meterseal import MetersealError, _typed
    from meterseal._recorder import Section, conclude, facts
    from meterseal._report.page import protection
    from meterseal.dlms import Security
    from meterseal.headend import Options

    data, approval = firmware.read()
    require(home, "update", approval)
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
    keys = key_service(home)
    with open_head_end(keys, home) as head_end, recording(report_file, "meterseal update", lambda: keys):
        facts()["Meter"] = f"{_typed.number(meter_number, 'meter number')}, as given"
        facts()["Line"] = f"{line}, {'HDLC' if transport == 'hdlc' else 'wrapper'}"
        facts()["DLMS asked for"] = protection(options.security)
        facts()["DLMS keys"] = "from the key store, not public test keys"
        try:
            with progress_bar("blocks") as advance:
                result = head_end.update(line, meter_number, data, approval, options, on_progress=advance)
            done = "already runs" if result.already_installed else "now runs"
            section.outcome, section.detail = "passed", f"the meter {done} release {approval.release}"
        except MetersealError as error:
            section.detail = str(error)
            raise
        finally:
            conclude(section)
    report(json, vars(result) | {"release": approval.release}, section.detail)
