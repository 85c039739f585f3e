"""meterseal keys, and how every command gets a passphrase or PIN."""

import os
import sys
from typing import Annotated

import typer

from meterseal._errors import InputError
from meterseal.cli._common import TEST_KEYS, Home, Json, group, home_folder, key_service, report

app = group("Look at the key store, and set its passphrase.")


def _ask(what: str, variable: str, *, twice: bool = False) -> str:
    """Never from the command line, which other users and the shell's history can read."""
    from getpass import getpass

    if secret := os.environ.get(variable):
        return secret
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(f"the {what} is needed; set {variable}, or run this in a terminal")
    try:
        secret = getpass(f"{what}: ")
        if twice and getpass("once more: ") != secret:
            raise InputError("the two passphrases differ, so nothing was changed")
    except EOFError:
        raise typer.Abort from None
    except UnicodeError:
        raise InputError(f"the {what} is not valid Unicode; check the terminal's encoding") from None
    return secret


def ask_passphrase() -> str:
    return _ask("key store's passphrase", "METERSEAL_PASSPHRASE")


def ask_new_passphrase(variable: str = "METERSEAL_NEW_PASSPHRASE") -> str:
    return _ask("new passphrase", variable, twice=True)


def ask_pin() -> str:
    return _ask("token's PIN", "METERSEAL_PIN")


@app.command()
def show(home: Home = None, json: Json = False) -> None:
    """Open the key store, and say where its keys are and what it can do."""
    import hashlib

    from meterseal.eseal._certificate import point
    from meterseal.keys import Suite, _forms, _store

    folder = home_folder(home)
    form = _store.read_form(folder)
    with key_service(home) as keys:
        fingerprint = hashlib.sha256(point(keys._authority_key.public_key())).digest()
    result = {
        "home": str(folder),
        "back_end": form.name,
        "lab": keys.lab,
        "production_suites": keys._suites,
        "test_key_suites": tuple(Suite),
        "authority_fingerprint": fingerprint,
    }
    place = "a file under a passphrase" if isinstance(form, _forms.Protected) else "a file with no passphrase"
    suites = ", ".join(keys._suites)
    if isinstance(form, _forms.InToken):
        result |= {"module": form.module, "token": form.token}
        place = f"the token {form.token!r} of {form.module}"
        suites += " (no sm4: PKCS#11 has no standard SM4 mechanism)"
    report(
        json,
        result,
        f"back end: {place}",
        f"lab: yes, so its keys may go into ESAMs with {TEST_KEYS}" if keys.lab else "lab: no",
        f"production keys: {suites}",
        f"{TEST_KEYS} (version 0): {', '.join(Suite)}",
        f"authority's fingerprint: {fingerprint.hex().upper()}",
    )


@app.command()
def passphrase(
    home: Home = None,
    remove: Annotated[bool, typer.Option("--remove", help="Keep the keys in the clear from now on.")] = False,
    json: Json = False,
) -> None:
    """Set, change or remove the passphrase. The keys stay the same.

    The old one comes from METERSEAL_PASSPHRASE and the new one from METERSEAL_NEW_PASSPHRASE, or they are asked for.
    """
    from meterseal.keys import change_passphrase

    folder = home_folder(home)
    change_passphrase(folder, old=ask_passphrase, new=None if remove else ask_new_passphrase)
    done = "has no passphrase now" if remove else "has its new passphrase; earlier backups open as they did before"
    report(json, {"home": str(folder), "protected": not remove}, f"the key store in {folder} {done}")
