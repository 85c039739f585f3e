"""How close an update comes to the speed of its line, and what it costs the head-end's processor."""

import json
import random
import subprocess
import sys
import time
import tracemalloc
from dataclasses import dataclass, replace
from importlib.util import find_spec
from inspect import signature
from pathlib import Path
from statistics import median
from typing import Any

from meterseal._emulated_line import EmulatedLink
from meterseal._errors import MetersealError
from meterseal.card import open_card
from meterseal.dlms import HdlcChannel, MemoryCounters, Security
from meterseal.esam import MeterKeys, issue_esam
from meterseal.eseal import Authority, make_bundle
from meterseal.headend import HeadEnd, Options
from meterseal.keys import KeyService
from meterseal.link import Link, serve
from meterseal.meter import Meter

IMAGE_BYTES = 198 * 1024
BIT_RATE, BITS_PER_BYTE, ROUND_TRIP = 230_400, 10, 0.1
_ROUNDS = 5
_NUMBER, _TYPE, _OLD, _NEW = "1", "bench", 1, 2
_LOOPBACK = "tcp:127.0.0.1:0"
_DRIVER = Path("tests", "dlms", "gurux_client.py")

_STREAMED = Options(bit_rate=BIT_RATE)
_WINDOW_7 = replace(_STREAMED, stream=False)
_STOP_AND_WAIT = replace(_WINDOW_7, window=1)
_LIKE_GURUX = replace(_STOP_AND_WAIT, security=Security(mode="ciphered", hls=5, key="global"), bundle=True)


class _Site:
    """A sealed meter in memory, and a head-end with its next release. It is good for one update."""

    def __init__(self, size: int) -> None:
        authority, card = Authority.create(KeyService.in_memory()), open_card("sim:")
        issue_esam(card, MeterKeys(_NUMBER))
        authority.personalize(card, _TYPE)
        self.head_end = HeadEnd(authority, MemoryCounters())
        self.meter = Meter(card)
        self.meter.seal(card, b"old", authority.certify(b"old", _TYPE, _OLD), self.head_end.meter_credentials(_NUMBER))
        self.image = random.Random(0).randbytes(size)
        self.certificate = authority.certify(self.image, _TYPE, _NEW)

    def update(self, line: str | Link, options: Options, **hooks: Any) -> int:
        return self.head_end.update(line, _NUMBER, self.image, self.certificate, options, **hooks).blocks_sent

    def link(self) -> EmulatedLink:
        session = self.meter.dlms_session()
        return EmulatedLink(session, bit_rate=BIT_RATE, bits_per_byte=BITS_PER_BYTE, round_trip=ROUND_TRIP)

    def require_updated(self) -> None:
        if self.meter.display().firmware_release != _NEW:
            raise MetersealError("the meter does not run the new release, so there is nothing to measure")


@dataclass(frozen=True, order=True)
class _Run:
    """`seconds` end with the reply to activate, and `processing` is their part that the two ends spend computing."""

    seconds: float
    processing: float
    whole_seconds: float
    blocks: int


def _run(size: int, options: Options) -> _Run:
    """The meter works inside `send`, so real time is both ends' work. None of it is taken to overlap with the line."""
    site = _Site(size)
    link = site.link()
    connections = []

    def on_step(step: str) -> None:
        if step == "SNRM":
            connections.append((link.now(), time.perf_counter() - start))

    start = time.perf_counter()
    blocks = site.update(link, options, on_step=on_step)
    whole = link.now() + time.perf_counter() - start
    site.require_updated()
    _, (line, processing) = connections  # the second follows the reply to activate
    return _Run(line + processing, processing, whole, blocks)


def _median_run(size: int, options: Options) -> _Run:
    return sorted(_run(size, options) for _ in range(_ROUNDS))[_ROUNDS // 2]


def _peak_bytes(size: int) -> int:
    """In a run of its own, because tracing slows Python down."""
    site = _Site(size)
    tracemalloc.start()
    try:
        site.update(site.link(), _STREAMED)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _our_client_seconds(size: int) -> float:
    """The meter is served by other threads, so this thread's time is the client's alone."""
    site = _Site(size)
    with serve(_LOOPBACK, site.meter.dlms_session) as server:
        start = time.thread_time()
        site.update(server.name, _LIKE_GURUX)
        seconds = time.thread_time() - start
    site.require_updated()
    return seconds


def _gurux_client_seconds(size: int, driver: Path) -> float:
    site = _Site(size)
    keys = site.head_end.client_credentials(_NUMBER)
    with serve(_LOOPBACK, site.meter.dlms_session) as server:
        job = {
            "port": int(server.name.rpartition(":")[2]),
            "transport": "hdlc",
            "hls": 5,
            "max_info": signature(HdlcChannel).parameters["max_info"].default,
            "title": keys.title.hex(),
            "encryption_key": keys.encryption_key.hex(),
            "authentication_key": keys.authentication_key.hex(),
            "image": make_bundle(site.image, site.certificate).hex(),
        }
        done = subprocess.run([sys.executable, driver], input=json.dumps(job), capture_output=True, text=True)
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise MetersealError(f"{driver} failed: {cause}")
    site.require_updated()
    return float(json.loads(done.stdout)["processor_seconds"])


def _find_driver() -> Path | None:
    roots = (*Path(__file__).resolve().parents[3:4], Path.cwd())
    return next((root / _DRIVER for root in roots if (root / _DRIVER).is_file()), None)


def _against_gurux(size: int) -> dict[str, Any]:
    reason = None
    if (driver := _find_driver()) is None:
        reason = f"{_DRIVER.as_posix()} is not found; run this in a checkout"
    elif find_spec("gurux_dlms") is None:
        reason = "gurux-dlms is not installed; install meterseal[dev]"
    our_runs, their_runs = [], []
    for _ in range(_ROUNDS):  # in turns, because a machine's speed drifts
        our_runs.append(_our_client_seconds(size))
        if driver and not reason:
            their_runs.append(_gurux_client_seconds(size, driver))
    ours, theirs = median(our_runs), median(their_runs) if their_runs else None
    return {
        # Some systems count processor time in ticks so coarse that ours can read 0.
        "gurux_speedup": round(theirs / ours, 1) if theirs and ours else None,
        "gurux_not_run": reason,
        "client_ms": round(ours * 1000, 1),
        "gurux_client_ms": theirs and round(theirs * 1000, 1),
    }


def measure() -> dict[str, Any]:
    size = IMAGE_BYTES
    bare = size * BITS_PER_BYTE / BIT_RATE
    streamed, tenfold = _median_run(size, _STREAMED), _median_run(10 * size, _STREAMED)
    peak = _peak_bytes(size)
    return {
        "line_ratio": round(streamed.seconds / bare, 2),
        "window_7_ratio": round(_median_run(size, _WINDOW_7).seconds / bare, 2),
        "stop_and_wait_ratio": round(_median_run(size, _STOP_AND_WAIT).seconds / bare, 2),
        "whole_update_ratio": round(streamed.whole_seconds / bare, 2),
        "seconds": round(streamed.seconds, 2),
        "processing_seconds": round(streamed.processing, 3),
        "bare_image_seconds": round(bare, 2),
        "image_bytes": size,
        "blocks": streamed.blocks,
        "peak_memory_bytes": peak,
        "tenfold_time_ratio": round(tenfold.seconds / streamed.seconds, 1),
        "tenfold_processing_ratio": round(tenfold.processing / streamed.processing, 1),
        "tenfold_memory_ratio": round(_peak_bytes(10 * size) / peak, 1),
        **_against_gurux(size),
    }
