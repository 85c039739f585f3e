"""The list of tests, and running it."""

import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import astuple
from datetime import datetime
from typing import Literal, NamedTuple

from meterseal._errors import InputError, MetersealError
from meterseal._recorder import Section, conclude, tap_card, tap_link
from meterseal.card import open_card
from meterseal.conformance import _remote_tests as remote
from meterseal.conformance import _tool_card_tests as tools
from meterseal.conformance import _user_card_tests as user
from meterseal.conformance._bench import VERSION, Bench, Failed
from meterseal.conformance._report import Check, Report, Result
from meterseal.conformance._rig import NotPossible, ReferenceRig, Rig
from meterseal.dlt645 import Client
from meterseal.esam import MeterKeys, issue_esam
from meterseal.keys import KeyService, Role, Suite
from meterseal.link import LocalLink
from meterseal.meter import Kind, Meter

Progress = Callable[[Result], None]


class _Test(NamedTuple):
    clause: str
    title: str
    run: Callable[[Bench], None]


_SECTIONS: dict[Kind, list[_Test]] = {
    "local": [
        _Test("9.1.1.1.1", "the preset card", tools.preset),
        _Test("9.1.1.1.2", "tariffs from a field parameter card", tools.field_tariffs),
        _Test("9.1.1.1.3", "key load and restore", tools.key_load_and_restore),
        _Test("9.1.1.1.4", "alarms", tools.alarms),
        _Test("9.1.1.2.1", "the meter number is checked", user.meter_number),
        _Test("9.1.1.2.2", "the card type is checked", user.card_type),
        _Test("9.1.1.2.3", "the customer number is set", user.customer_is_set),
        _Test("9.1.1.2.4", "the customer number is checked", user.customer_is_checked),
        _Test("9.1.1.2.5", "parameters from a user card", user.parameters),
        _Test("9.1.1.2.6", "the write-back", user.write_back),
        _Test("9.1.1.2.7", "the purchase count", user.purchase_count),
        _Test("9.1.1.2.8", "replacement cards", user.replacement),
        _Test("9.1.1.2.9", "changed and replayed purchases", user.attacks),
        _Test("9.1.1.3", "the ESAM's data", tools.esam_data),
        _Test("9.1.2.1.1", "remote opening", remote.opening),
        _Test("9.1.2.1.2", "remote recharge", remote.recharge),
        _Test("9.1.2.2", "remote key update", remote.key_update),
        _Test("9.1.2.3", "remote parameter writes", remote.parameters),
        _Test("9.1.2.4", "remote read-back", remote.read_back),
        _Test("9.1.2.5", "remote control", remote.control_with_credit),
    ],
    "remote": [
        _Test("9.2.1", "key update", remote.key_update),
        _Test("9.2.2", "read-back", remote.read_back),
        _Test("9.2.3", "control", remote.control),
    ],
}
TESTS = {f"{kind}-{number}": test for kind, tests in _SECTIONS.items() for number, test in enumerate(tests, 1)}


def check_reference(
    suite: Suite = Suite.AES,
    *,
    only: Collection[str] = (),
    progress: Progress | None = None,
    service: KeyService | None = None,
) -> Report:
    """Run the tests on two fresh reference meters, one of each kind. `only` picks tests by their ids."""
    return run_tests(reference_benches(suite, service or KeyService.in_memory()), only, progress)


def reference_benches(suite: Suite, service: KeyService) -> dict[Kind, Bench]:
    benches = {}
    for kind in _SECTIONS:
        keys, esam = MeterKeys("1001", suite, service), open_card("sim:")
        issue_esam(esam, keys)
        meter = Meter(tap_card(esam, "chip"), kind=kind)
        rig = ReferenceRig(meter, lambda: open_card("sim:"))
        benches[kind] = Bench(
            keys, rig, Client(tap_link(LocalLink(meter)), keys.meter_number), datetime.now, patience=0
        )
    return benches


def check_meter(
    keys: MeterKeys,
    *,
    kind: Kind = "local",
    client: Client | None = None,
    rig: Rig | None = None,
    only: Collection[str] = (),
    progress: Progress | None = None,
    clock: Callable[[], datetime] = datetime.now,
) -> Report:
    """Run the tests on your meter, which must be under test keys. **This changes its keys, balance and parameters.**

    Give `keys` a key service that is stored: if a run is cut short, only that service can restore the meter.
    """
    if not keys.service or any(keys.versions.values()):
        raise InputError("the tests need a meter under test keys, and a key service for the keys that they load")
    keys.block(Role.CONTROL, VERSION)  # a key service that may not load this meter says so now
    return run_tests({kind: Bench(keys, rig or Rig(), client, clock, patience=10)}, only, progress)


def run_tests(benches: Mapping[Kind, Bench], only: Collection[str], progress: Progress | None) -> Report:
    if unknown := set(only) - set(TESTS):
        raise InputError(f"there is no test {min(unknown)!r}; they are local-1 to local-20 and remote-1 to remote-3")
    results = []
    for id, test in TESTS.items():
        if not only or id in only:
            kind: Kind = "local" if id.startswith("local") else "remote"
            if bench := benches.get(kind):
                results.append(_run_one(id, test, bench))
            else:
                message = f"it is for a meter with {kind} fee control"
                results.append(Result(id, test.clause, test.title, "skipped", message, (), 0))
            result = results[-1]
            checks = [astuple(check) for check in result.checks]
            conclude(Section(f"{id} {result.title}", result.outcome, result.message, result.clause, checks))
            if progress:
                progress(result)
    return Report(tuple(results))


def _run_one(id: str, test: _Test, bench: Bench) -> Result:
    start, bench.checks = time.monotonic(), []
    outcome: Literal["passed", "failed", "skipped"]
    try:
        test.run(bench)
        outcome, message = "passed", ""
    except NotPossible as why:
        outcome, message = "skipped", str(why)
    except (Failed, MetersealError) as error:
        outcome, message = "failed", str(error)
        if not isinstance(error, Failed):
            bench.checks.append(Check("the next exchange", "a sound answer", message, ok=False))
    except BaseException:  # Ctrl-C: do not leave the meter under keys that its owner does not expect
        with suppress(Failed, MetersealError):
            bench.tidy_up()
        raise
    try:
        bench.tidy_up()
    except (Failed, MetersealError) as error:
        left = f"the meter may still have production keys of version {VERSION} ({error})"
        outcome, message = "failed", f"{message}; {left}" if message else left
    checks, seconds = tuple(bench.checks), round(time.monotonic() - start, 3)
    return Result(id, test.clause, test.title, outcome, message, checks, seconds)
