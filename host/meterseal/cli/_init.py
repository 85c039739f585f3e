"""meterseal init"""

import os
from pathlib import Path
from typing import Annotated

import typer

from meterseal._errors import InputError
from meterseal.cli._console import report
from meterseal.cli._home import ask_new_passphrase, ask_pin, home_folder, key_service
from meterseal.cli._options import Home, Json


def init(
    home: Home = None,
    lab: Annotated[
        bool, typer.Option("--lab", help="Let this store's keys go into ESAMs with public test keys.")
    ] = False,
    authority: Annotated[str, typer.Option(metavar="NAME", help="The type-approval authority's name.")] = "meterseal",
    passphrase: Annotated[
        bool, typer.Option("--passphrase", help="Protect the keys with METERSEAL_PASSPHRASE, or ask for a passphrase.")
    ] = False,
    pkcs11: Annotated[
        Path | None, typer.Option("--pkcs11", metavar="MODULE", help="Keep the keys in a token of this PKCS#11 module.")
    ] = None,
    token: Annotated[
        str | None, typer.Option(metavar="LABEL", help="The token. Its PIN is METERSEAL_PIN, or is asked for.")
    ] = None,
    json: Json = False,
) -> None:
    """Make a key store and an authority. What is already there is kept."""
    from meterseal._home import AUTHORITY_NAME, KEYS_NAME
    from meterseal._x509 import checked_name
    from meterseal.eseal import Authority
    from meterseal.keys import create_keys

    folder = home_folder(home)
    certificate = folder / AUTHORITY_NAME
    checked_name(authority, "authority's name")
    if (pkcs11 is None) != (token is None) or (passphrase and pkcs11):
        raise InputError("give either --passphrase, or both --pkcs11 and --token; see `meterseal init --help`")
    existed = certificate.exists()
    if existed or (folder / KEYS_NAME).exists():
        _require_back_end(folder, passphrase, pkcs11, token)
        keys = key_service(home)
    elif passphrase:
        keys = create_keys(folder, lab=lab, passphrase=lambda: ask_new_passphrase("METERSEAL_PASSPHRASE"))
    else:
        keys = create_keys(folder, lab=lab, pkcs11=pkcs11, token=token, pin=ask_pin if pkcs11 else None)
    with keys:
        if lab and not keys.lab:
            raise InputError(f"the key store in {folder} is not a lab's, and cannot become one; choose another --home")
        if existed:
            Authority.open(keys, folder)
        else:
            Authority.create(keys, folder, name=authority)
    made = f"made a key store in {folder}; back it up" + f", and the token {token!r} too" * (token is not None)
    report(
        json,
        {"home": str(folder), "created": not existed, "lab": keys.lab, "authority_certificate": str(certificate)},
        f"{folder} is already set up; nothing was changed" if existed else made,
        f"the authority's certificate is {certificate}",
    )


def _require_back_end(folder: Path, passphrase: bool, module: Path | None, token: str | None) -> None:
    """Nobody may come away believing that keys are protected which are not."""
    from meterseal.keys import back_end

    form = back_end(folder)
    if passphrase and form.name == "plain":
        raise InputError(f"the key store in {folder} has no passphrase; set one with `meterseal keys passphrase`")
    if passphrase and form.module:
        raise InputError(f"the keys of {folder} are in a token, which takes no passphrase; choose another --home")
    if module and not (
        form.module and (os.path.realpath(form.module), form.token) == (os.path.realpath(module), token)
    ):
        raise InputError(f"the keys of {folder} are not in that token, and cannot move there; choose another --home")
