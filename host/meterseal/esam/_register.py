"""The register of issued ESAMs, which lets no meter number be issued twice.

A chip cannot be used before its LOCK, and cannot be changed after it. So its serial is committed as "unconfirmed" just
before that command, and as "issued" after. Whatever strikes in between, the number is taken, and the chip itself
tells which way it went: it shows that serial, locked or not.
"""

import dataclasses
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Self

from meterseal import _files, _sqlite, _tables
from meterseal._application import refusal
from meterseal._commands import EsamCommand
from meterseal._errors import CardError, InputError, MetersealError, Refused
from meterseal._text import printable
from meterseal.card import Card
from meterseal.esam._chip import Chip
from meterseal.esam._issue import issue_esam
from meterseal.esam._keys import MeterKeys
from meterseal.keys import Suite

FILE_NAME = "register.sqlite"
_WHAT, _APPLICATION_ID, _VERSION = "register", int.from_bytes(b"MSRG"), 1
_ALREADY_ISSUED = 0x9417
_IF_DAMAGED = "restore it from a backup, which lacks the chips that were issued since"
_SCHEMA = (
    """CREATE TABLE chips (
        id INTEGER PRIMARY KEY, meter_number TEXT NOT NULL, serial BLOB NOT NULL UNIQUE, suite TEXT NOT NULL,
        for_field INTEGER NOT NULL, state TEXT NOT NULL CHECK (state IN ('unconfirmed', 'issued', 'replaced')),
        time TEXT NOT NULL, batch TEXT NOT NULL, guarded INTEGER NOT NULL)""",
    "CREATE UNIQUE INDEX one_to_a_meter ON chips (meter_number, state) WHERE state != 'replaced'",
)
_COLUMNS = "meter_number, serial, suite, for_field, state, time, batch, guarded"
_HEADINGS = ("meter number", "serial", "suite", "for field", "state", "time", "batch")


@dataclass(frozen=True)
class RegisterEntry:
    """One chip."""

    meter_number: str
    serial: bytes
    suite: Suite
    for_field: bool
    state: Literal["unconfirmed", "issued", "replaced"]
    """An unconfirmed chip was interrupted at its last command. Issuing it again settles that."""
    time: datetime
    batch: str
    guarded: bool = False


class Register:
    """The ESAMs that a home has issued. Any thread may use it, and several processes may share the home."""

    def __init__(self, home: _files.StrPath, *, clock: Callable[[], datetime] = datetime.now) -> None:
        _files.make_folder(Path(home))
        self._path, self._clock, self._mutex = Path(home) / FILE_NAME, clock, threading.Lock()
        self._db = _sqlite.connect(self._path, _WHAT, _APPLICATION_ID, _VERSION, _SCHEMA, _IF_DAMAGED)

    def issue(self, card: Card, keys: MeterKeys, *, replace: bool = False) -> RegisterEntry:
        """As `issue_esam`, or finish a chip that was interrupted. A number that is taken is refused as "duplicate".

        With `replace`, this chip takes the place of the meter's earlier one, which is broken or lost.
        """
        return self._issue_one(card, keys, replace, "")

    def issue_batch(
        self,
        name: str,
        meters: Sequence[MeterKeys],
        open_chip: Callable[[str], Card],
        *,
        on_progress: Callable[[int, int], None] = lambda done, total: None,
        on_failure: Callable[[MetersealError], None] | None = None,
    ) -> list[RegisterEntry]:
        """Issue the chips that the batch of this name still lacks, and return those.

        A number that was issued outside this batch is refused before any chip is touched. `open_chip` gives the chip
        for a meter number, which is closed after use. If `on_failure` returns, that meter's chip is asked for again.
        """
        if not (name := printable(name)):
            raise InputError("a batch needs a name")
        due, issued = self._due(name, meters), list[RegisterEntry]()
        on_progress(len(meters) - len(due), len(meters))
        for done, keys in enumerate(due, len(meters) - len(due) + 1):
            while True:
                try:
                    with open_chip(keys.meter_number) as card:
                        issued.append(self._issue_one(card, keys, False, name))
                    break
                except (CardError, Refused) as error:
                    # No other chip helps if another station has taken the number, or the home lacks a key.
                    if not on_failure or getattr(error, "reason", "") in ("duplicate", "wrong-home", "no-key"):
                        error.args = (f"meter {keys.meter_number}: {error}", *error.args[1:])
                        raise
                    on_failure(error)
            on_progress(done, len(meters))
        return issued

    @classmethod
    def look_up(cls, home: _files.StrPath, meter_number: str) -> RegisterEntry | None:
        """A meter's ESAM, if this home has a register and has issued one."""
        if not (Path(home) / FILE_NAME).exists():
            return None
        with cls(home) as register, register._transaction():
            return next(iter(register._where("meter_number = ? AND state != 'replaced'", meter_number)), None)

    def entries(self) -> list[RegisterEntry]:
        """Oldest first, with the chips that have been replaced."""
        with self._transaction():
            return self._where("1")

    def export(self, path: _files.StrPath) -> int:
        """Write the entries to a new .csv or .xlsx file, and return how many there are."""
        rows = [
            (e.meter_number, e.serial.hex().upper(), str(e.suite), e.for_field, e.state, e.time.astimezone(), e.batch)
            for e in self.entries()
        ]
        _tables.write(Path(path), _HEADINGS, rows, sheet="register")
        return len(rows)

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _due(self, batch: str, meters: Sequence[MeterKeys]) -> list[MeterKeys]:
        """An unconfirmed chip comes first, since it is the one that is still in the reader."""
        if len({keys.meter_number for keys in meters}) < len(meters):
            raise InputError("the batch has a meter number twice")
        with self._transaction():
            rows = self._where("state = 'unconfirmed'") + self._where("state = 'issued'")
        held = {each.meter_number: each for each in rows}
        known = [(keys, held[keys.meter_number]) for keys in meters if keys.meter_number in held]
        if taken := [entry for _, entry in known if entry.batch != batch]:
            more = f", and so do {len(taken) - 1:,} more of the list" * bool(taken[1:])
            raise Refused(f"{_taken(taken[0])}{more}; nothing was issued, so take them out and go on", "duplicate")
        for keys, entry in known:
            _require_alike(entry, keys)
        unconfirmed = [keys for keys, entry in known if entry.state == "unconfirmed"]
        return unconfirmed + [keys for keys in meters if keys.meter_number not in held]

    def _issue_one(self, card: Card, keys: MeterKeys, replace: bool, batch: str) -> RegisterEntry:
        (chip := Chip(card)).select()
        status = chip._status()
        if status.is_issued:
            return self._recognise(status.serial, keys)
        with self._transaction():  # before this chip gets another serial, and can no longer prove that it never locked
            self._db.execute("DELETE FROM chips WHERE serial = ? AND state = 'unconfirmed'", (status.serial,))
        with self._transaction():
            self._predecessor(keys, replace)
        keys = dataclasses.replace(keys, guarded=keys.for_field and keys.guarded is not False and status.can_attest)
        return self._confirm(issue_esam(_BeforeLock(card, lambda new: self._take(new, keys, replace, batch)), keys))

    def _recognise(self, serial: bytes, keys: MeterKeys) -> RegisterEntry:
        with self._transaction():
            found = self._where("serial = ?", serial)
        if not found:
            raise refusal(_ALREADY_ISSUED, "the chip is already issued, and is not in this register; take a blank one")
        entry = found[0]
        if entry.state == "unconfirmed" and entry.meter_number == keys.meter_number:
            _require_alike(entry, keys)
            return self._confirm(serial)
        advice = "it has been replaced, so destroy it" if entry.state == "replaced" else "take a blank one"
        raise refusal(_ALREADY_ISSUED, f"the chip is already issued, for meter {entry.meter_number}; {advice}")

    def _predecessor(self, keys: MeterKeys, replace: bool) -> RegisterEntry | None:
        if not (held := self._where("meter_number = ? AND state != 'replaced'", keys.meter_number)):
            return None
        if replace:
            return held[-1]
        advice = "if that chip is broken or lost, use `meterseal card issue esam --replace`"
        if held[-1].state == "issued":
            raise Refused(f"{_taken(held[-1])}; {advice}", "duplicate")
        cause = f"the ESAM of meter {keys.meter_number} was interrupted at its last step, and may be complete"
        raise Refused(f"{cause}; try again with that chip, or {advice}", "unconfirmed")

    def _take(self, serial: bytes, keys: MeterKeys, replace: bool, batch: str) -> None:
        time = self._clock().astimezone(UTC).isoformat(timespec="seconds")
        with self._transaction():
            if earlier := self._predecessor(keys, replace):
                batch = earlier.batch
                self._retire(keys.meter_number, "unconfirmed")
            self._db.execute(
                f"INSERT INTO chips ({_COLUMNS}) VALUES (?, ?, ?, ?, 'unconfirmed', ?, ?, ?)",
                (keys.meter_number, serial, str(keys.suite), keys.for_field, time, batch, bool(keys.guarded)),
            )

    def _confirm(self, serial: bytes) -> RegisterEntry:
        with self._transaction():
            if not (found := self._where("serial = ? AND state = 'unconfirmed'", serial)):
                raise Refused("another station has replaced this chip meanwhile; destroy it", "duplicate")
            self._retire(found[0].meter_number, "issued")
            self._db.execute("UPDATE chips SET state = 'issued' WHERE serial = ?", (serial,))
            return self._where("serial = ?", serial)[0]

    def _retire(self, number: str, state: str) -> None:
        self._db.execute(
            "UPDATE chips SET state = 'replaced' WHERE meter_number = ? AND state = ? AND state != 'replaced'",
            (number, state),  # the last term lets SQLite use the partial index
        )

    def _where(self, condition: str, *values: object) -> list[RegisterEntry]:
        rows = self._db.execute(f"SELECT {_COLUMNS} FROM chips WHERE {condition} ORDER BY id", values)
        return [
            RegisterEntry(
                number, serial, Suite(suite), bool(field), state, datetime.fromisoformat(time), batch, bool(guarded)
            )
            for number, serial, suite, field, state, time, batch, guarded in rows
        ]

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._mutex, self._db:
                self._db.execute("BEGIN IMMEDIATE")
                yield
        except sqlite3.DatabaseError as error:
            raise _sqlite.explained(error, self._path, _WHAT, _IF_DAMAGED) from error


def _taken(entry: RegisterEntry) -> str:
    origin = f"from {entry.batch}" if entry.batch else "issued singly"
    return f"meter {entry.meter_number} already has an ESAM (serial {entry.serial.hex().upper()}, {origin})"


def _require_alike(entry: RegisterEntry, keys: MeterKeys) -> None:
    if (entry.suite, entry.for_field) != (keys.suite, keys.for_field):
        options = f"--suite {entry.suite} and {'with' if entry.for_field else 'without'} --field"
        raise Refused(f"{_taken(entry)}, made with {options}; go on with the same", "duplicate")


class _BeforeLock(Card):
    """Tells the serial that a chip was given, before the command that locks it is sent."""

    def __init__(self, card: Card, tell: Callable[[bytes], None]) -> None:
        self._card, self._tell, self._serial = card, tell, b""
        self.protocol = card.protocol

    def reset(self) -> bytes:
        return self._card.reset()

    def transmit(self, command: bytes) -> bytes:
        if command[1] == EsamCommand.BEGIN_ISSUE.ins:
            self._serial = command[-8:]
        elif command[1] == EsamCommand.LOCK.ins:
            self._tell(self._serial)
        return self._card.transmit(command)
