"""The meter's side of the paper's figure 3: what class 18 does with the flash and the eSeal."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from meterseal._errors import InputError, MetersealError, Refused
from meterseal._issuing import delegation_of
from meterseal._update_objects import BUNDLE_MAGIC, from_information
from meterseal.dlms import Progress, TransferStatus
from meterseal.eseal import FirmwareCertificate, split_bundle
from meterseal.meter._boot import BootLoader
from meterseal.meter._core import Core
from meterseal.meter._flash import CAPACITY, Flash
from meterseal.meter._state import Seal


class Updater:
    """An image always goes to the slot that is not running."""

    capacity = CAPACITY

    def __init__(self, core: Core, seal: Seal, loader: BootLoader, flash: Flash, hang_up: Callable[[], None]) -> None:
        self._core = core
        self._seal = seal
        self._loader = loader
        self._flash = flash
        self._hang_up = hang_up
        self.progress = _decode(seal.progress)
        self.last_refusal = ""

    def save(self) -> None:
        if self.progress.status is TransferStatus.INITIATED:
            self._flash.write(self._seal.spare, 0, b"", sync=True)  # the bitmap must not run ahead of the blocks
        self._seal.progress = _encode(self.progress)
        self._core.save()

    def boot(self) -> None:
        """Start, and settle an activation that was under way."""
        seal, staged = self._seal, self._seal.spare
        crashed = self._loader.boot()
        running = self._loader.running
        if seal.activating and seal.active == staged and running and not running.is_confirmed:
            self.progress.status = TransferStatus.ACTIVATE_FAILED
            self.last_refusal = (
                "unconfirmed: the new firmware runs, but is unconfirmed, so the old one may still boot; "
                "update again, and if that ends the same way, inspect the line to the eSeal"
            )
            self._loader.audit("the new firmware is unconfirmed")
        elif seal.activating and seal.active == staged:
            self.progress.status = TransferStatus.ACTIVATED
            seal.activations += 1
            self._loader.audit("the new firmware has started")
        elif seal.activating and crashed:
            self.progress.status = TransferStatus.ACTIVATE_FAILED
            self.last_refusal = "no-start: the new firmware did not start, so the meter fell back to the old one"
            self._loader.audit("the new firmware did not start")
        elif self.progress.status in (TransferStatus.VERIFYING, TransferStatus.ACTIVATING):  # the power was cut
            self.progress.status = TransferStatus.VERIFY_FAILED
        seal.activating = False
        self.save()

    @contextmanager
    def _step(self, name: str) -> Iterator[None]:
        self.last_refusal = ""
        try:
            yield
        except MetersealError as error:
            reason = (
                error.reason
                if isinstance(error, Refused)
                else "malformed"
                if isinstance(error, InputError)
                else "fault"
            )
            self.last_refusal = f"{reason}: {error}"
            if reason != "fault":
                self._loader.audit(f"{name} refused: {reason}")
            raise Refused(str(error), reason) from error

    def initiate(self, identifier: bytes, size: int) -> None:
        with self._step("initiate"):
            self._loader.confirm_again()  # or the slot that is erased here may hold the only fallback
            self._seal.slots[self._seal.spare] = None
            self._seal.progress = {}
            self._core.save()
            self._flash.replace(self._seal.spare, bytes(size))
            self._loader.audit(f"initiate {size} bytes, {identifier.hex()}")

    def write(self, offset: int, data: bytes) -> None:
        self._flash.write(self._seal.spare, offset, data)

    def set_information(self, size: int, identification: bytes, signature: bytes) -> None:
        with self._step("certificate"), self._loader.eseal() as eseal:
            if delegation_of(der := from_information(identification, signature)):
                eseal.accept_signer(der)
            else:
                eseal.verify(FirmwareCertificate.parse(der))

    def _staged(self) -> tuple[bytes, FirmwareCertificate, int]:
        """The image in the spare slot, its certificate, and its offset."""
        data = self._flash.read(self._seal.spare)
        if data.startswith(BUNDLE_MAGIC):
            image, certificate = split_bundle(data)
            return image, certificate, len(data) - len(image)
        if not self.progress.information:
            raise Refused("the image has no certificate; write attribute 7, or send a bundle", "no-certificate")
        return data, FirmwareCertificate.parse(from_information(*self.progress.information[1:])), 0

    def verify(self) -> None:
        with self._step("verify"), self._loader.eseal() as eseal:
            self._flash.write(self._seal.spare, 0, b"", sync=True)
            image, certificate, _ = self._staged()
            eseal.verify(certificate, image, now=self._core.now())

    def activate(self) -> None:
        """Hashes the slot again and replays all four commands, because the card may have been reset since verify."""
        seal = self._seal
        with self._step("activate"):
            image, certificate, offset = self._staged()
            running, digest = self._loader.running, hashlib.sha256(image).digest()
            is_proved = running is not None and (running.identifier, running.digest) == (certificate.identifier, digest)
            seal.slots[seal.spare] = describe(certificate, offset, is_proved)
            seal.activating = True
            self._core.save()
            try:
                self._loader.audit(f"activate release {certificate.release}")
                with self._loader.eseal() as eseal:
                    eseal.update(image, certificate, now=self._core.now())
            except Refused:
                seal.slots[seal.spare], seal.activating = None, False
                raise
            except MetersealError:  # PSO may have happened: only the boot check can tell
                pass
            self._hang_up()
            self.boot()


def describe(certificate: FirmwareCertificate, offset: int = 0, is_confirmed: bool = False) -> dict[str, Any]:
    held = {"identifier": certificate.identifier.hex(), "release": certificate.release, "offset": offset}
    return held if is_confirmed else held | {"unconfirmed": True}


def _encode(progress: Progress) -> dict[str, Any]:
    information = progress.information and [progress.information[0], *(part.hex() for part in progress.information[1:])]
    return vars(progress) | {
        "status": int(progress.status),
        "identifier": progress.identifier.hex(),
        "blocks": progress.blocks.hex(),
        "information": information,
    }


def _decode(stored: dict[str, Any]) -> Progress:
    if not stored:
        return Progress()
    information = stored["information"]
    return Progress(
        status=TransferStatus(stored["status"]),
        identifier=bytes.fromhex(stored["identifier"]),
        size=stored["size"],
        blocks=bytearray.fromhex(stored["blocks"]),
        enabled=stored["enabled"],
        information=information and (information[0], bytes.fromhex(information[1]), bytes.fromhex(information[2])),
    )
