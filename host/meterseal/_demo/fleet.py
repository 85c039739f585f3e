"""The paper's field trial: 50 meters, of which 2 cannot be reached."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from tempfile import TemporaryDirectory

from meterseal._demo.update import IMAGE_SIZE, METER_TYPE
from meterseal.eseal import Authority
from meterseal.fleet import Bed, Fleet, MeterResult, Plan, Status
from meterseal.keys import KeyService

METERS, DEAD = 50, (17, 42)


def play(
    watch: Callable[[Fleet], AbstractContextManager[Callable[[], None]]], report: Path | None = None
) -> tuple[bool, Status, list[MeterResult]]:
    """Also says whether every meter ended as it should, by asking the meters themselves."""
    authority, image = Authority.create(KeyService.in_memory()), os.urandom(IMAGE_SIZE)
    with (
        TemporaryDirectory() as home,
        Fleet(home) as fleet,
        Bed(authority, METER_TYPE, METERS, per_gateway=10, dead=DEAD) as bed,
    ):
        fleet.start("trial", bed.targets, image, authority.certify(image, METER_TYPE, 1), Plan(attempts=3, backoff=0.1))
        with watch(fleet) as refresh:
            fleet.work(authority, "demo", on_tick=refresh)
        status = fleet.status("trial")
        if report:
            fleet.export("trial", report)
        running = all(meter.display().firmware_release == (number not in DEAD) for number, meter in bed.meters.items())
        counted = (status.state, status.counts["updated"], status.counts["unreachable"]) == ("done", 48, 2)
        return running and counted, status, fleet.results("trial")
