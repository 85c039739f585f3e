"""The key store in a home folder."""

from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric import ec

from meterseal import _files
from meterseal._errors import InputError
from meterseal.keys._key import PlainKey
from meterseal.keys._service import KeyService

KEY_STORE = _files.Format("key store", version=1)
FILE_NAME = "keys.json"


def create_keys(home: _files.StrPath, *, lab: bool = False) -> KeyService:
    """Make a key store with fresh keys. An existing one is never replaced."""
    path = Path(home) / FILE_NAME
    if path.exists():
        raise InputError(f"{home} already has a key store")
    _files.make_folder(Path(home))
    keys = KeyService.in_memory(lab=lab)
    secrets = keys._seed.value() + keys._authority_key.private_numbers().private_value.to_bytes(32)
    _files.write(path, KEY_STORE.dump({"lab": lab, "plain": secrets.hex()}), private=True, replace=False)
    return keys


def open_keys(home: _files.StrPath) -> KeyService:
    path = Path(home) / FILE_NAME
    if not path.exists():
        raise InputError(f"there is no key store in {home}; run `meterseal init`, or name another with --home")
    return KEY_STORE.load(path, _decode)


def _decode(document: dict[str, Any]) -> KeyService:
    secrets = bytes.fromhex(document["plain"])
    authority_key = ec.derive_private_key(int.from_bytes(secrets[16:]), ec.SECP256R1())
    return KeyService(PlainKey(secrets[:16]), authority_key, bool(document["lab"]))
