"""Opens what lies in a home, and asks for the passphrase or PIN that it takes."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from meterseal._errors import InputError
from meterseal.cli._console import note

if TYPE_CHECKING:
    from meterseal.eseal import Authority, FirmwareCertificate
    from meterseal.fleet import Fleet
    from meterseal.headend import HeadEnd
    from meterseal.keys import Home, Job, KeyService
    from meterseal.vending import Office


def home_folder(home: Path | None) -> Path:
    import platformdirs

    return home.expanduser() if home else platformdirs.user_data_path("meterseal", appauthor=False)


def key_service(home: Path | None) -> "KeyService":
    from meterseal.keys import open_keys

    return open_keys(home_folder(home), passphrase=ask_passphrase, pin=ask_pin)


def open_home(home: Path | None) -> "Home":
    from meterseal.keys import Home

    return Home(home_folder(home), key_service(home))


def open_root(root: Path | None) -> "Home | None":
    from meterseal.keys import Home

    passphrase = partial(_ask, "root's passphrase", "METERSEAL_ROOT_PASSPHRASE")
    pin = partial(_ask, "root's PIN", "METERSEAL_ROOT_PIN")
    return Home.open(root, passphrase=passphrase, pin=pin) if root else None


def require(home: Path | None, job: "Job", certificate: "FirmwareCertificate | None" = None) -> None:
    """Before any passphrase is asked for. A home apart from the authority's takes only that authority's firmware."""
    from meterseal._home import AUTHORITY_NAME, KEYS_NAME
    from meterseal.eseal import read_authority_certificate
    from meterseal.keys import back_end

    if ((folder := home_folder(home)) / KEYS_NAME).exists():
        (found := back_end(folder)).require(job)
        if certificate and found.party != "all":
            certificate.check(read_authority_certificate(folder / AUTHORITY_NAME))


def open_authority(home: Path | None) -> "Authority":
    from meterseal.eseal import Authority

    return Authority.open(key_service(home), home_folder(home))


def open_office(home: Path | None) -> "Office":
    from meterseal.vending import Office

    require(home, "sell")
    return Office(key_service(home), home_folder(home), on_warning=partial(note, kind="warning"))


def open_fleet(home: Path | None) -> "Fleet":
    from meterseal.fleet import Fleet

    require(home, "update")
    return Fleet(home_folder(home), os.environ.get("METERSEAL_DATABASE"))


@contextmanager
def open_head_end(keys: "KeyService", home: Path | None) -> Iterator["HeadEnd"]:
    from meterseal.eseal import Authority
    from meterseal.headend import HeadEnd, open_counters

    authority = Authority.open(keys, home_folder(home))
    if os.environ.get("METERSEAL_DATABASE"):
        with open_fleet(home) as fleet:
            yield HeadEnd(authority, fleet.counters())
    else:
        with open_counters(home_folder(home)) as counters:
            yield HeadEnd(authority, counters)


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


def ask_backup_passphrase() -> str:
    return _ask("backup's passphrase", "METERSEAL_BACKUP_PASSPHRASE")
