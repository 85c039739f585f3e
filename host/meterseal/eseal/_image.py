"""From a linker's output to the bytes that a meter holds in flash and hashes."""

import os
import re
from pathlib import Path
from typing import Literal

from meterseal import _files
from meterseal._errors import InputError

Image = bytes | os.PathLike[str]
LARGEST_IMAGE = 16 << 20
LARGEST_FILE = 128 << 20

ImageFormat = Literal["auto", "raw", "ihex", "srec", "elf"]

_NAMES = {"ihex": "Intel HEX", "srec": "S-record", "elf": "ELF"}
_SUFFIXES = {
    "ihex": (".hex", ".ihex", ".ihx"),
    "srec": (".srec", ".s19", ".s28", ".s37", ".mot"),
    "elf": (".elf", ".axf"),
}
_FIRST_RECORD = {"ihex": r":[0-9A-F]{10,}", "srec": r"S[0-3][0-9A-F]{8,}"}
_ERASED = b"\xff"


def read_image(path: _files.StrPath, format: ImageFormat = "auto") -> bytes:
    """Read raw binary, Intel HEX, S-record or ELF, from its lowest address to its highest, with FF in the gaps."""
    data = _files.read(path, "firmware image", LARGEST_FILE)
    kind = _detect(data, Path(path).suffix.lower()) if format == "auto" else format
    try:
        image = data if kind == "raw" else _flatten(data, kind)
    except InputError as error:
        hint = "; if it is raw binary, say so with --format raw" if format == "auto" else ""
        raise InputError(f"{path} is not a usable {_NAMES[kind]} file: {error}{hint}") from error
    if not 0 < len(image) <= LARGEST_IMAGE:
        raise InputError(f"the image in {path} has {len(image):,} bytes, and must have 1 to {LARGEST_IMAGE:,}")
    return image


def _detect(data: bytes, suffix: str) -> str:
    """A damaged text file must not pass for raw binary, so any record near the start counts, and so does the name."""
    if data.startswith(b"\x7fELF"):
        return "elf"
    start = _files.as_text(data[:4096])
    if "\0" not in start:
        for kind, record in _FIRST_RECORD.items():
            if re.search(rf"(^|[\r\n])\s*{record}", start, re.IGNORECASE):
                return kind
    return next((kind for kind, suffixes in _SUFFIXES.items() if suffix in suffixes), "raw")


def _flatten(data: bytes, kind: str) -> bytes:
    import bincopy  # slow to import, and raw images do without

    memory = bincopy.BinFile()
    try:
        if kind == "elf":
            _require_whole_elf(data)
            memory.add_elf(data)
        else:
            records = _records(data, kind)
            (memory.add_ihex if kind == "ihex" else memory.add_srec)("\n".join(records))
    except InputError:
        raise
    except bincopy.AddDataError as error:
        raise InputError("two of its records overlap") from error
    except Exception as error:  # the ELF parser lets many kinds escape for a damaged file
        raise InputError(" ".join(str(error).split())[:120] or "it is damaged") from error
    if not len(memory.segments):
        raise InputError("it holds no data")
    low, high = memory.minimum_address, memory.maximum_address
    if high - low > LARGEST_IMAGE:
        raise InputError(
            f"it spans {low:#x} to {high:#x}, over {LARGEST_IMAGE >> 20} MiB; export the flash region alone"
        )
    return bytes(memory.as_binary(padding=_ERASED))


def _require_whole_elf(data: bytes) -> None:
    from io import BytesIO

    from elftools.elf.elffile import ELFFile

    elf = ELFFile(BytesIO(data))
    if elf["e_phnum"] * elf["e_shnum"] > 20_000:
        raise InputError("it has too many sections; convert it with objcopy")
    if any(part["p_offset"] + part["p_filesz"] > len(data) for part in elf.iter_segments("PT_LOAD")):
        raise InputError("it is cut short")


def _records(data: bytes, kind: str) -> list[str]:
    """The lines of a text image. bincopy would take a file that is cut short, or two that were joined."""
    lines = [line.strip().upper() for line in _files.as_text(data).rstrip("\x1a").splitlines()]
    for number, line in enumerate(lines, 1):
        if line and not re.fullmatch(r":[0-9A-F]+" if kind == "ihex" else r"S[0-9A-F]+", line):
            raise InputError(f"line {number} is no record")
    records = [line for line in lines if line]
    if kind == "ihex":
        ends = [index for index, record in enumerate(records) if record[7:9] == "01"]
        if ends != [len(records) - 1]:
            raise InputError("records follow its end record" if ends else "it has no end record, so it is cut short")
        return records
    if not records or records[-1][1] not in "56789":
        raise InputError("it has no count or end record, so it is cut short")
    if any(record[1] in "789" for record in records[:-1]):
        raise InputError("records follow its end record")
    count = sum(record[1] in "123" for record in records)
    if any(int(record[4:-2], 16) != count for record in records if record[1] in "56"):
        raise InputError("its count record does not match its data records")
    return records
