"""The key store in a home folder."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from meterseal import _files
from meterseal._errors import InputError, MetersealError
from meterseal._home import KEYS_NAME
from meterseal.keys import _forms
from meterseal.keys._contents import Contents, Job, Party, fresh_secret, require
from meterseal.keys._forms import Form, InToken, Plain, Protected
from meterseal.keys._service import KeyService

KEY_STORE = _files.Format("key store", version=2, limit=512 << 20)  # a head-end's may list a million meters

Secret = str | Callable[[], str] | None
"""A passphrase or PIN, or a function that is called for it, at most once and only if the store needs it."""


@dataclass(frozen=True)
class BackEnd:
    """Where a store keeps its keys, and whose they are."""

    name: str
    """ "plain", "passphrase" or "pkcs11"."""
    party: Party
    module: str | None = None
    token: str | None = None

    def require(self, job: Job) -> None:
        """As `KeyService.require`."""
        require(self.party, job)


def create_keys(
    home: _files.StrPath,
    *,
    lab: bool = False,
    passphrase: Secret = None,
    pkcs11: _files.StrPath | None = None,
    token: str | None = None,
    pin: Secret = None,
) -> KeyService:
    """Make a key store with fresh keys for all parties. An existing one is never replaced.

    The keys are in a file, protected if there is a `passphrase`; or in the `token` of the module at `pkcs11`.
    """
    return create(Path(home), Contents(lab=bool(lab)), ("seed", "root"), passphrase, pkcs11, token, pin)


def create(
    home: Path,
    contents: Contents,
    fresh: tuple[str, ...],
    passphrase: Secret = None,
    pkcs11: _files.StrPath | None = None,
    token: str | None = None,
    pin: Secret = None,
) -> KeyService:
    path = home / KEYS_NAME
    if (pkcs11 is None) != (token is None) or (pin is not None and token is None):
        raise InputError("keys in a token need both the PKCS#11 module and the token's label")
    if passphrase is not None and token is not None:
        raise InputError("a token has a PIN, and takes no passphrase; choose one of the two")
    if path.exists():
        raise InputError(f"{home} already has a key store")
    if pkcs11 is not None and token is not None:
        contents = contents.adding(ids={name: os.urandom(_forms.ID_SIZE) for name in fresh})
        return _create_in_token(path, InToken(contents, str(Path(pkcs11).absolute()), token), pin)
    contents = contents.adding(secrets={name: fresh_secret(name) for name in fresh})
    text = None if passphrase is None else _ask(passphrase, "passphrase", path)
    write(path, form := _file_form(contents, text))
    return _saving(KeyService._of(contents), path, form, text)


def open_keys(home: _files.StrPath, *, passphrase: Secret = None, pin: Secret = None) -> KeyService:
    """Open a store of any back end. A secret that it does not need is ignored."""
    path, form = Path(home) / KEYS_NAME, read_form(home)
    if isinstance(form, Plain):
        return _saving(KeyService._of(form.contents), path, form)
    if isinstance(form, Protected):
        text = _ask(passphrase, "passphrase", path)
        return _saving(KeyService._of(form.unlock(text, path)), path, form, text)
    token = form.log_in(lambda: _ask(pin, "PIN", path))
    from meterseal.keys._token_keys import TokenService

    try:
        return _saving(TokenService(token, form.contents), path, form)
    except BaseException:
        token.close()
        raise


def without_token(home: Path, form: InToken) -> KeyService:
    """Enough to add to what lies in the file, with no PIN."""
    return _saving(KeyService._of(form.contents), home / KEYS_NAME, form)


def change_passphrase(home: _files.StrPath, *, old: Secret = None, new: Secret) -> None:
    """Set or change a file store's passphrase, or with None, remove it. The keys stay the same."""
    path = Path(home) / KEYS_NAME
    _require(home)
    with _files.lock(path, KEY_STORE.what):
        form = read_form(home)
        if isinstance(form, InToken):
            raise InputError(f"the keys are in the token {form.token!r}; change its PIN with the token's own tools")
        contents = form.contents if isinstance(form, Plain) else form.unlock(_ask(old, "passphrase", path), path)
        write(path, _file_form(contents, None if new is None else _ask(new, "passphrase", path)), replace=True)


def back_end(home: _files.StrPath) -> BackEnd:
    """It needs no passphrase or PIN."""
    form = read_form(home)
    return BackEnd(form.name, form.contents.party, *((form.module, form.token) if isinstance(form, InToken) else ()))


def read_form(home: _files.StrPath) -> Form:
    _require(home)
    form = KEY_STORE.load(Path(home) / KEYS_NAME, _forms.parse)
    _files.tidy(Path(home) / KEYS_NAME)
    return form


def write(path: Path, form: Form, *, replace: bool = False) -> None:
    _files.make_folder(path.parent)
    _files.write(path, KEY_STORE.dump(form.dump()), private=True, replace=replace)


def _require(home: _files.StrPath) -> None:
    if not (Path(home) / KEYS_NAME).exists():
        raise InputError(f"there is no key store in {home}; run `meterseal init`, or name another with --home")


def _ask(secret: Secret, what: str, path: Path) -> str:
    if secret is None:
        raise InputError(f"the key store {path} needs a {what}")
    return secret() if callable(secret) else secret


def _file_form(contents: Contents, passphrase: str | None) -> Form:
    return Plain(contents) if passphrase is None else Protected.of(contents, passphrase)


def _saving(service: KeyService, path: Path, form: Form, passphrase: str | None = None) -> KeyService:
    """Lets a service replace its own file, unless another program has done so since."""
    path = path.absolute()

    def save(contents: Contents) -> None:
        nonlocal form
        with _files.lock(path, KEY_STORE.what):
            if read_form(path.parent) != form:
                raise MetersealError(f"the key store {path} was changed meanwhile, and is kept; try again")
            changed = (
                replace(form, contents=contents) if isinstance(form, InToken) else _file_form(contents, passphrase)
            )
            write(path, changed, replace=True)
            form = changed

    service._write_back = save
    return service


def _create_in_token(path: Path, form: InToken, pin: Secret) -> KeyService:
    """The file comes last, so that it never names objects that are not there."""
    token = form.log_in(lambda: _ask(pin, "PIN", path))
    from meterseal.keys import _token_keys

    def discard() -> None:
        with suppress(MetersealError):  # the first error is the one to report
            if not path.exists() or read_form(path.parent) != form:
                _token_keys.destroy(token, *form.contents.ids.values())

    with ExitStack() as on_failure:
        on_failure.callback(token.close)
        on_failure.callback(discard)
        _token_keys.generate(token, form.contents.ids, form.contents.lab)
        keys = _token_keys.TokenService(token, form.contents)
        write(path, form)
        on_failure.pop_all()
    return _saving(keys, path, form)
