"""What an authority has certified, so that it can tell when a release is used twice."""

import sqlite3
from contextlib import closing
from pathlib import Path

from meterseal import _sqlite

_WHAT, _IF_DAMAGED = "register of releases", "move it away, and a new one is begun"
_SCHEMA = (
    """CREATE TABLE releases (
        meter_type TEXT, release INTEGER, digest BLOB, PRIMARY KEY (meter_type, release, digest)
    ) STRICT""",
)


class Register:
    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._in_memory: dict[str, list[tuple[int, bytes]]] = {}

    def add(self, meter_type: str, release: int, digest: bytes) -> list[tuple[int, bytes]]:
        """Returns the releases and digests that this type had before."""
        if not self._path:
            known = self._in_memory.setdefault(meter_type, [])
            known.append((release, digest))
            return known[:-1]
        with closing(_sqlite.connect(self._path, _WHAT, 0x4D535252, 1, _SCHEMA, _IF_DAMAGED)) as db:
            try:
                known = db.execute(
                    "SELECT release, digest FROM releases WHERE meter_type = ?", (meter_type,)
                ).fetchall()
                db.execute("INSERT OR IGNORE INTO releases VALUES (?, ?, ?)", (meter_type, release, digest))
            except sqlite3.DatabaseError as error:
                raise _sqlite.explained(error, self._path, _WHAT, _IF_DAMAGED) from error
        return known
