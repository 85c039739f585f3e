"""The boot loader: runs whichever slot the eSeal allows, and asks at every start."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC

from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._errors import Refused
from meterseal.card import Card
from meterseal.eseal import ESeal
from meterseal.meter._core import Core
from meterseal.meter._flash import Flash
from meterseal.meter._state import Seal

CRASH_MARK = b"meterseal: crash"
"""The reference meter executes nothing. An image that starts with these bytes stands for one that fails to start."""


@dataclass(frozen=True)
class Running:
    identifier: bytes
    release: int
    digest: bytes


class BootLoader:
    def __init__(self, core: Core, seal: Seal, card: Card, flash: Flash, after_use: Callable[[], None]) -> None:
        self._core = core
        self._seal = seal
        self._card = card
        self._flash = flash
        self._after_use = after_use
        self.running: Running | None = None

    @contextmanager
    def eseal(self) -> Iterator[ESeal]:
        try:
            yield ESeal(self._card)
        finally:
            self._after_use()

    def audit(self, text: str) -> None:
        """A line in the card's log. Only this gives that log a time."""
        line = f"{self._core.now().astimezone(UTC):%Y-%m-%dT%H:%M:%SZ} {text}"
        with self.eseal() as eseal, suppress(Refused):  # a swapped card may be blank
            eseal.append(line.encode()[:80])

    def boot(self) -> bool:
        """Both slots are tried, so a power cut on either side of PSO leaves one that boots.

        Returns whether the eSeal allowed an image that then failed to start.
        """
        seal, crashed = self._seal, False
        key = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), bytes.fromhex(seal.pinned_key))
        self.running = None
        self._card.reset()
        for slot in (seal.spare, seal.active) if seal.activating else (seal.active, seal.spare):
            if not (held := seal.slots[slot]):
                continue
            image, identifier = self._flash.read(slot)[held["offset"] :], bytes.fromhex(held["identifier"])
            with self.eseal() as eseal, suppress(Refused):
                verdict = eseal.boot_check(image, identifier, key)
                if image.startswith(CRASH_MARK):
                    crashed = True
                    continue
                if verdict == "installed":
                    eseal.confirm(image, identifier)
                seal.active = slot
                self.running = Running(identifier, held["release"], hashlib.sha256(image).digest())
                break
        return crashed
