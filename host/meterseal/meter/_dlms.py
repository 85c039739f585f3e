"""The meter's DLMS server, and the file with its DLMS keys. Those protect the line; the eSeal protects the boot."""

from datetime import datetime
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal import _files
from meterseal._errors import InputError
from meterseal._update_objects import FIRMWARE_DIGEST, FIRMWARE_IDENTIFIER, FIRMWARE_SIGNER, LAST_REFUSAL
from meterseal.card import Card
from meterseal.dlms import Clock, Counters, Credentials, Data, ImageTransfer, Policy, Server
from meterseal.link import Session
from meterseal.meter._boot import BootLoader, Running
from meterseal.meter._core import Core
from meterseal.meter._flash import Flash
from meterseal.meter._state import Seal
from meterseal.meter._updater import Updater

KEYS_FILE = _files.Format("DLMS key file", version=1)
KEYS_NAME, COUNTERS_NAME = "dlms-keys.json", "dlms-counters.sqlite"
_KEPT_EVENTS = 100
_NOTHING = Running(b"", 0, b"")


class SealedFirmware:
    """All that a meter gains with an eSeal."""

    def __init__(
        self, core: Core, seal: Seal, card: Card, flash: Flash, credentials: Credentials, counters: Counters
    ) -> None:
        self._core = core
        self._seal = seal
        self.loader = BootLoader(core, seal, card, flash, core.lose_esam if core.uses(card) else lambda: None)
        self.updater = updater = Updater(core, seal, self.loader, flash, lambda: self.server.drop_associations())
        objects = [
            ImageTransfer(updater),
            Clock(self._read_clock, self._set_clock),
            Data(FIRMWARE_IDENTIFIER, lambda: (self.loader.running or _NOTHING).identifier),
            Data(FIRMWARE_DIGEST, lambda: (self.loader.running or _NOTHING).digest),
            Data(FIRMWARE_SIGNER, self._signer),
            Data(LAST_REFUSAL, lambda: updater.last_refusal),
        ]
        self.server: Server = Server(
            credentials,
            objects,
            counters,
            policy=Policy(**seal.policy),
            clock=self._read_clock,
            on_event=self._log,
            lock=core.mutex,
        )
        updater.boot()

    def session(self) -> Session:
        return self.server.session(physical=self._seal.physical)

    def _signer(self) -> bytes:
        with self.loader.eseal() as eseal:
            return eseal.status().signer.to_bytes(4)

    def _read_clock(self) -> datetime:
        return self._core.now().astimezone()

    def _set_clock(self, time: datetime) -> None:
        self._core.set_time(time.astimezone().replace(tzinfo=None))
        self._core.save()

    def _log(self, event: str, detail: str, authenticated: bool) -> None:
        """A stranger must not wear out the card or the flash, so the meter's own log is saved with its next change."""
        entry = [self._core.now().isoformat(timespec="seconds"), event, detail[:200]]
        self._seal.security_log = [*self._seal.security_log, entry][-_KEPT_EVENTS:]
        if authenticated:
            self.loader.audit(f"{event}: {detail}")


def save_credentials(folder: Path, credentials: Credentials) -> None:
    if credentials.former_authority or credentials.counter_lane is not None:
        raise InputError("former_authority and counter_lane are for clients, and a meter cannot keep them")
    fields = dict(vars(credentials))
    if credentials.private_key:
        fields["private_key"] = credentials.private_key.private_numbers().private_value.to_bytes(32)
    if credentials.authority:
        fields["authority"] = credentials.authority.public_bytes(serialization.Encoding.DER)
    contents = {name: value.hex() for name, value in fields.items() if value is not None}
    _files.write(folder / KEYS_NAME, KEYS_FILE.dump({"credentials": contents}), private=True)


def load_credentials(folder: Path) -> Credentials:
    return KEYS_FILE.load(folder / KEYS_NAME, _decode)


def _decode(document: dict[str, Any]) -> Credentials:
    fields: dict[str, Any] = {name: bytes.fromhex(value) for name, value in document["credentials"].items()}
    if "private_key" in fields:
        fields["private_key"] = ec.derive_private_key(int.from_bytes(fields["private_key"]), ec.SECP256R1())
    if "authority" in fields:
        fields["authority"] = x509.load_der_x509_certificate(fields["authority"])
    return Credentials(**fields)
