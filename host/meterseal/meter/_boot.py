"""The boot loader: runs whichever slot the eSeal allows, and asks at every start."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC
from typing import Any

from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._errors import CardError, Refused
from meterseal.card import Card
from meterseal.eseal import ESeal
from meterseal.meter._core import Core
from meterseal.meter._flash import Flash
from meterseal.meter._state import Seal

CRASH_MARK = b"meterseal: crash"
"""The reference meter executes nothing. An image that starts with these bytes stands for one that fails to start."""


@dataclass(frozen=True)
class Running:
    """Identifier and digest are empty while the firmware is unconfirmed, or a head-end would take them for success."""

    identifier: bytes
    release: int
    digest: bytes

    @property
    def is_confirmed(self) -> bool:
        return bool(self.digest)


class BootLoader:
    def __init__(self, core: Core, seal: Seal, card: Card, flash: Flash, after_use: Callable[[], None]) -> None:
        self._core = core
        self._seal = seal
        self._card = card
        self._flash = flash
        self._after_use = after_use
        self._key = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), bytes.fromhex(seal.pinned_key))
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
        self.running = None
        self._card.reset()
        for slot in (seal.spare, seal.active) if seal.activating else (seal.active, seal.spare):
            if not (held := seal.slots[slot]):
                continue
            image, identifier = self._firmware(slot, held)
            with self.eseal() as eseal, suppress(Refused):
                verdict = eseal.boot_check(image, identifier, self._key)
                if image.startswith(CRASH_MARK):
                    crashed = True
                    continue
                seal.active = slot
                # Only a confirmed firmware gets the verdict "fallback", which is signed.
                is_confirmed = verdict == "fallback" or self._confirm(eseal, held, image, identifier)
                self._run(held, image, identifier, is_confirmed)
                break
        return crashed

    def confirm_again(self) -> None:
        """For a running firmware that is still unconfirmed."""
        if self.running and not self.running.is_confirmed and (held := self._seal.slots[self._seal.active]):
            image, identifier = self._firmware(self._seal.active, held)
            with self.eseal() as eseal:
                self._run(held, image, identifier, self._confirm(eseal, held, image, identifier))

    def _firmware(self, slot: int, held: dict[str, Any]) -> tuple[bytes, bytes]:
        return self._flash.read(slot)[held["offset"] :], bytes.fromhex(held["identifier"])

    def _run(self, held: dict[str, Any], image: bytes, identifier: bytes, is_confirmed: bool) -> None:
        if is_confirmed:
            held.pop("unconfirmed", None)
            self.running = Running(identifier, held["release"], hashlib.sha256(image).digest())
        else:
            self.running = Running(b"", held["release"], b"")

    def _confirm(self, eseal: ESeal, held: dict[str, Any], image: bytes, identifier: bytes) -> bool:
        """Sends CONFIRM, and returns whether the eSeal has proved it. The firmware runs either way."""
        with suppress(Refused, CardError):
            eseal.confirm(image, identifier, self._key)
            self._seal.signs_receipts = True
            return True
        if not self._seal.signs_receipts:  # applet 1.0, whose log forgets: so its proof is asked for only once
            with suppress(Refused, CardError):
                eseal.confirm(image, identifier)
                return "unconfirmed" not in held or eseal.has_logged_confirm(identifier, self._key)
        return False
