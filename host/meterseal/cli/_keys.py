"""meterseal keys ..."""

from typing import Annotated

import typer

from meterseal.cli._console import TEST_KEYS, report
from meterseal.cli._group import Group
from meterseal.cli._home import ask_new_passphrase, ask_passphrase, home_folder, key_service
from meterseal.cli._options import Home, Json

app = Group("Look at the key store, and set its passphrase.")


@app.command()
def show(home: Home = None, json: Json = False) -> None:
    """Open the key store, and say where its keys are and what it can do."""
    import hashlib

    from meterseal._x509 import point
    from meterseal.keys import Suite, back_end

    folder = home_folder(home)
    form = back_end(folder)
    with key_service(home) as keys:
        fingerprint = hashlib.sha256(point(keys.authority_key.public_key())).digest()
    result = {
        "home": str(folder),
        "back_end": form.name,
        "lab": keys.lab,
        "production_suites": keys.suites,
        "test_key_suites": tuple(Suite),
        "authority_fingerprint": fingerprint,
    }
    place = "a file under a passphrase" if form.name == "passphrase" else "a file with no passphrase"
    suites = ", ".join(keys.suites)
    if form.module:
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
