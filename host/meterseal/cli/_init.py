"""meterseal init"""

from typing import Annotated

import typer

from meterseal.cli._common import Home, Json, home_folder, key_service, report


def init(
    home: Home = None,
    lab: Annotated[
        bool, typer.Option("--lab", help="Let this store's keys go into ESAMs with public test keys.")
    ] = False,
    authority: Annotated[str, typer.Option(metavar="NAME", help="The type-approval authority's name.")] = "meterseal",
    json: Json = False,
) -> None:
    """Make a key store and an authority. What is already there is kept."""
    from meterseal import InputError
    from meterseal.eseal import Authority, _authority
    from meterseal.eseal._certificate import checked_name
    from meterseal.keys import _store, create_keys

    folder = home_folder(home)
    certificate = folder / _authority.FILE_NAME
    checked_name(authority, "authority's name")
    existed = certificate.exists()
    keys = key_service(home) if existed or (folder / _store.FILE_NAME).exists() else create_keys(folder, lab=lab)
    if lab and not keys.lab:
        raise InputError(f"the key store in {folder} is not a lab's, and cannot become one; choose another --home")
    if existed:
        Authority.open(keys, folder)
    else:
        Authority.create(keys, folder, name=authority)
    report(
        json,
        {"home": str(folder), "created": not existed, "lab": keys.lab, "authority_certificate": str(certificate)},
        f"{folder} is already set up; nothing was changed" if existed else f"made a key store in {folder}; back it up",
        f"the authority's certificate is {certificate}",
    )
