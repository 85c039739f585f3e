"""Image transfer, class 18, in the meter. This keeps the order of the steps; a backend stores and judges the image."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Protocol

from meterseal._errors import Refused
from meterseal.dlms._axdr import BitString, DataType, Typed, has_shape
from meterseal.dlms._objects import CosemObject, Denied
from meterseal.dlms._settings import require
from meterseal.dlms._wire import Unacceptable
from meterseal.dlms._xdlms import Result

IMAGE_CLASS = 18
IMAGE_NAME = "0.0.44.0.0.255"
BLOCK_SIZE, TRANSFERRED_BLOCKS, FIRST_MISSING, ENABLED, STATUS, INFORMATION = range(2, 8)
INITIATE, BLOCK_TRANSFER, VERIFY, ACTIVATE = range(1, 5)
BLOCK_SIZES = range(1, (1 << 15) + 1)
MAX_IDENTIFIER = 255

_SAVE_EVERY = 64


class TransferStatus(IntEnum):
    NOT_INITIATED = 0
    INITIATED = 1
    VERIFYING = 2
    VERIFIED = 3
    VERIFY_FAILED = 4
    ACTIVATING = 5
    ACTIVATED = 6
    ACTIVATE_FAILED = 7

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


# A meter that was cut off while verifying comes back in VERIFYING.
_TAKES_BLOCKS = (TransferStatus.INITIATED, TransferStatus.VERIFYING, TransferStatus.VERIFY_FAILED)
_MAY_VERIFY = (*_TAKES_BLOCKS, TransferStatus.VERIFIED)


@dataclass
class Progress:
    status: TransferStatus = TransferStatus.NOT_INITIATED
    identifier: bytes = b""
    size: int = 0
    blocks: bytearray = field(default_factory=bytearray)
    """One bit for each block that has come. Block 0 is the top bit of the first byte."""
    enabled: bool = True
    information: tuple[int, bytes, bytes] | None = None
    """Size, identification and signature, as written to attribute 7."""


class ImageBackend(Protocol):
    """The meter's storage and judgement. Any step may raise Refused."""

    @property
    def capacity(self) -> int: ...

    @property
    def progress(self) -> Progress: ...

    def save(self) -> None:
        """Make the blocks written so far durable, and then `progress`."""

    def initiate(self, identifier: bytes, size: int) -> None: ...

    def write(self, offset: int, data: bytes) -> None: ...

    def set_information(self, size: int, identification: bytes, signature: bytes) -> None: ...

    def verify(self) -> None: ...

    def activate(self) -> None:
        """Leaves `progress.status` at ACTIVATED or ACTIVATE_FAILED."""


def block_count(size: int, block_size: int) -> int:
    return -(-size // block_size)


class ImageTransfer(CosemObject):
    def __init__(self, backend: ImageBackend, *, block_size: int = 1536) -> None:
        require("the block size", block_size, BLOCK_SIZES)
        super().__init__(IMAGE_CLASS, IMAGE_NAME)
        self._backend, self.block_size = backend, block_size
        self._unsaved = 0
        self.readers |= {
            BLOCK_SIZE: lambda: self.block_size,
            TRANSFERRED_BLOCKS: lambda: BitString(self._count, bytes(self._bitmap)),
            FIRST_MISSING: self._first_missing,
            ENABLED: lambda: self._progress.enabled,
            STATUS: lambda: Typed(DataType.ENUM, self._progress.status),
            INFORMATION: self._information,
        }
        self.writers |= {ENABLED: self._enable, INFORMATION: self._set_information}
        self.methods |= {
            INITIATE: self._initiate,
            BLOCK_TRANSFER: self._take_block,
            VERIFY: self._verify,
            ACTIVATE: self._activate,
        }

    @property
    def _progress(self) -> Progress:
        return self._backend.progress  # never kept: a backend may load a new one when it reboots

    @property
    def _count(self) -> int:
        return block_count(self._progress.size, self.block_size)

    @property
    def _bitmap(self) -> bytearray:
        progress, size = self._progress, block_count(self._count, 8)
        if len(progress.blocks) != size:  # it was kept for another block size, and says nothing now
            progress.blocks = bytearray(size)
        return progress.blocks

    def _first_missing(self) -> int:
        bitmap = self._bitmap
        rest = bitmap.lstrip(b"\xff")
        within = 8 - (rest[0] ^ 0xFF).bit_length() if rest else 0
        return min(8 * (len(bitmap) - len(rest)) + within, self._count)

    def _information(self) -> list[tuple[int, bytes, bytes]]:
        """Always names the image as initiate did, which is how a client knows that it may resume."""
        progress = self._progress
        if progress.status == TransferStatus.NOT_INITIATED:
            return []
        return [(progress.size, progress.identifier, progress.information[2] if progress.information else b"")]

    def _enable(self, value: Any) -> None:
        if not isinstance(value, bool):
            raise Unacceptable("image_transfer_enabled must be a boolean")
        self._progress.enabled = value
        self._save()

    def _initiate(self, value: Any) -> None:
        self._require("image_transfer_initiate", *TransferStatus)
        if not has_shape(value, bytes, int) or value[1] < 1:
            raise Unacceptable("image_transfer_initiate takes an identifier and a size above 0")
        identifier, size = value
        if len(identifier) > MAX_IDENTIFIER:
            raise Denied(f"the identifier is longer than the limit of {MAX_IDENTIFIER} bytes", "too-large")
        if size > self._backend.capacity:
            limit = f"the limit of {self._backend.capacity:,}"
            raise Denied(f"an image of {size:,} bytes is larger than {limit}", "too-large")
        # Forget the old blocks before the backend erases them, in case the power fails in between.
        progress = self._progress
        progress.identifier, progress.size, progress.blocks, progress.information = b"", 0, bytearray(), None
        self._enter(TransferStatus.NOT_INITIATED)
        self._backend.initiate(identifier, size)
        progress = self._progress
        progress.identifier, progress.size = identifier, size
        progress.blocks = bytearray(block_count(self._count, 8))
        self._enter(TransferStatus.INITIATED)

    def _take_block(self, value: Any) -> None:
        self._require("image_block_transfer", *_TAKES_BLOCKS)
        if not has_shape(value, int, bytes):
            raise Unacceptable("image_block_transfer takes a number and a block")
        number, data = value
        if not 0 <= number < self._count:
            raise Denied(f"block {number} is outside an image of {self._count} blocks", "too-large")
        offset = number * self.block_size
        due = min(self.block_size, self._progress.size - offset)
        if len(data) != due:
            event = "too-large" if len(data) > due else "malformed"
            raise Denied(f"block {number} has {len(data)} bytes, and must have {due}", event)
        self._backend.write(offset, data)
        self._bitmap[number >> 3] |= 0x80 >> (number & 7)
        self._unsaved += 1
        if self._unsaved >= _SAVE_EVERY:
            self._save()

    def _set_information(self, value: Any) -> None:
        self._require("image_to_activate_info", *_MAY_VERIFY)
        if not isinstance(value, list) or len(value) != 1 or not has_shape(value[0], int, bytes, bytes):
            raise Unacceptable("image_to_activate_info takes one element: size, identification and signature")
        self._progress.information = None
        self._enter(TransferStatus.INITIATED)  # what was verified was verified against other information
        self._attempt(lambda: self._backend.set_information(*value[0]), TransferStatus.VERIFY_FAILED)
        self._progress.information = value[0]
        self._save()

    def _verify(self, value: Any) -> None:
        self._require("image_verify", *_MAY_VERIFY)
        _require_nothing("image_verify", value)
        if (first := self._first_missing()) < self._count:
            self._enter(TransferStatus.VERIFY_FAILED)
            raise Denied(f"image_verify came while block {first} is missing", "out-of-order")
        self._enter(TransferStatus.VERIFYING)
        self._attempt(self._backend.verify, TransferStatus.VERIFY_FAILED)
        self._enter(TransferStatus.VERIFIED)

    def _activate(self, value: Any) -> None:
        self._require("image_activate", TransferStatus.VERIFIED)
        _require_nothing("image_activate", value)
        self._enter(TransferStatus.ACTIVATING)
        self._attempt(self._backend.activate, TransferStatus.ACTIVATE_FAILED)
        self._save()

    def _require(self, step: str, *allowed: TransferStatus) -> None:
        progress = self._progress
        if not progress.enabled:
            raise Denied(f"{step} came while image transfer is disabled", "access", Result.READ_WRITE_DENIED)
        if progress.status not in allowed:
            raise Denied(f"{step} came while the status is '{TransferStatus(progress.status)!s}'", "out-of-order")

    def _attempt(self, step: Callable[[], None], failed: TransferStatus) -> None:
        try:
            step()
        except Refused:
            self._enter(failed)
            raise

    def _enter(self, status: TransferStatus) -> None:
        self._progress.status = status
        self._save()

    def _save(self) -> None:
        self._backend.save()
        self._unsaved = 0


def _require_nothing(step: str, value: object) -> None:
    if value not in (None, 0):
        raise Unacceptable(f"{step} takes no parameter, or integer 0")
