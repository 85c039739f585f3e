"""The files of the ESAM and of the nine cards, and the fixed list of what each will MAC.

No card's grant has the header of a remote write, or a card could sign one. That is why the switch time moves with the
reserved byte after it, the alarms with the ratios, and the customer number with the card type.
"""

from dataclasses import dataclass, replace

from meterseal._commands import EsamCommand
from meterseal.esam import layouts
from meterseal.esam._files import ALWAYS, Condition, File, For, Grant, Kind, Write
from meterseal.esam.layouts import CardType, EsamParameters, Tariffs, UserCardType
from meterseal.keys import Role

__all__ = [
    "CONTROL",
    "COPIED_FILES",
    "DF",
    "GIVEN",
    "GUARDED_ESAM",
    "LOCAL_KEYS",
    "MANIFEST",
    "MANIFEST_GRANT",
    "MF",
    "NOTE",
    "PARAMETERS",
    "PROFILES",
    "RECHARGE",
    "REMOTELY_READ_FILES",
    "REMOTE_KEYS",
    "RUNNING",
    "TARIFFS",
    "USER",
    "WALLET",
    "File",
    "For",
    "Grant",
    "Kind",
    "Profile",
    "Write",
]

MF, DF = bytes.fromhex("3F00"), bytes.fromhex("DF01")
"""The directories: an ESAM has its files in the first, and a card in the second."""
RECHARGE = EsamCommand.RECHARGE.header(12)
"""The header that a purchase's MAC covers."""
READ_BACK_HEADER = EsamCommand.UPDATE_BINARY_MAC.header(0x86)


@dataclass(frozen=True)
class Profile:
    """The files of one type of chip, which `profile[name]` finds, and what it will MAC."""

    files: tuple[File, ...]
    grants: tuple[Grant, ...] = ()

    def __getitem__(self, name: str) -> File:
        for file in self.files:
            if file.name == name:
                return file
        raise KeyError(f"{name}; the files are {', '.join(file.name for file in self.files)}")


KEY_FILE = File(0, "keys", 0, kind=Kind.KEYS)


def _tariff_files(first_id: int, write: Write = Write.NEVER, key: Role = Role.MASTER) -> tuple[File, File]:
    first, second = (File(first_id + n, f"tariffs{n + 1}", Tariffs, write, key, Kind.BANKED) for n in range(2))
    return first, second


WALLET = File(1, "wallet", layouts.Wallet, Write.MAC, Role.WALLET, Kind.WALLET)
"""This and the next are the ESAM's files, table 6-1."""
PARAMETERS = File(2, "parameters", EsamParameters, Write.MAC, Role.FILE_WRITE)
TARIFFS = _tariff_files(3, Write.MAC, Role.FILE_WRITE)
LOCAL_KEYS = File(5, "local_key_information", layouts.KeyInformation, Write.FREE)
REMOTE_KEYS = File(6, "remote_key_information", layouts.KeyInformation, Write.KEY_INFORMATION, Role.FILE_WRITE)
RUNNING = File(7, "running_information", layouts.WriteBack, Write.FREE)
CONTROL = File(8, "control", 32, Write.ENCRYPTED, Role.CONTROL)
PARAMETER_UPDATES = tuple(
    File(id, f"parameter_update{n}", 128, Write.ENCRYPTED_WITH_LENGTH, Role.PARAMETER)
    for n, id in enumerate((0x09, 0x10, 0x11, 0x12, 0x13), 1)
)
COPIED_FILES = (WALLET, PARAMETERS, *TARIFFS, LOCAL_KEYS, REMOTE_KEYS, RUNNING)
"""What a read-back card copies."""
# The remote read-back's MAC does not name its file, so no file that anyone can write may be among these.
REMOTELY_READ_FILES = (WALLET, PARAMETERS, *TARIFFS, REMOTE_KEYS)
"""What a master can read back."""


def _flag(bit: int) -> Condition:
    return EsamParameters.place("flags")[0], bit, bit


def _fields(receiver: For, source: File, first: str, last: str, when: Condition = ALWAYS) -> Grant:
    offset, length = EsamParameters.place(first, last)
    return Grant(receiver, source, offset, PARAMETERS.write_header(offset, length), Role.FILE_WRITE, when)


def _switch_time(receiver: For, source: File) -> Grant:
    return _fields(receiver, source, "switch_time", "reserved", _flag(layouts.FLAG_TARIFFS2))


def _others(source: File) -> Grant:
    return _fields(For.OWN_METER, source, "alarm1", "pt_ratio", _flag(layouts.FLAG_OTHERS))


def _tariffs(receiver: For, sources: tuple[File, File]) -> list[Grant]:
    return [
        Grant(receiver, source, offset, target.write_header(offset, length), Role.FILE_WRITE, _flag(bit))
        for source, target, bit in zip(sources, TARIFFS, (layouts.FLAG_TARIFFS1, layouts.FLAG_TARIFFS2), strict=True)
        for offset, length in source.parts()
    ]


def _user() -> Profile:
    """Table 7.3. The grants are in the order of table 7.47."""
    parameters = File(1, "parameters", layouts.UserParameters, Write.MAC, Role.VENDING)
    wallet = File(2, "purchase", layouts.Wallet, Write.MAC, Role.VENDING)
    tariffs = _tariff_files(3, Write.MAC, Role.VENDING)
    write_back = File(5, "write_back", layouts.WriteBack, Write.MAC_AUTHENTICATED, Role.FILE_READ)
    opening = (EsamParameters.place("card_type")[0], 0xFF, UserCardType.OPENING)
    grants = (
        Grant(For.OWN_METER, wallet, 0, RECHARGE, Role.WALLET),
        _fields(For.OWN_METER, parameters, "customer", "card_type", opening),
        _others(parameters),
        _switch_time(For.OWN_METER, parameters),
        *_tariffs(For.OWN_METER, tariffs),
    )
    return Profile((parameters, wallet, *tariffs, write_back), grants)


def _key_card() -> Profile:
    """Table 7.11."""
    counter = File(2, "counter", layouts.Counter, kind=Kind.COUNTER)
    blocks = File(3, "key_blocks", 134, kind=Kind.KEY_BLOCKS)
    return Profile((File(1, "instruction", layouts.KeyCardInformation), counter, blocks))


def _field_parameter() -> Profile:
    """Table 7.15, and the order of table 7.49."""
    instruction = File(1, "instruction", layouts.FieldParameters)
    tariffs = _tariff_files(2)
    grants = (
        _fields(For.ANY_METER, instruction, "user_type", "field_card_version"),
        _switch_time(For.ANY_METER, instruction),
        *_tariffs(For.ANY_METER, tariffs),
    )
    return Profile((instruction, *tariffs, File(4, "counter", layouts.Counter, kind=Kind.COUNTER)), grants)


def _read_back() -> Profile:
    """Table 7.21: each of the ESAM's files, under the next identifier."""
    copies = (File(file.id + 1, file.name, file.holds, Write.MAC, Role.FILE_READ) for file in COPIED_FILES)
    return Profile((File(1, "instruction", layouts.Instruction), *copies))


def _preset() -> Profile:
    """Table 7.30, and the order of table 7.51."""
    instruction = File(1, "instruction", layouts.PresetParameters)
    wallet = File(2, "wallet", layouts.Wallet)
    tariffs = _tariff_files(3)
    grants = (
        _fields(For.OWN_METER, instruction, "user_type", "field_card_version"),
        _switch_time(For.OWN_METER, instruction),
        _others(instruction),
        Grant(For.OWN_METER, wallet, 0, EsamCommand.PRESET.header(1, 0x0C, 8), Role.WALLET),
        Grant(For.OWN_METER, wallet, 4, EsamCommand.PRESET.header(3, 0x0C, 8), Role.WALLET),
        *_tariffs(For.OWN_METER, tariffs),
    )
    return Profile((instruction, wallet, *tariffs), grants)


def _meter_number() -> Profile:
    """Table 7.36."""
    current = File(2, "next_number", layouts.NextMeterNumber, Write.FREE)
    grant = _fields(For.OWN_METER, current, "meter_number", "meter_number")
    return Profile((File(1, "instruction", layouts.MeterNumberRange), current), (grant,))


def _add_credit() -> Profile:
    """Table 7.40."""
    instruction = File(1, "instruction", layouts.AddedCredit, Write.FREE)
    return Profile((instruction,), (Grant(For.OWN_METER, instruction, layouts.FRAME_HEADER, RECHARGE, Role.WALLET),))


USER = _user()
"""The user card. Its grants are the recharge and then the settings, in the order of table 7.47."""
NOTE, GIVEN = File(6, "note", layouts.Note, Write.MAC, Role.VENDING), File(7, "given", layouts.Given, kind=Kind.GIVEN)
MANIFEST = File(8, "manifest", layouts.Manifest, Write.MAC, Role.VENDING)
"""A user card has these three as well, if it was issued with applet 1.1 or later."""
SEEN_MANIFEST = File(0x14, "manifest", layouts.Manifest, Write.MAC, Role.WALLET)
MANIFEST_GRANT = Grant(For.OWN_METER, MANIFEST, 0, SEEN_MANIFEST.write_header(0, MANIFEST.size), Role.WALLET)
"""Copies it to a guarded ESAM, which thereby checks it."""
READ_BACK = _read_back()


def _esam() -> Profile:
    to_cards = [(RUNNING, USER["write_back"]), *((file, READ_BACK[file.name]) for file in COPIED_FILES)]
    grants = (
        *(Grant(For.CARD, file, 0, target.write_header(0, 0), Role.FILE_READ) for file, target in to_cards),
        *(Grant(For.MASTER, file, 0, READ_BACK_HEADER + bytes(2), Role.FILE_READ) for file in REMOTELY_READ_FILES),
    )
    return Profile((*COPIED_FILES, CONTROL, *PARAMETER_UPDATES), grants)


PROFILES = {
    CardType.ESAM: _esam(),
    CardType.USER: USER,
    CardType.KEY_LOAD: _key_card(),
    CardType.KEY_RESTORE: _key_card(),
    CardType.FIELD_PARAMETER: _field_parameter(),
    CardType.READ_BACK: READ_BACK,
    CardType.PRESET: _preset(),
    CardType.METER_NUMBER: _meter_number(),
    CardType.ADD_CREDIT: _add_credit(),
    CardType.RELAY_TEST: Profile((File(1, "instruction", layouts.Instruction),)),
}
"""Every type of chip, by its `CardType`."""


GUARDED_ESAM = Profile((*PROFILES[CardType.ESAM].files, SEEN_MANIFEST), PROFILES[CardType.ESAM].grants)


def recent_user(bound: bool) -> Profile:
    recharge, *settings = USER.grants
    grants = (recharge, *(replace(each, bound=bound) for each in settings), MANIFEST_GRANT)
    return Profile((*USER.files, NOTE, GIVEN, MANIFEST), grants)
