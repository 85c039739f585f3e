"""Results that commands of several groups report alike."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from meterseal._typed import yuan
from meterseal.cli._console import TEST_KEYS, plain, report

if TYPE_CHECKING:
    from meterseal.eseal import FirmwareCertificate
    from meterseal.fleet import Fleet, Status
    from meterseal.keys import KeyService
    from meterseal.vending import Office, Purchase


def report_issued(as_json: bool, what: str, serial: bytes, test_keys: bool) -> None:
    keys = TEST_KEYS if test_keys else "production keys"
    report(as_json, {"serial": serial, "test_keys": test_keys}, f"issued {what}, serial {plain(serial)}, with {keys}")


def describe(certificate: "FirmwareCertificate") -> dict[str, Any]:
    fields = plain(certificate) | {"serial": f"{certificate.serial:016X}"}
    del fields["der"], fields["signer"]
    return dict(fields)


def report_purchase(as_json: bool, office: "Office", purchase: "Purchase", what: str, **more: object) -> None:
    from meterseal.keys import Role

    test_keys = not office.account(purchase.meter_number).keys.version(Role.WALLET)
    what = "was sold before under this reference, and is not sold again" if purchase.repeated else what
    line = f"purchase {purchase.count} of {yuan(purchase.amount)} for meter {purchase.meter_number} {what}"
    repaid = (
        f"of the {yuan(purchase.paid)} paid, {yuan(purchase.preset)} repay the credit that the meter was preset with"
    )
    result = vars(purchase) | {"test_keys": test_keys} | more
    report(as_json, result, line + f" ({TEST_KEYS})" * test_keys, *[repaid] * bool(purchase.preset))


def summary(status: "Status") -> str:
    counts = ", ".join(f"{count:,} {outcome}" for outcome, count in status.counts.items() if count)
    return f"{status.name} is {status.state}: {counts}" + f" ({status.why_halted})" * bool(status.why_halted)


@contextmanager
def live(fleet: "Fleet") -> Iterator[Callable[[], None]]:
    """A bar for each running rollout. Call the result to bring them up to date."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

    tasks: dict[str, TaskID] = {}
    columns = (BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))

    def refresh() -> None:
        for name in {*fleet.running(), *tasks}:
            status = fleet.status(name)
            task = tasks[name] = tasks[name] if name in tasks else bars.add_task("", total=status.total)
            bars.update(
                task, completed=status.total - status.counts["waiting"], description=summary(status).split(" (")[0]
            )

    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bars:
        yield refresh if sys.stderr.isatty() else lambda: None


def token_limits(keys: "KeyService", in_token: bool) -> list[str]:
    if not in_token or keys.derives_inside or not keys.suites:
        return []
    return [
        "the token lacks CKM_AES_ECB_ENCRYPT_DATA: the seed stays inside, but each root that is used, "
        "and the keys of meters and cards, reach this host"
    ]
