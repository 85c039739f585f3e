"""Finds the chips of a meter that lives in a folder, wherever that has been moved or copied.

A card file is named from the meter's folder, so chips that travel with it are found again. The meter also remembers
where its folder was. While that is unchanged, its names hold. Otherwise it looks for each chip, knows it by its serial
or key, and takes it only if no other copy of the meter reaches the same one.
"""

import os
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from meterseal._errors import InputError, MetersealError
from meterseal._files import StrPath
from meterseal._x509 import point
from meterseal.card import Card
from meterseal.esam import Chip
from meterseal.eseal import ESeal
from meterseal.meter._state import State

_SIM = "sim:"


def lasting_name(card: StrPath, folder: Path) -> str:
    """The name that a meter stores for one that a user gave."""
    card = card if isinstance(card, str) else f"{_SIM}{os.fspath(card)}"
    if card == _SIM:
        raise InputError("a meter in a folder needs chips that last, such as sim:FILE")
    if not card.startswith(_SIM):
        return card
    path = Path(card.removeprefix(_SIM)).expanduser().resolve()
    with suppress(ValueError):  # on another drive
        path = Path(os.path.relpath(path, folder))
    return f"{_SIM}{path.as_posix()}"


def full_name(card: str, folder: Path) -> str:
    return f"{_SIM}{_file(card, folder)}" if card.startswith(_SIM) else card


def _file(card: str, folder: Path) -> Path:
    return (folder / card.removeprefix(_SIM)).resolve()


def is_eseal_of(state: State, card: Card) -> bool:
    with suppress(MetersealError):
        return state.seal is not None and point(ESeal(card).public_key()).hex() == state.seal.pinned_key
    return False


def advice(state: State, folder: Path) -> str:
    flags = "--esam CARD" + " --eseal CARD" * bool(state.seal and state.seal.eseal != state.esam)
    return f"`meterseal meter attach {shlex.quote(str(folder))} {flags}`"


def locate(state: State, folder: Path, esam: StrPath | None, eseal: StrPath | None) -> None:
    """Brings the names in `state` up to date. One that is given is taken as it is."""
    if eseal is not None and not state.seal:
        raise InputError("the meter has no eSeal; run `meterseal meter seal`")
    name = _Search(state, folder, "ESAM", state.esam).run() if esam is None else lasting_name(esam, folder)
    if seal := state.seal:
        if eseal is not None:
            seal.eseal = lasting_name(eseal, folder)
        else:
            seal.eseal = name if seal.eseal == state.esam else _Search(state, folder, "eSeal", seal.eseal).run()
    state.esam = name


@dataclass
class _Search:
    state: State
    folder: Path
    what: str
    name: str

    def run(self) -> str:
        is_unmoved = self.state.place == str(self.folder)
        if not self.name.startswith(_SIM):
            if not is_unmoved:
                self._require_no_rival(self.name, self.folder.parent)
            return self.name
        path = _file(self.name, self.folder)
        if not is_unmoved and not (path.is_relative_to(self.folder) and path.exists()):
            path = self._find(path)
            self._require_no_rival(f"{_SIM}{path}", self.folder.parent, path.parent)
        if not path.exists():
            raise InputError(f"the meter's {self.what} is not in {path}; put it back, or name it with {self._advice}")
        return lasting_name(path, self.folder)

    @property
    def _advice(self) -> str:
        return advice(self.state, self.folder)

    def _find(self, named: Path) -> Path:
        if Path(self.name.removeprefix(_SIM)).is_absolute():
            return self._find_by_absolute_name(named)
        left_behind = _file(self.name, Path(self.state.place or self.folder))
        return self._first_own(named, left_behind)

    def _find_by_absolute_name(self, named: Path) -> Path:
        """Version 1 did not say where the folder was, so try each folder above it for the one that has travelled."""
        for above in (self.folder, *self.folder.parents):
            for former in named.parents:
                twin = above / named.relative_to(former)
                if twin.resolve() == named or not self._is_own(twin):
                    continue
                if not self._is_own(named) or self._reaches(former / self.folder.relative_to(above), f"{_SIM}{named}"):
                    return twin.resolve()
                raise InputError(f"both {named} and {twin} hold the meter's {self.what}; say which with {self._advice}")
        return self._first_own(named)

    def _first_own(self, *paths: Path) -> Path:
        if found := next(filter(self._is_own, paths), None):
            return found
        places = " or ".join(map(str, dict.fromkeys(paths)))
        raise InputError(f"the meter's {self.what} is not in {places}; put it back, or name it with {self._advice}")

    def _is_own(self, path: Path) -> bool:
        """Asks a copy in memory, so that another meter's chip is neither locked nor changed."""
        from meterseal.card.simulator import SimulatedCard  # starts the JVM

        with suppress(MetersealError, OSError):
            if path.is_file():
                with SimulatedCard.load(path) as card:
                    if self.what == "eSeal":
                        return is_eseal_of(self.state, card)
                    return Chip.power_up(card).serial.hex() == self.state.esam_serial
        return False

    def _require_no_rival(self, chip: str, *near: Path) -> None:
        for other in self._folders(near):
            if self._reaches(other, chip):
                raise InputError(
                    f"the {self.what} {chip} is also that of {other}, a copy of this meter; "
                    f"name a copy of the chip, or if this folder is the one to go on, the chip itself: {self._advice}"
                )

    def _folders(self, near: tuple[Path, ...]) -> Iterator[Path]:
        yield from [Path(self.state.place)] if self.state.place else []
        for folder in dict.fromkeys(near):
            yield folder
            with suppress(OSError):
                yield from (Path(each) for each in list(os.scandir(folder)) if each.is_dir())

    def _reaches(self, other: Path, chip: str) -> bool:
        """Whether that folder holds a copy of this meter that would take this chip."""
        with suppress(MetersealError, OSError):
            if (other := other.resolve()) == self.folder:
                return False
            copy = State.load(other)
            name = copy.seal.eseal if copy.seal and self.what == "eSeal" else copy.esam
            is_there = not name.startswith(_SIM) or _file(name, other).exists()
            reached = full_name(name, other if is_there else Path(copy.place or other))
            return copy.esam_serial == self.state.esam_serial and reached == chip
        return False
