"""A whole home in one file: a line of JSON that describes it, and a ZIP archive, encrypted if it holds keys."""

import hashlib
import io
import json
import re
import zipfile
import zlib
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from meterseal import _files, _sqlite
from meterseal._errors import InputError, MetersealError
from meterseal._home import AUTHORITY_NAME, KEYS_NAME, LANES_NAME, MOVED_NAME
from meterseal._witness import Witness
from meterseal.keys import _forms
from meterseal.keys._forms import InToken
from meterseal.keys._passphrase import Sealed
from meterseal.keys._store import KEY_STORE, Secret, read_form

_HEADER = _files.Format("backup", version=1)
_LARGEST = 1 << 30
_DATABASE = re.compile(r"[\w-]+\.sqlite")
_PASSING = re.compile(r"\..*|locks|.*\.lock|.*\.witness|.*\.sqlite-(journal|wal|shm)|.*\.set-aside-\d+")


@dataclass(frozen=True)
class Backup:
    """What a backup file says of itself."""

    made_at: datetime
    files: tuple[str, ...]
    encrypted: bool
    left_out: tuple[str, ...] = ()
    """What else lay in the home."""


def _is_ours(name: str) -> bool:
    return name in (KEYS_NAME, AUTHORITY_NAME, MOVED_NAME) or bool(_DATABASE.fullmatch(name))


def _ask(passphrase: Secret) -> str:
    if passphrase is None:
        raise InputError("the backup holds keys, so it needs a passphrase")
    return passphrase() if callable(passphrase) else passphrase


def _context(facts: dict[str, Any]) -> bytes:
    return json.dumps([facts[name] for name in ("made_at", "lanes", "files", "left_out")]).encode()


def back_up(home: _files.StrPath, out: _files.StrPath, *, passphrase: Secret = None) -> Backup:
    """Copy a home, which may be in use, into a new file. Only one whose keys are all in a token needs no passphrase."""
    home, out = Path(home), Path(out)
    form = read_form(home)
    if out.exists():
        raise InputError(f"{out} exists, and is kept; choose another name")
    holds_keys = not isinstance(form, InToken) or bool(form.contents.secrets)
    secret = _ask(passphrase) if holds_keys else None
    made_at, names = datetime.now().astimezone().replace(microsecond=0), sorted(each.name for each in home.iterdir())
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        # The keys go last, so that they cover all that the books name.
        for name in sorted(filter(_is_ours, names), key=lambda name: name == KEYS_NAME):
            packed.writestr(name, _checked_copy(home / name))
        if sum(each.file_size for each in packed.infolist()) > _LARGEST:
            raise InputError("the home holds more than 1 GiB; delete old rollouts with `meterseal fleet delete`")
    facts: dict[str, Any] = {
        "made_at": made_at.isoformat(),
        "lanes": Witness(home / LANES_NAME).read().highest,
        "files": [*filter(_is_ours, names)],
        "left_out": [name for name in names if not _is_ours(name) and not _PASSING.fullmatch(name)],
    }
    body = archive.getvalue()
    if secret is not None:
        sealed = Sealed.of(body, secret, _context(facts))
        body, facts["sealed"] = sealed.ciphertext, sealed.dump(without_ciphertext=True)
    header = json.loads(_HEADER.dump(facts | {"body_sha256": hashlib.sha256(body).hexdigest()}))
    _files.write(out, json.dumps(header).encode() + b"\n" + body, private=True, replace=False)
    return Backup(made_at, tuple(facts["files"]), holds_keys, tuple(facts["left_out"]))


def _checked_copy(path: Path) -> bytes:
    """A backup of damage would be found out only when it is needed."""
    if path.suffix != ".sqlite":
        data = _files.read(path, "file", _LARGEST)
        if path.name == KEYS_NAME:
            KEY_STORE.parse(data, path, _forms.parse)
        return data
    if not _sqlite.is_sound(path):
        raise MetersealError(f"{path} is damaged, so no backup was made; `meterseal restore` replaces only that file")
    return _sqlite.snapshot(path)


@dataclass(frozen=True)
class Unpacked:
    backup: Backup
    lanes: int
    files: dict[str, bytes]

    @classmethod
    def read(cls, path: Path, passphrase: Secret) -> Self:
        line, _, body = _files.read(path, "backup", _LARGEST + (1 << 24)).partition(b"\n")
        damaged = InputError(f"the backup {path} is damaged or cut short; take another")

        def convert(facts: dict[str, Any]) -> tuple[Backup, int, Sealed | None, bytes]:
            if hashlib.sha256(body).hexdigest() != facts["body_sha256"]:
                raise ValueError
            sealed = Sealed.parse(facts["sealed"], ciphertext=body) if "sealed" in facts else None
            about = Backup(datetime.fromisoformat(facts["made_at"]), (*facts["files"],), bool(sealed))
            return about, int(facts["lanes"]), sealed, _context(facts)

        try:
            about, lanes, sealed, context = _HEADER.parse(line[: _HEADER.limit], path, convert)
        except InputError as error:
            raise (damaged if "was left as it is" in str(error) else error) from None
        if (archive := sealed.open(_ask(passphrase), context) if sealed else body) is None:
            raise InputError(f"wrong passphrase for the backup {path}, or the file has been edited")
        try:
            with zipfile.ZipFile(io.BytesIO(archive)) as packed:
                names = packed.namelist()
                too_large = sum(each.file_size for each in packed.infolist()) > _LARGEST
                if too_large or KEYS_NAME not in names or not all(map(_is_ours, names)) or not 0 <= lanes < 256:
                    raise damaged
                return cls(about, lanes, {name: packed.read(name) for name in names})
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise damaged from error
