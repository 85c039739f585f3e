"""The processor time and peak memory of `meterseal decode --json` on large inputs, each in a process of its own."""

import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count, product
from pathlib import Path
from typing import Any

from meterseal._errors import MetersealError
from meterseal.dlms.transport import HdlcAddress, HdlcFrame
from meterseal.dlt645 import Frame

SHAPES = ("log", "one_line", "binary")
_MB = 1_000_000
# VmHWM starts afresh in a new program. On Linux, getrusage would report the parent's peak if that was higher.
_CHILD = """
import pathlib, re, sys, time
from meterseal.cli import main
code = main(sys.argv[1:])
status = pathlib.Path("/proc/self/status")
peak = re.search(r"VmHWM:\\s*(\\d+)", status.read_text()) if status.exists() else None
print(time.process_time(), peak[1] if peak else 0, file=sys.stderr)
sys.exit(code)
"""


def _frames() -> Iterator[bytes]:
    """A meter reading and a block of a firmware image, in turns. The values differ, as they do in a real log."""
    chance = random.Random(0)
    energy = bytes.fromhex("00000100")
    for number in count():
        address = f"{1001 + number % 50:012d}"
        yield Frame(address, 0x11, energy).encode()
        yield Frame(address, 0x91, energy + bytes.fromhex(f"{number:08d}")[::-1]).encode()
        block = bytes.fromhex("E6E600 C301C1 0012 00002C0000FF 02 01 0202 06") + number.to_bytes(4) + b"\x09\x81\xc0"
        yield HdlcFrame(HdlcAddress(1), HdlcAddress(16), 0x10, block + chance.randbytes(192)).encode()
        yield HdlcFrame(HdlcAddress(16), HdlcAddress(1), 0x30, bytes.fromhex("E6E700 C701C1 0000")).encode()


def write_input(path: Path, shape: str, size: int) -> int:
    """Whole frames up to at least `size` bytes. Returns how many."""
    with path.open("wb") as file:
        for number, frame in enumerate(_frames()):
            if file.tell() >= size:
                return number
            text = frame.hex(" ").upper()
            if shape == "log":
                clock = f"{number // 3600 % 24:02d}:{number // 60 % 60:02d}:{number % 60:02d}.000"
                file.write(f"[2030-01-15 {clock}] {'RX' if number % 2 else 'TX'}: {text}\r\n".encode())
            else:
                file.write(frame if shape == "binary" else f"{text} ".encode())
    raise AssertionError("the frames never end")


def _run(folder: Path, shape: str, size: int) -> dict[str, Any]:
    path = folder / f"{shape}-{size}"
    frames = write_input(path, shape, size)
    command = [sys.executable, "-c", _CHILD, "decode", str(path), "--json", "--home", str(folder / "home")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert child.stdout
        assert child.stderr
        found = sum(block.count(b"\n") for block in iter(partial(child.stdout.read, 1 << 16), b"")) - len("[]")
        errors = child.stderr.read().decode(errors="replace").strip()
    if child.returncode or found != frames:
        raise MetersealError(f"decode gave {found} of {frames} frames and status {child.returncode}: {errors[-200:]}")
    seconds, kibibytes = map(float, errors.split()[-2:])
    peak = kibibytes * 1024 / _MB
    return {"frames": frames, "seconds": round(seconds, 1), "peak_mb": round(peak, 1) or None}


def measure(megabytes: float = 100, on_progress: Callable[[int, int], None] | None = None) -> dict[str, Any]:
    """Each shape at a tenth of the size, and at the size. Only processor time counts, so the runs may overlap."""
    figures: dict[str, Any] = {"small_mb": megabytes / 10, "large_mb": megabytes} | {shape: {} for shape in SHAPES}
    runs = list(product(SHAPES, ("small", "large")))
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(len(runs)) as pool:
        started = [pool.submit(_run, Path(folder), shape, int(figures[f"{size}_mb"] * _MB)) for shape, size in runs]
        for done, ((shape, size), run) in enumerate(zip(runs, started, strict=True), 1):
            figures[shape][size] = run.result()
            if on_progress:
                on_progress(done, len(runs))
    for shape in SHAPES:
        figures[shape]["time_ratio"] = round(figures[shape]["large"]["seconds"] / figures[shape]["small"]["seconds"], 1)
    return figures
