"""Image transfer, class 18, from the head-end: steps 6 to 16 of table 7."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Literal, TypeVar

from meterseal._errors import InputError, LinkError, Refused
from meterseal.dlms import _image
from meterseal.dlms._axdr import BitString, DataType, Typed, encode, has_shape, logical_name
from meterseal.dlms._client import UNCONFIRMED_INVOKE, Client
from meterseal.dlms._counters import Counters, Sender
from meterseal.dlms._image import BLOCK_SIZES, IMAGE_CLASS, IMAGE_NAME, TransferStatus, block_count
from meterseal.dlms._protection import broadcast_key, seal_broadcast
from meterseal.dlms._settings import Credentials, require
from meterseal.dlms._xdlms import Request, Service, Target
from meterseal.dlms.transport import Channel

_T = TypeVar("_T")
_POLL_SECONDS = 1.0
_MOST_POLLS = 120
_MOST_FRUITLESS_ROUNDS = 3
_SIZES = range(1, 1 << 32)
_EVERYONE = b"\xff" * 8
# After a failed verification the blocks themselves may be at fault, so they are not worth keeping.
_RESUMABLE = (TransferStatus.INITIATED, TransferStatus.VERIFYING, TransferStatus.VERIFIED)


class ImageClient:
    """`on_progress` gets the blocks done and their total. `with_zero` gives verify and activate the parameter 0."""

    def __init__(
        self,
        client: Client,
        *,
        find_missing: Literal["bitmap", "first"] = "bitmap",
        stream: bool = True,
        on_progress: Callable[[int, int], None] | None = None,
        sleep: Callable[[float], object] = time.sleep,
        with_zero: bool = False,
    ) -> None:
        require("find_missing", find_missing, ("bitmap", "first"))
        self._client, self._find_missing, self._stream = client, find_missing, stream
        self._on_progress, self._sleep = on_progress, sleep
        self._parameter = Typed(DataType.INTEGER, 0) if with_zero else None

    def prepare(self, identifier: bytes, size: int) -> int:
        """Steps 6 to 9, as before a broadcast. Gives the meter's block size."""
        block_size = self._begin(size)
        self._initiate(identifier, size)
        return block_size

    def transfer(self, identifier: bytes, image: bytes, *, resume: bool = True) -> int:
        """Steps 6 to 11. Gives the number of blocks sent, repeats included."""
        block_size = self._begin(len(image))
        count = block_count(len(image), block_size)
        if resume and self._is_in_progress(identifier, len(image)):
            missing, left = self._missing(count)
        else:
            self._initiate(identifier, len(image))
            missing, left = range(count), count
        stream = self._stream and self._client.can_stream(len(encode((0, image[:block_size]))))
        sent = fruitless = 0
        while missing:
            for done, number in enumerate(missing, count - left + 1):
                block = number, image[number * block_size : (number + 1) * block_size]
                self._client.action(IMAGE_CLASS, IMAGE_NAME, _image.BLOCK_TRANSFER, block, confirmed=not stream)
                self._report(done, count)
            sent += len(missing)
            before, (missing, left) = left, self._missing(count)
            if left >= before and not stream:
                fruitless += 1
                if fruitless == _MOST_FRUITLESS_ROUNDS:
                    raise Refused(f"action 18/2: the meter accepts block {missing[0]} but does not keep it", "not-kept")
            # Streaming gains nothing when each block needs a question of its own, or when the meter ignores it.
            stream = stream and left < before and len(missing) > 1
        self._report(count, count)
        return sent

    def set_information(self, size: int, identification: bytes, signature: bytes) -> None:
        """Step 12."""
        require("the size of the image", size, _SIZES)
        self._client.set(IMAGE_CLASS, IMAGE_NAME, _image.INFORMATION, [(size, identification, signature)])

    def verify(self) -> None:
        """Steps 13 and 14. Raises Refused unless the image ends up verified."""
        status = self._run(_image.VERIFY, TransferStatus.INITIATED, TransferStatus.VERIFYING)
        if status is None:
            status = self._wait_while(TransferStatus.VERIFYING)
        if status != TransferStatus.VERIFIED:
            raise Refused(f"action 18/3: the image is not verified; the status is '{status!s}'", "other-reason")

    def activate(self) -> None:
        """Step 15. The meter may reboot without a reply, so only `status` in a new association tells the outcome."""
        if not self._client.associated:
            raise LinkError("action 18/4: there is no association; associate first")
        with suppress(LinkError):
            self._run(_image.ACTIVATE, TransferStatus.VERIFIED, TransferStatus.ACTIVATING)

    def status(self) -> TransferStatus:
        """Step 16."""
        status = self._get(_image.STATUS, int)
        if status not in range(len(TransferStatus)):
            raise LinkError(f"get 18/6: the meter gives the unknown status {status}")
        return TransferStatus(status)

    def _run(self, method: int, before: TransferStatus, during: TransferStatus) -> TransferStatus | None:
        """None if the method is done at once, else the status after waiting for it."""
        for _ in range(_MOST_POLLS):
            try:
                self._client.action(IMAGE_CLASS, IMAGE_NAME, method, self._parameter)
            except Refused as error:
                if error.reason != "temporary-failure":
                    raise
            else:
                return None
            self._sleep(_POLL_SECONDS)
            try:
                status = self._wait_while(during)
            except Refused as error:
                if error.reason == "association" and method == _image.ACTIVATE:  # it has rebooted
                    return None
                raise
            if status != before:  # else the meter was too busy to begin
                return status
        raise Refused(f"action 18/{method}: the meter stays busy; try again later", "temporary-failure")

    def _wait_while(self, busy: TransferStatus) -> TransferStatus:
        for _ in range(_MOST_POLLS):
            if (status := self.status()) != busy:
                return status
            self._sleep(_POLL_SECONDS)
        raise Refused(f"get 18/6: the meter is still {busy!s}; try again later", "temporary-failure")

    def _get(self, attribute: int, kind: type[_T]) -> _T:
        value: Any = self._client.get(IMAGE_CLASS, IMAGE_NAME, attribute)
        if not isinstance(value, kind):
            raise LinkError(f"get 18/{attribute}: the meter's value has the wrong type")
        return value

    def _begin(self, size: int) -> int:
        require("the size of the image", size, _SIZES)
        if not self._get(_image.ENABLED, int):
            raise Refused("get 18/5: image transfer is disabled in the meter; enable it first", "transfer-disabled")
        block_size = self._get(_image.BLOCK_SIZE, int)
        if block_size < 1:
            raise LinkError(f"get 18/2: the meter gives the block size {block_size}")
        return block_size

    def _initiate(self, identifier: bytes, size: int) -> None:
        self._client.action(IMAGE_CLASS, IMAGE_NAME, _image.INITIATE, (identifier, size))
        if (status := self.status()) != TransferStatus.INITIATED:
            raise Refused(f"action 18/1: the transfer has not begun; the status is '{status!s}'", "other-reason")

    def _is_in_progress(self, identifier: bytes, size: int) -> bool:
        if self.status() not in _RESUMABLE:
            return False
        try:
            images = self._client.get(IMAGE_CLASS, IMAGE_NAME, _image.INFORMATION)
        except Refused:
            if not self._client.associated:
                raise
            return False  # many meters show it only after verification
        return isinstance(images, list) and any(
            has_shape(image, int, bytes, bytes) and image[:2] == (size, identifier) for image in images
        )

    def _missing(self, count: int) -> tuple[Sequence[int], int]:
        """The blocks known to be missing, and how many may be."""
        first = max(self._get(_image.FIRST_MISSING, int), 0)
        if first >= count:
            return (), 0
        if self._find_missing == "first":
            return (first,), count - first
        bitmap = self._get(_image.TRANSFERRED_BLOCKS, BitString)
        missing = [first, *(number for number in range(first + 1, count) if not bitmap.is_set(number))]
        return missing, len(missing)

    def _report(self, done: int, count: int) -> None:
        if self._on_progress:
            self._on_progress(done, count)


def broadcast_blocks(
    channel: Channel, credentials: Credentials, counters: Counters, image: bytes, block_size: int
) -> int:
    """Send each block once to all meters on the line, and give their number.

    Before it, `prepare` each meter. After it, `transfer` to each sends the blocks that it missed.
    """
    require("the block size", block_size, BLOCK_SIZES)
    if credentials.broadcast_key is None:
        raise InputError("a broadcast needs broadcast_key")
    key, sender = (
        broadcast_key(credentials),
        Sender(counters, credentials.title, credentials.broadcast_key, _EVERYONE, credentials.counter_lane),
    )
    target = Target(IMAGE_CLASS, logical_name(IMAGE_NAME), _image.BLOCK_TRANSFER)
    for number, offset in enumerate(range(0, len(image), block_size)):
        block = encode((number, image[offset : offset + block_size]))
        apdu = Request(Service.ACTION, UNCONFIRMED_INVOKE, target, block).encode()
        try:
            channel.broadcast(seal_broadcast(key, credentials.title, sender.take(), apdu))
        except LinkError as error:
            raise LinkError(f"broadcasting block {number}: {error}") from error
    return block_count(len(image), block_size)
