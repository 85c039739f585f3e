"""The files of a home folder."""

from pathlib import Path

from meterseal import _files
from meterseal._errors import InputError
from meterseal._witness import Witness

KEYS_NAME, AUTHORITY_NAME, LEDGER_NAME = "keys.json", "authority.pem", "ledger.sqlite"
RELEASES_NAME, LANES_NAME = "releases.sqlite", "dlms-lanes"
COUNTERS_NAME, MOVED_NAME = "dlms-counters.sqlite", "dlms-counters.moved"


def moved_to(home: Path) -> str | None:
    """The id of the PostgreSQL database that has taken the counters over, if one has."""
    path = home / MOVED_NAME
    return _files.as_text(_files.read(path, "counters' marker", 256)).strip() if path.exists() else None


def check_not_moved(home: Path) -> None:
    if moved_to(home) is not None:
        raise InputError(f"the invocation counters of {home} have moved to PostgreSQL; name it in METERSEAL_DATABASE")


def counter_file(home: Path) -> Path:
    """A new home has a witness for it. One with keys but neither may have used any counter."""
    if (home / KEYS_NAME).exists():
        Witness(home / COUNTERS_NAME).expect_store()
    return home / COUNTERS_NAME


def begin_counting(home: Path) -> None:
    """For a home with fresh keys, whose counters may start at zero."""
    for name in (COUNTERS_NAME, LANES_NAME):
        Witness(home / name).advance(0)
