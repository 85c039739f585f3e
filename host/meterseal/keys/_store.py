"""The key store in a home folder."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from meterseal import _files
from meterseal._errors import InputError, MetersealError
from meterseal._home import KEYS_NAME
from meterseal.keys import _forms
from meterseal.keys._forms import Form, InToken, Plain, Protected
from meterseal.keys._service import KeyService

KEY_STORE = _files.Format("key store", version=1)

Secret = str | Callable[[], str] | None
"""A passphrase or PIN, or a function that is called for it, at most once and only if the store needs it."""


def create_keys(
    home: _files.StrPath,
    *,
    lab: bool = False,
    passphrase: Secret = None,
    pkcs11: _files.StrPath | None = None,
    token: str | None = None,
    pin: Secret = None,
) -> KeyService:
    """Make a key store with fresh keys. An existing one is never replaced.

    The keys are in a file, protected if there is a `passphrase`; or in the `token` of the module at `pkcs11`.
    """
    path = Path(home) / KEYS_NAME
    if (pkcs11 is None) != (token is None) or (pin is not None and token is None):
        raise InputError("keys in a token need both the PKCS#11 module and the token's label")
    if passphrase is not None and token is not None:
        raise InputError("a token has a PIN, and takes no passphrase; choose one of the two")
    if path.exists():
        raise InputError(f"{home} already has a key store")
    if pkcs11 is not None and token is not None:
        module = str(Path(pkcs11).absolute())
        form = InToken(module, token, os.urandom(_forms.ID_SIZE), os.urandom(_forms.ID_SIZE))
        return _create_in_token(path, form, pin, bool(lab))
    plain = Plain.fresh(bool(lab))
    _write(path, plain if passphrase is None else plain.protect(_ask(passphrase, "passphrase", path)))
    return plain.service()


def open_keys(home: _files.StrPath, *, passphrase: Secret = None, pin: Secret = None) -> KeyService:
    """Open a store of any back end. A secret that it does not need is ignored."""
    path, form = Path(home) / KEYS_NAME, read_form(home)
    if not isinstance(form, InToken):
        return _unlock(path, form, passphrase).service()
    token = form.log_in(lambda: _ask(pin, "PIN", path))
    from meterseal.keys._token_keys import TokenService

    try:
        return TokenService(token, form.seed_id, form.authority_id)
    except BaseException:
        token.close()
        raise


def change_passphrase(home: _files.StrPath, *, old: Secret = None, new: Secret) -> None:
    """Set or change a file store's passphrase, or with None, remove it. The keys stay the same."""
    path = Path(home) / KEYS_NAME
    _require(home)
    with _files.lock(path, KEY_STORE.what):
        form = read_form(home)
        if isinstance(form, InToken):
            raise InputError(f"the keys are in the token {form.token!r}; change its PIN with the token's own tools")
        plain = _unlock(path, form, old)
        _write(path, plain if new is None else plain.protect(_ask(new, "passphrase", path)), replace=True)


def read_form(home: _files.StrPath) -> Form:
    _require(home)
    return KEY_STORE.load(Path(home) / KEYS_NAME, _forms.parse)


def _require(home: _files.StrPath) -> None:
    if not (Path(home) / KEYS_NAME).exists():
        raise InputError(f"there is no key store in {home}; run `meterseal init`, or name another with --home")


def _ask(secret: Secret, what: str, path: Path) -> str:
    if secret is None:
        raise InputError(f"the key store {path} needs a {what}")
    return secret() if callable(secret) else secret


def _unlock(path: Path, form: Plain | Protected, passphrase: Secret) -> Plain:
    return form if isinstance(form, Plain) else form.unlock(_ask(passphrase, "passphrase", path), path)


def _write(path: Path, form: Form, *, replace: bool = False) -> None:
    _files.make_folder(path.parent)
    _files.write(path, KEY_STORE.dump(form.dump()), private=True, replace=replace)


def _create_in_token(path: Path, form: InToken, pin: Secret, lab: bool) -> KeyService:
    """The file comes last, so that it never names objects that are not there."""
    token = form.log_in(lambda: _ask(pin, "PIN", path))
    from meterseal.keys import _token_keys

    def discard() -> None:
        with suppress(MetersealError):  # the first error is the one to report
            if not path.exists() or read_form(path.parent) != form:
                _token_keys.destroy(token, form.seed_id, form.authority_id)

    with ExitStack() as on_failure:
        on_failure.callback(token.close)
        on_failure.callback(discard)
        _token_keys.generate(token, form.seed_id, form.authority_id, lab)
        keys = _token_keys.TokenService(token, form.seed_id, form.authority_id)
        _write(path, form)
        on_failure.pop_all()
    return keys


@dataclass(frozen=True)
class BackEnd:
    """Where a store keeps its keys."""

    name: str
    """ "plain", "passphrase" or "pkcs11"."""
    module: str | None = None
    token: str | None = None


def back_end(home: _files.StrPath) -> BackEnd:
    """It needs no passphrase or PIN."""
    form = read_form(home)
    return BackEnd(form.name, form.module, form.token) if isinstance(form, InToken) else BackEnd(form.name)
