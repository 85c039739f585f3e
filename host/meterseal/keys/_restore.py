"""Puts back what a home has lost. A sound file is never replaced, since it knows more than any backup."""

import hashlib
import itertools
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from meterseal import _files, _sqlite
from meterseal._counter_floor import FLOOR_NAME
from meterseal._errors import InputError, MetersealError
from meterseal._home import AUTHORITY_NAME, COUNTERS_NAME, KEYS_NAME, LANES_NAME, LEDGER_NAME, MOVED_NAME, moved_to
from meterseal._witness import Witness
from meterseal._x509 import read_authority_certificate
from meterseal.keys import _forms
from meterseal.keys._backup import Unpacked
from meterseal.keys._contents import JOBS, Contents
from meterseal.keys._store import KEY_STORE, Secret, read_form


@dataclass(frozen=True)
class Restored:
    made_at: datetime
    """When the backup was made."""
    put_back: tuple[str, ...]
    kept: tuple[str, ...]
    warnings: tuple[str, ...]


def restore(backup: _files.StrPath, home: _files.StrPath, *, passphrase: Secret = None) -> Restored:
    """Give a home the files that it lacks, and replace damaged ones, which are set aside. It can be run again."""
    backup, home = Path(backup), Path(home)
    unpacked = Unpacked.read(backup, passphrase)
    saved = KEY_STORE.parse(unpacked.files[KEYS_NAME], backup, _forms.parse).contents
    party = saved.party
    kept = [name for name in unpacked.files if _is_sound(home / name)]
    if LEDGER_NAME in kept and _was_begun_anew(home / LEDGER_NAME, unpacked.backup.made_at):
        kept.remove(LEDGER_NAME)
    _require_same_home(home, unpacked, saved, kept)
    _files.make_folder(home)
    # The keys come last: until then, no command works in a home that was lost.
    missing = sorted((name for name in unpacked.files if name not in kept), key=lambda name: name == KEYS_NAME)
    updates = party in ("all", *JOBS["update"][1])
    must_jump = updates and not _is_sound(home / COUNTERS_NAME)
    if must_jump:
        Witness(home / COUNTERS_NAME).mark_lost()
    if MOVED_NAME in missing:  # the database may be as old as the backup
        Witness(home / MOVED_NAME).mark_lost()
    if LEDGER_NAME in missing:
        Witness(home / LEDGER_NAME).mark_lost()
    if party in ("all", "utility") and KEYS_NAME in missing and not Witness(home / LANES_NAME).path.exists():
        Witness(home / LANES_NAME).mark_lost(unpacked.lanes)
    warnings: list[str] = []
    for name in missing:
        if name == KEYS_NAME and must_jump:
            warnings += _jump(home, backup, unpacked)
        warnings += _set_aside(home / name)
        _files.write(home / name, unpacked.files[name], private=name != AUTHORITY_NAME, replace=False)
    if must_jump and KEYS_NAME not in missing:
        warnings += _jump(home, backup, unpacked)
    return Restored(unpacked.backup.made_at, tuple(missing), tuple(kept), tuple(warnings))


def _is_sound(path: Path) -> bool:
    if path.suffix == ".sqlite":
        return _sqlite.is_sound(path)
    try:
        if path.name == KEYS_NAME:
            read_form(path.parent)
        elif path.name == AUTHORITY_NAME:
            read_authority_certificate(path)
    except InputError as error:
        if isinstance(error.__cause__, PermissionError) or "upgrade meterseal" in str(error):
            raise
        return False
    return path.exists()


def _was_begun_anew(ledger: Path, since: datetime) -> bool:
    """Any command makes a new ledger in the place of a lost one."""
    if not _sqlite.ask(ledger, "SELECT 1 FROM customers LIMIT 1"):
        return True
    losses = _sqlite.ask(ledger, "SELECT at FROM events WHERE kind = 'lost'")
    return any(datetime.fromisoformat(at).timestamp() >= since.timestamp() for (at,) in losses)


def _require_same_home(home: Path, unpacked: Unpacked, saved: Contents, kept: list[str]) -> None:
    is_other = AUTHORITY_NAME in kept and (home / AUTHORITY_NAME).read_bytes() != unpacked.files[AUTHORITY_NAME]
    if KEYS_NAME in kept:
        own, party = read_form(home).contents, saved.party
        certificates = (each.certificates.get("utility") for each in (own, saved))
        was_split = party == "all" and "former" in own.certificates
        is_other |= not was_split and ((own.party, own.lane) != (party, saved.lane) or len({*certificates}) > 1)
    if is_other:
        raise InputError(f"{home} is another home than the backup's, and is kept; restore into a new folder")


def _set_aside(path: Path) -> list[str]:
    """With SQLite's journals, which would be played into the restored file."""
    found = [each for end in ("", "-journal", "-wal", "-shm") if (each := path.with_name(path.name + end)).exists()]
    mark = next(n for n in itertools.count(1) if not any(Path(f"{each}.set-aside-{n}").exists() for each in found))
    for each in found:
        each.rename(f"{each}.set-aside-{mark}")
    return [f"{each.name} was damaged or begun anew, and is now {each.name}.set-aside-{mark}" for each in found[:1]]


def _jump(home: Path, backup: Path, unpacked: Unpacked) -> list[str]:
    """A note beside the backup keeps the floor, so that a second restore does not start where the first did."""
    from meterseal.dlms import SqliteCounters

    if moved_to(home):
        return []
    whose = hashlib.sha256(unpacked.files.get(AUTHORITY_NAME, b"")).hexdigest()[:16]
    note = Witness(backup.with_name(f"meterseal-restores-{whose}"))
    if not _is_sound(home / COUNTERS_NAME):
        _set_aside(home / COUNTERS_NAME)
    Witness(home / COUNTERS_NAME).mark_lost(note.read().highest)
    with SqliteCounters(home / COUNTERS_NAME) as counters:
        floor = counters.seen(FLOOR_NAME)
    try:
        note.write(0, floor)
    except MetersealError:
        return ["the backup's folder is read-only; make a new backup now, and do not restore an older one again"]
    return []
