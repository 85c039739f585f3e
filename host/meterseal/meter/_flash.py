"""The meter's two image slots, in files or in memory."""

import os
from pathlib import Path

from meterseal import _files
from meterseal._errors import MetersealError

CAPACITY = 4 << 20


class Flash:
    def __init__(self, folder: Path | None) -> None:
        self._paths = [folder / f"slot{number}.bin" for number in range(2)] if folder else None
        self._memory = [bytearray(), bytearray()]

    def replace(self, slot: int, data: bytes) -> None:
        if self._paths:
            _files.write(self._paths[slot], data)
        else:
            self._memory[slot] = bytearray(data)

    def write(self, slot: int, offset: int, data: bytes, *, sync: bool = False) -> None:
        """Like flash, not atomic. With `sync`, everything written so far has reached the disk."""
        if not self._paths:
            self._memory[slot][offset : offset + len(data)] = data
            return
        try:
            with self._paths[slot].open("r+b") as file:
                file.seek(offset)
                file.write(data)
                if sync:
                    os.fsync(file.fileno())
        except OSError as error:
            raise MetersealError(f"cannot write {self._paths[slot]}: {error.strerror}") from error

    def read(self, slot: int) -> bytes:
        if not self._paths:
            return bytes(self._memory[slot])
        return _files.read(self._paths[slot], "image slot", CAPACITY) if self._paths[slot].exists() else b""
