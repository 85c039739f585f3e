"""Logging in to a PKCS#11 token, and what its errors mean.

A login belongs to the process, and one logout ends it for all. So the services of a process share one session for each
token, and the last to close logs out. python-pkcs11 initialises a module for a single thread, so one lock covers every
call.
"""

import hmac
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import pkcs11

from meterseal._errors import InputError, MetersealError

_LOST = (
    pkcs11.DeviceRemoved,
    pkcs11.SessionClosed,
    pkcs11.SessionHandleInvalid,
    pkcs11.TokenNotPresent,
    pkcs11.UserNotLoggedIn,
)
_PIN_STATES: dict[type[Exception], str] = {
    pkcs11.PinLocked: "is locked",
    pkcs11.PinExpired: "has expired",
    pkcs11.UserPinNotInitialized: "is not set",
}


@dataclass
class _Login:
    session: pkcs11.Session
    pin_digest: bytes = field(repr=False)
    users: int = 0


_lock = threading.RLock()
_logins: dict[tuple[Path, str], _Login] = {}
_digest_key = os.urandom(32)


class Token:
    """One service's share of a login. The PIN is asked for once the token is found, and is tried once."""

    def __init__(self, module: str, label: str, pin: Callable[[], str]) -> None:
        self.label = label
        self._name = (Path(os.path.realpath(module)), label)  # a module can be initialised only once, by any path
        self._closed = False
        with _lock, self._explained():
            token = self._find(module)
        text = pin()  # outside the lock, since it may wait for a person
        with _lock, self._explained():
            self._login = self._log_in(token, text)
            self._login.users += 1

    def _find(self, module: str) -> pkcs11.Token:
        if not self._name[0].is_file():
            raise InputError(f"there is no PKCS#11 module at {module}; install the token's driver, or check the path")
        try:
            library = pkcs11.lib(str(self._name[0]))
        except (pkcs11.PKCS11Error, UnicodeError) as error:
            raise InputError(f"cannot load the PKCS#11 module {module} ({_cause(error)}); check its set-up") from error
        tokens = [token for token in library.get_tokens() if token.flags & pkcs11.TokenFlag.TOKEN_INITIALIZED]
        matches = [token for token in tokens if token.label == self.label]
        if not matches:
            others = ", ".join(sorted({repr(token.label) for token in tokens})) or "none"
            raise InputError(f"{module} has no token {self.label!r}; it has {others}")
        if len(matches) > 1:
            raise InputError(f"{module} has {len(matches)} tokens named {self.label!r}; give each a label of its own")
        return matches[0]

    def _log_in(self, token: pkcs11.Token, pin: str) -> _Login:
        wrong = InputError(f"wrong PIN for the token {self.label!r}; take care, a token locks after a few wrong PINs")
        if not pin or not pin.isprintable():  # not worth one of the token's tries
            raise InputError("the PIN is empty or has unprintable characters, and was not tried")
        digest = hmac.digest(_digest_key, pin.encode(), "sha256")
        if login := _logins.get(self._name):
            # A token does not look at the PIN of a process that is logged in.
            if not hmac.compare_digest(digest, login.pin_digest):
                raise wrong
            return login
        try:
            session = token.open(user_pin=pin)
        except (pkcs11.PinIncorrect, pkcs11.PinInvalid, pkcs11.PinLenRange) as error:
            raise wrong from error
        except pkcs11.UserAlreadyLoggedIn:  # by other code in this process, whose login is not ours to end
            session = token.open()
        _logins[self._name] = _Login(session, digest)
        return _logins[self._name]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except pkcs11.PKCS11Error as error:
            if state := _PIN_STATES.get(type(error)):
                raise MetersealError(f"the PIN of the token {self.label!r} {state}; set a new one") from error
            raise MetersealError(f"the token {self.label!r} failed ({_cause(error)}); see its log") from error

    @contextmanager
    def session(self) -> Iterator[pkcs11.Session]:
        """The only way to the token. It is read-only: it makes session objects, and can change nothing stored."""
        with _lock, self._explained():
            if self._closed:
                raise MetersealError("the key service is closed")
            lost = MetersealError(f"the token {self.label!r} was removed or logged out; open the key store again")
            if _logins.get(self._name) is not self._login:
                raise lost
            try:
                yield self._login.session
            except _LOST as error:
                # No new login by ourselves: the PIN may have changed, and each try counts.
                self._log_out()
                raise lost from error

    def _log_out(self) -> None:
        if _logins.get(self._name) is self._login:
            del _logins[self._name]
            with suppress(pkcs11.PKCS11Error):  # a token that is gone has ended the session itself
                self._login.session.close()

    def close(self) -> None:
        with _lock:
            if not self._closed:
                self._closed = True
                self._login.users -= 1
                if not self._login.users:
                    self._log_out()


def _cause(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__
