"""meterseal conformance"""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from meterseal._text import printable
from meterseal.cli._console import confirm, report
from meterseal.cli._home import key_service
from meterseal.cli._options import Address, ForField, Home, Json, ReportFile, SuiteName, Yes, connect
from meterseal.cli._reports import recording

if TYPE_CHECKING:
    from meterseal.conformance import Result

_WARNING = (
    "These tests change the meter's keys, balance, account and tariffs, and open its relay. Never use one in service."
)


def conformance(
    line: Annotated[str | None, typer.Option(metavar="LINE", help="Your meter: tcp:HOST:PORT or serial:PORT.")] = None,
    operator: Annotated[str | None, typer.Option(metavar="READER", help="Prompt for the card tests; pcsc:.")] = None,
    meter_number: Annotated[str | None, typer.Option(metavar="DIGITS", help="Your meter's number.")] = None,
    kind: Annotated[Literal["local", "remote"], typer.Option(help="Your meter's kind of fee control.")] = "local",
    address: Address = None,
    suite: SuiteName = "aes",
    for_field: ForField = False,
    only: Annotated[list[str] | None, typer.Option(metavar="ID", help="Such as local-12; may be repeated.")] = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write JUnit XML.")] = None,
    report_file: ReportFile = None,
    yes: Yes = False,
    home: Home = None,
    json: Json = False,
) -> None:
    """Run the 23 acceptance tests, on the reference meter or on yours."""
    from meterseal import InputError, _files
    from meterseal._recorder import facts
    from meterseal.conformance import OperatorRig, check_meter, check_reference
    from meterseal.esam import MeterKeys
    from meterseal.keys import KeyService, Suite

    if bool(line or operator) != bool(meter_number):
        raise InputError("to test your own meter, give --meter-number together with --line, --operator or both")
    if junit and not junit.parent.is_dir():
        raise InputError(f"the folder {junit.parent} does not exist")
    service = key_service(home) if meter_number else KeyService.in_memory()
    with recording(report_file, "meterseal conformance", lambda: service), ExitStack() as stack:
        progress = None if json else _show
        if not meter_number:
            facts()["Meter"] = "000000001001, meterseal's simulated reference meter"
            facts().update(_setup(suite.upper(), "made for this run", only))
            found = check_reference(Suite(suite), only=only or (), progress=progress, service=service)
        else:
            keys = MeterKeys(meter_number, Suite(suite), service, for_field=for_field)
            confirm(_WARNING, yes)
            client = stack.enter_context(connect(line, address)) if line else None
            if client and (number := client.read_value(0x04000402)) != keys.meter_number:
                raise InputError(f"the meter on this line is {number}, not {keys.meter_number}; nothing was changed")
            known = "as read from the meter" if client else "as given, not read from the meter"
            facts()["Meter"] = f"{keys.meter_number} ({known}), the user's own, tested for {kind} fee control"
            facts().update({"Line": line or "", "Card reader": operator or ""})
            facts().update(_setup(f"{suite.upper()}, as set for this run", "from the key store", only))
            facts()["Transport key"] = "the key store's secret one" * for_field
            rig = OperatorRig(operator, _ask) if operator else None
            found = check_meter(keys, kind=kind, client=client, rig=rig, only=only or (), progress=progress)
    counts = {"passed": found.passed, "failed": found.failed, "skipped": found.skipped}
    report(json, counts | {"tests": found.results}, ", ".join(f"{count} {name}" for name, count in counts.items()))
    if junit:
        _files.write(junit, found.junit_xml())
    raise typer.Exit(int(found.failed > 0 or not found.passed))


def _setup(cipher: str, origin: str, only: list[str] | None) -> dict[str, str]:
    return {
        "ESAM cipher": cipher,
        "ESAM keys": f"the public test keys; where a test needs production keys, they are {origin}",
        "Tests": f"only {', '.join(only)}" if only else "",
    }


def _ask(prompt: str) -> str:
    print(prompt, end="", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline()):
        raise typer.Abort
    return answer


def _show(result: "Result") -> None:
    outcome = result.outcome.upper() if result.outcome == "failed" else result.outcome
    why = f": {result.message}" if result.message else ""
    print(printable(f"{outcome:8}{result.id:10}{result.clause:11}{result.title}{why}"), flush=True)
