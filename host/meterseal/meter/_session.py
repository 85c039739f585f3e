"""The master's session: authentication with its time limit, and the lock-out after bad MACs (chapter 2, section 3)."""

import hmac
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

from meterseal._errors import Refused
from meterseal.dlt645.security import Authenticate, Authenticated
from meterseal.esam import TEST_FACTOR, meter_factor
from meterseal.esam.files import File
from meterseal.esam.remote import read_back_header
from meterseal.keys import Role
from meterseal.meter import _tries
from meterseal.meter._core import Core

BAD_MACS_TO_END, BAD_MACS_TO_SUSPEND = 3, 15


class Session:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._random1 = b""
        self._bad_macs = 0

    @property
    def is_open(self) -> bool:
        return self._core.now() < self._core.authenticated_until

    def end(self) -> None:
        self._core.authenticated_until = datetime.min

    def require(self) -> None:
        if not self.is_open:
            raise Refused("authenticate first", "authentication")

    def _factor(self, role: Role) -> bytes:
        core = self._core
        return meter_factor(core.parameters.meter_number) if core.key_version(role) else TEST_FACTOR

    def authenticate(self, request: Authenticate) -> Authenticated:
        core, state = self._core, self._core.state
        self.end()
        if state.suspended_on == core.now().date().isoformat():
            raise Refused("suspended until midnight after too many bad MACs", "authentication")
        if state.suspended_on:
            state.suspended_on, state.bad_macs = "", 0
        # The ESAM would compute with any factor, so an authentication recorded at another meter would pass here.
        expected = core.esam.cryptogram(Role.REMOTE_AUTH, factor := self._factor(Role.REMOTE_AUTH), request.random1)
        if request.factor != factor or not hmac.compare_digest(expected, request.cryptogram):
            raise Refused("wrong cryptogram", "authentication")
        self._random1, self._bad_macs = request.random1, 0
        reply = Authenticated(core.esam.challenge(), core.esam.serial)
        core.authenticated_until = core.now() + timedelta(minutes=core.parameters.authentication_minutes or 1)
        return reply

    @contextmanager
    def checking_mac(self) -> Iterator[None]:
        """Around the commands of one request that the ESAM checks."""
        self.require()
        state = self._core.state
        try:
            with _tries.spending(self._core, "port"):
                yield
        except Refused as refusal:
            if refusal.reason == "mac":
                self._bad_macs += 1
                state.bad_macs += 1
                if state.bad_macs >= BAD_MACS_TO_SUSPEND:
                    state.suspended_on = self._core.now().date().isoformat()
                if self._bad_macs >= BAD_MACS_TO_END or state.suspended_on:
                    self.end()
            raise
        finally:
            self._core.forget()
        state.bad_macs = 0

    def read_with_mac(self, file: File, offset: int, length: int) -> bytes:
        self.require()
        header = read_back_header(offset, length)
        return self._core.esam.read_with_mac(file, offset, self._random1[:4], header, self._factor(Role.FILE_READ))
