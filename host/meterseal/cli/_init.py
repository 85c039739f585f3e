"""meterseal init"""

import os
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from meterseal._errors import InputError
from meterseal.cli._console import report
from meterseal.cli._home import ask_new_passphrase, ask_passphrase, ask_pin, home_folder, open_root
from meterseal.cli._options import Home, Json, Root
from meterseal.cli._results import token_limits


def init(
    home: Home = None,
    role: Annotated[
        Literal["all", "authority", "utility", "root"],
        typer.Option(help="Whose home it is. `keys export` makes the others."),
    ] = "all",
    trust: Annotated[Path | None, typer.Option(metavar="AUTHORITY.pem", help="A utility's authority.")] = None,
    root: Root = None,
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
    """Make a home: for all parties, or for one. What is already there is kept."""
    from meterseal import keys
    from meterseal._home import AUTHORITY_NAME, KEYS_NAME

    folder = home_folder(home)
    certificate = folder / AUTHORITY_NAME
    if (pkcs11 is None) != (token is None) or (passphrase and pkcs11):
        raise InputError("give either --passphrase, or both --pkcs11 and --token; see `meterseal init --help`")
    is_roots = role == "root" and "METERSEAL_ROOT_PASSPHRASE" in os.environ
    variable = "METERSEAL_ROOT_PASSPHRASE" if is_roots else "METERSEAL_PASSPHRASE"
    existed, secret = certificate.exists(), partial(ask_new_passphrase, variable) if passphrase else None
    if existed or (folder / KEYS_NAME).exists():
        _require_back_end(folder, passphrase, pkcs11, token)
        secret = partial(ask_passphrase)
    chosen = {"lab": lab, "passphrase": secret, "pkcs11": pkcs11, "token": token, "pin": ask_pin}
    with keys.Home.create(folder, role, name=authority, trust=trust, root=open_root(root), **chosen) as made:  # type: ignore[arg-type]
        lines = [f"the authority's certificate is {certificate}", *token_limits(made.keys, bool(token))]
        if made.keys.party == "authority" and made.has_root and not token:
            lines.append("take the root offline with `meterseal keys move-root`")
    done = f"made a key store in {folder}; back it up" + f", and the token {token!r} too" * (token is not None)
    result = {"home": str(folder), "created": not existed, "lab": made.keys.lab, "role": made.keys.party}
    lines.insert(0, f"{folder} is already set up; nothing was changed" if existed else done)
    report(json, result | {"authority_certificate": str(certificate)}, *lines)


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
