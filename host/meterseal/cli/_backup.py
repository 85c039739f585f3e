"""meterseal backup and meterseal restore"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from meterseal.cli._console import note, report
from meterseal.cli._home import ask_backup_passphrase, ask_new_passphrase, home_folder
from meterseal.cli._options import Home, Json


def backup(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new file.")], home: Home = None, json: Json = False
) -> None:
    """Copy a home into one file, even while it is in use. Keys go under METERSEAL_BACKUP_PASSPHRASE."""
    from meterseal._home import MOVED_NAME
    from meterseal.keys import back_end, back_up

    folder = home_folder(home)
    made = back_up(folder, out, passphrase=partial(ask_new_passphrase, "METERSEAL_BACKUP_PASSPHRASE"))
    report(json, made, f"{out} holds {', '.join(made.files)}" + ", under the passphrase" * made.encrypted)
    if made.left_out:
        note(f"these are not a home's own files, and are not in it: {', '.join(made.left_out)}")
    if token := back_end(folder).token:
        note(f"the keys in the token {token!r} need the token's own backup")
    if MOVED_NAME in made.files:
        note("rollouts and counters are in PostgreSQL, which needs its own backup")


def restore(backup: Annotated[Path, typer.Argument(metavar="FILE")], home: Home = None, json: Json = False) -> None:
    """Put back what a home has lost. Sound files are kept, so to go back in time, name a new folder."""
    from meterseal import keys
    from meterseal._home import LEDGER_NAME

    done = keys.restore(backup, home_folder(home), passphrase=ask_backup_passphrase)
    then = f"{done.made_at:%Y-%m-%d %H:%M}"
    lines = [f"put back {', '.join(done.put_back)}, as of {then}" if done.put_back else "nothing was lost or damaged"]
    lines += [f"kept {', '.join(done.kept)}"] * bool(done.kept)
    if LEDGER_NAME in done.put_back:
        lines += [
            "later sales are found on each card or meter before the next sale to it",
            f"keep the till's records since {then}: a sale that had reached neither is only there",
        ]
    report(json, done, *lines)
    for warning in done.warnings:
        note(warning, "warning")
