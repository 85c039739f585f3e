"""One meter's update: the sixteen steps of the paper's table 7, begun again where the line was cut."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal, Self

from meterseal._errors import InputError, LinkError, MetersealError, Refused
from meterseal._issuing import delegation_of
from meterseal._update_objects import (
    FIRMWARE_DIGEST,
    FIRMWARE_IDENTIFIER,
    FIRMWARE_SIGNER,
    LAST_REFUSAL,
    to_information,
)
from meterseal.dlms import Client, ImageClient, Security, TransferStatus
from meterseal.eseal import FirmwareCertificate, make_bundle


@dataclass(frozen=True, kw_only=True)
class Options:
    security: Security = field(default_factory=Security)
    transport: Literal["hdlc", "wrapper"] = "hdlc"
    physical: int = 0x7F
    """The meter's HDLC address. 0x7F means any."""
    stream: bool = True
    """Send blocks unconfirmed and repair afterwards. Without this, and with a window of 1, it is stop-and-wait."""
    window: int = 7
    bit_rate: int = 9600
    """Of the slowest part of the line. It only stretches time-outs."""
    timeout: float = 3.0
    attempts: int = 3
    bundle: bool = False
    """Send the certificate inside the image, and not by attribute 7."""
    paper: bool = False
    """Keep to the paper's sixteen steps: do not set the clock, resume, or look what is installed."""

    def __post_init__(self) -> None:
        if self.attempts < 1 or not 0 < self.timeout <= 3600 or self.bit_rate < 1 or not 1 <= self.window <= 7:
            raise InputError("attempts and bit rate must be above 0, the time-out up to an hour, and the window 1 to 7")

    def _at(self, physical: int) -> Self:
        return replace(self, physical=physical)


@dataclass(frozen=True)
class UpdateResult:
    already_installed: bool
    blocks_sent: int
    """In the attempt that ended well."""
    attempts: int


class Update:
    def __init__(
        self,
        connect: Callable[[], AbstractContextManager[Client]],
        image: bytes,
        certificate: FirmwareCertificate,
        options: Options,
        clock: Callable[[], datetime],
    ) -> None:
        self._connect = connect
        self._certificate = certificate
        self._options = options
        self._clock = clock
        self._digest = hashlib.sha256(image).digest()
        self.payload = make_bundle(image, certificate) if options.bundle else image
        # It names these very bytes, so that a transfer of other bytes is never resumed.
        self._identifier = certificate.identifier + hashlib.sha256(self.payload).digest()[:12]
        self._blocks_sent = 0
        self._activated = False

    def run(self, on_progress: Callable[[int, int], None] | None) -> UpdateResult:
        attempt = 1
        while True:
            try:
                self._attempt(on_progress)
                return UpdateResult(not self._activated, self._blocks_sent, attempt)
            except LinkError:
                if attempt == self._options.attempts:
                    raise
                attempt += 1

    def prepare(self) -> int | None:
        """Ready the meter for a broadcast, and return its block size. Any trouble shows again in `run`."""
        with suppress(MetersealError), self._connect() as client:
            if not self._is_running(client):
                return ImageClient(client).prepare(self._identifier, len(self.payload))
        return None

    def _attempt(self, on_progress: Callable[[int, int], None] | None) -> None:
        options = self._options
        with self._connect() as client, _explained(client):  # steps 1 to 5
            if not options.paper:
                if self._is_running(client):
                    return
                client.set_clock(self._clock())  # the eSeal checks the certificate against this
            find_missing: Literal["first", "bitmap"] = "first" if options.paper else "bitmap"
            stream = options.stream and not options.paper
            images = ImageClient(client, find_missing=find_missing, stream=stream, on_progress=on_progress)
            self._blocks_sent = images.transfer(self._identifier, self.payload, resume=not options.paper)  # 6 to 11
            if not options.bundle:
                for der in filter(None, (self._certificate.signer, self._certificate.der)):
                    images.set_information(len(self.payload), *to_information(der))  # 12
            images.verify()  # 13 and 14
            self._activated = True
            images.activate()  # 15
            client.associate()  # the meter has rebooted
            status = images.status()  # 16
            if status is TransferStatus.ACTIVATE_FAILED:
                raise Refused("the meter could not activate the image", "activation")
            if status is not TransferStatus.ACTIVATED:
                raise LinkError(f"the activation was interrupted, and the meter's status is now {status.name}")

    def _is_running(self, client: Client) -> bool:
        with suppress(Refused):  # not every meter has these objects
            found = [client.get(1, obis, 2) for obis in (FIRMWARE_DIGEST, FIRMWARE_IDENTIFIER)]
            return found == [self._digest, self._certificate.identifier] and not self._lacks_signer(client)
        return False

    def _lacks_signer(self, client: Client) -> bool:
        """The same image is installed again for the sake of a newer signer, since only that revokes the older."""
        if self._certificate.signer and (offered := delegation_of(self._certificate.signer)):
            with suppress(Refused):
                found = client.get(1, FIRMWARE_SIGNER, 2)
                return isinstance(found, bytes) and int.from_bytes(found) < offered.generation
        return False


@contextmanager
def _explained(client: Client) -> Iterator[None]:
    """Replaces DLMS's "other reason" with the meter's own."""
    try:
        yield
    except Refused as refusal:
        text = None
        if refusal.reason in ("other-reason", "activation"):
            with suppress(Refused):
                text = client.get(1, LAST_REFUSAL, 2)
        if not isinstance(text, str) or ": " not in text:
            raise
        reason, message = text.split(": ", 1)
        raise Refused(message, reason) from refusal
