"""How fast a rollout goes, with the test bed and one worker as the two processes that a user would start."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from meterseal._errors import MetersealError
from meterseal.eseal import Authority
from meterseal.fleet import Fleet, read_meter_list
from meterseal.keys import create_keys

_IMAGE_SIZE = 198 * 1024


def _start(home: Path, *arguments: object) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "meterseal", "fleet", *map(str, arguments), "--home", str(home)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | {"METERSEAL_DATABASE": ""})


def _usage(process: subprocess.Popen[bytes]) -> tuple[int, float]:
    """Waits for it, and returns its peak memory in MB and its processor time."""
    usage = os.wait4(process.pid, 0)[2]
    return round(usage.ru_maxrss / (1 << 20 if sys.platform == "darwin" else 1 << 10)), usage.ru_utime + usage.ru_stime


def _roll_out(home: Path, meters: int) -> dict[str, Any]:
    authority, image = Authority.create(create_keys(home), home), os.urandom(_IMAGE_SIZE)
    with _start(home, "bed", "--meters", meters, "--meter-type", "T", "--out", home / "meters.csv") as bed:
        try:
            if not (bed.stdout and bed.stdout.readline()):
                raise MetersealError("the test bed did not start")
            with Fleet(home) as fleet:
                start = time.perf_counter()
                fleet.start("bench", read_meter_list(home / "meters.csv"), image, authority.certify(image, "T", 1))
                with _start(home, "work") as worker:
                    worker_mb, worker_seconds = _usage(worker)
                seconds, status = time.perf_counter() - start, fleet.status("bench")
        finally:
            bed.terminate()
        bed_mb, _ = _usage(bed)
    if status.counts["updated"] != meters:
        raise MetersealError(f"only {status.counts['updated']} of {meters} meters were updated")
    return {
        "meters": meters,
        "seconds": round(seconds, 2),
        "worker_cpu_ms_per_meter": round(1000 * worker_seconds / meters),
        "worker_peak_mb": worker_mb,
        "bed_peak_mb": bed_mb,
        "database_kb_per_meter": round((home / "fleet.sqlite").stat().st_size / 1024 / meters, 1),
    }


def measure(sizes: Sequence[int] = (100, 1000)) -> dict[str, Any]:
    if not hasattr(os, "wait4"):
        raise MetersealError("this benchmark needs Linux or macOS")
    with TemporaryDirectory() as folder:
        small, large = (_roll_out(Path(folder) / str(index), meters) for index, meters in enumerate(sizes))
    return {
        "meters_per_s": round(large["meters"] / large["seconds"], 1),
        "scaling": round(large["seconds"] / large["meters"] / (small["seconds"] / small["meters"]), 2),
        "peak_memory_mb": large["worker_peak_mb"] + large["bed_peak_mb"],
        "small": small,
        "large": large,
    }
