"""The key service, which the State Grid text calls the cipher machine."""

from meterseal.keys._backup import Backup, back_up
from meterseal.keys._contents import Job, Party, Use
from meterseal.keys._home import Home
from meterseal.keys._key import Key, PlainKey, Role, ShowingKey, Suite
from meterseal.keys._restore import Restored, restore
from meterseal.keys._service import KeyService, public_test_key
from meterseal.keys._store import BackEnd, back_end, change_passphrase, create_keys, open_keys

__all__ = [
    "BackEnd",
    "Backup",
    "Home",
    "Job",
    "Key",
    "KeyService",
    "Party",
    "PlainKey",
    "Restored",
    "Role",
    "ShowingKey",
    "Suite",
    "Use",
    "back_end",
    "back_up",
    "change_passphrase",
    "create_keys",
    "open_keys",
    "public_test_key",
    "restore",
]
