"""The commands of the ESAM applet, followed on one chip: its profile, serial, challenge and keys."""

from collections.abc import Callable

from meterseal._commands import EsamCommand as Is
from meterseal._errors import InputError
from meterseal._explaining import Fields, Notes, hexed, layout_fields, quantity, shown, words
from meterseal._iso7816 import Command
from meterseal.decode._explaining.chip_files import file_part
from meterseal.decode._explaining.keyring import Candidate, Claim, Keyring, Peer, Want
from meterseal.dlt645.explain import control_fields, item_fields, value_fields
from meterseal.dlt645.security import MAC_SIZE, Proof
from meterseal.esam import CardType, ChipStatus, Wallet
from meterseal.esam.files import (
    CONTROL,
    DF,
    GIVEN,
    GUARDED_ESAM,
    MANIFEST,
    MANIFEST_GRANT,
    MF,
    NOTE,
    PROFILES,
    REMOTE_KEYS,
    USER,
    WALLET,
    File,
    Write,
)
from meterseal.esam.layouts import FRAME_HEADER, Guard
from meterseal.keys import Role, Suite

_READS = (Is.READ_BINARY, Is.READ_BINARY_SUM, Is.READ_RECORD, Is.READ_BINARY_MAC, Is.READ_RECORD_MAC)
_VERBS = {
    **dict.fromkeys(_READS, "read"),
    Is.UPDATE_BINARY: "write",
    Is.UPDATE_BINARY_MAC: "write",
    Is.FILL_FILE: "fill",
    Is.ATTEST: "attest",
}
_RECORDS = (Is.READ_RECORD.ins, Is.UPDATE_RECORD.ins)
_BY_RECORD = (*_RECORDS, Is.DEBIT.ins, Is.RECHARGE.ins)
_UPDATE = Is.UPDATE_BINARY.ins
_ROLES = dict(enumerate(Role))
_SUITES = {suite.number: suite for suite in Suite}
_TYPES = {type.value: type for type in CardType}
_FILES = {type: {file.id: file for file in profile.files} for type, profile in PROFILES.items()}
_FILES[CardType.USER] |= {file.id: file for file in (NOTE, GIVEN, MANIFEST)}
_FILES[CardType.ESAM] |= {file.id: file for file in GUARDED_ESAM.files}
_KEY_BLOCKS = PROFILES[CardType.KEY_LOAD]["key_blocks"]
_FACTOR, _RECEIVER = 8, MAC_SIZE + 5


def status_fields(status: ChipStatus) -> Fields:
    fields: Fields = shown(status)
    fields["applet_version"] = ".".join(map(str, status.applet_version))
    fields["versions"] = {role.replace("-", "_"): status.version(role) for role in Role}
    fields["life_cycle"] = "issued" if status.is_issued else "not issued"
    return fields


class EsamApplet:
    def __init__(self, keyring: Keyring) -> None:
        self._keyring = keyring
        self._two_chips = False
        self.reset(b"")

    def reset(self, serial: bytes) -> None:
        """The next card in the slot may be another, so all is learnt again."""
        self._serial = serial
        self._peer = Peer()
        self._type: CardType | None = None
        self._challenges: dict[int, bytes] = {}
        self.selected()

    def selected(self) -> None:
        self._peer.challenges.extend(self._challenges.values())
        self._challenges = {}
        self._in_directory = self._giving_keys = False
        self._current_file: int | None = None
        self._diversified: list[Want] = []
        self._key_block = b""

    def name(self, command: Command) -> str:
        return known.title if (known := Is.find(command.header)) else ""

    def _place(self, command: Command) -> tuple[int | None, int]:
        """The file and the offset that a command names."""
        if command.ins in _BY_RECORD:
            second = command.ins in _RECORDS and command.p1 == 3
            return command.p2 >> 3 or self._current_file, 4 * second
        if command.p1 & 0x80 or command.cla == 0x80:
            return command.p1 & 0x1F, command.p2
        return self._current_file, command.p1 << 8 | command.p2

    def _file(self, id: int | None) -> File | None:
        """Only cards have a directory, so a chip outside it is taken for an ESAM."""
        if id is None or (self._type is None and self._in_directory):
            return None
        return _FILES[self._type or CardType.ESAM].get(id)

    def gives_key_blocks(self, command: Command, data: bytes) -> bool:
        if command.ins not in (Is.READ_BINARY.ins, Is.READ_BINARY_SUM.ins):
            return False
        id, _ = self._place(command)
        if id not in (_KEY_BLOCKS.id, None):
            return False
        if self._giving_keys or self._file(_KEY_BLOCKS.id) == _KEY_BLOCKS:
            return True
        # The log may have missed what tells a key card. Most other chips keep prices in this file, which are BCD.
        body = data[FRAME_HEADER:-3].hex()
        return command.cla == 0 and bool(body) and not body.isdecimal()

    def command(self, notes: Notes, command: Command) -> None:
        if not (known := Is.find(command.header)):
            return
        if known in _VERBS or known.ins in _BY_RECORD:
            id, offset = self._place(command)
            file = self._file(id)
            name = file.name if file else "current file" if id is None else f"file {id:02X}"
            notes.fields.update(file=name, offset=offset)
            if verb := _VERBS.get(known):
                notes.summary = f"{verb} {name}{' with MAC' * (command.cla == 4)}"
        if handler := _COMMANDS.get(known):
            handler(self, notes, command)

    def reply(self, notes: Notes, command: Command, data: bytes) -> None:
        """To a command that succeeded."""
        if (known := Is.find(command.header)) and (handler := _REPLIES.get(known)):
            handler(self, notes, command, data)

    def _check(self, notes: Notes, name: str, wants: list[Want], claim: Claim) -> Candidate | None:
        self._peer.unsure = self._two_chips
        fit = self._keyring.check(notes, notes.fields, name, self._peer, wants, claim)
        if fit and not claim.header:
            self._peer.suite, self._peer.authenticated = fit.suite, fit
        return fit

    def _own(self, *roles: Role) -> list[Want]:
        return [Want(role, self._serial) for role in roles if self._serial]

    def _contents(self, notes: Notes, file: File | None, offset: int, data: bytes) -> None:
        contents = notes.fields["contents"] = file_part(file, offset, data)
        if file == USER["purchase"] and not offset and len(data) == WALLET.size:
            self._keyring.last_count = Wallet.parse(data).count
        if number := contents.get("meter_number"):
            self._keyring.saw(number)

    def _factor(self, notes: Notes, factor: bytes) -> None:
        notes.fields["factor"] = hexed(factor)
        if factor.startswith(bytes(2)):
            self._keyring.saw(factor[2:].hex())

    def _select(self, notes: Notes, command: Command) -> None:
        notes.summary = f"SELECT {hexed(command.data[:8])}".strip()

    def _selected_file(self, notes: Notes, command: Command, data: bytes) -> None:
        if command.data in (MF, DF, b""):
            self._in_directory, self._current_file = command.data == DF, None
        else:
            self._current_file = command.data[-1]

    def _asking_challenge(self, notes: Notes, command: Command) -> None:
        if earlier := self._challenges.pop(command.le or 0, None):
            self._peer.challenges.append(earlier)

    def _challenge(self, notes: Notes, command: Command, data: bytes) -> None:
        notes.fields["challenge"] = hexed(data)
        if len(data) in (MAC_SIZE, _FACTOR):
            self._challenges[len(data)] = data

    def _encrypt(self, notes: Notes, command: Command) -> None:
        notes.fields["challenge"] = hexed(command.sized(8))

    def _diversify(self, notes: Notes, command: Command) -> None:
        self._two_chips |= self._in_directory  # only an ESAM takes this command, and only a card has a directory
        self._diversified, role = [], _ROLES.get(command.p2)
        notes.fields["key"] = str(role or "unknown")
        self._factor(notes, command.sized(_FACTOR))
        self._diversified = [Want(role, command.data)] if role else []

    def _cryptogram(self, notes: Notes, command: Command, data: bytes) -> None:
        if data and len(command.data) == 8:
            wants = self._diversified if command.ins == Is.ENCRYPT.ins else self._own(Role.CARD_AUTH)
            self._check(notes, "cryptogram", wants, Claim(data, command.data))

    def _external_authenticate(self, notes: Notes, command: Command) -> None:
        claim = Claim(command.sized(8), self._challenges.get(8, b""))
        self._check(notes, "cryptogram", self._own(Role.WRITE_BACK), claim)

    def _read_plain(self, notes: Notes, command: Command, data: bytes) -> None:
        id, offset = self._place(command)
        if command.ins == Is.READ_BINARY_SUM.ins and data:
            data, found = data[:-1], data[-1]
            if found != (right := sum(data) & 0xFF):
                notes.problems.append(f"the sum is {found:02X}, but should be {right:02X}")
        if self._type is None and self._in_directory and (id, offset) == (1, 0) and data[:1] == b"\x68" and data[1:]:
            self._type = _TYPES.get(data[1]) or None  # a card's first file names its type
        self._contents(notes, self._file(id), offset, data)

    def _ask_for_mac(self, notes: Notes, command: Command) -> None:
        data = command.sized(_RECEIVER, _RECEIVER + _FACTOR)
        notes.fields.update(challenge=hexed(data[:MAC_SIZE]), for_header=hexed(data[MAC_SIZE:_RECEIVER]))
        if data[_RECEIVER:]:
            self._factor(notes, data[_RECEIVER:])

    def _read_with_mac(self, notes: Notes, command: Command, reply: bytes) -> None:
        if len(reply) < MAC_SIZE:
            raise InputError("the reply is shorter than a MAC")
        data, mac = reply[:-MAC_SIZE], reply[-MAC_SIZE:]
        self._read_plain(notes, command, data)
        if len(command.data) not in (_RECEIVER, _RECEIVER + _FACTOR):
            return
        asked = command.data
        challenge, header, factor = asked[:MAC_SIZE], asked[MAC_SIZE:_RECEIVER], asked[_RECEIVER:]
        # A card diversifies for the meter that it was told, but always by the test factor under a test key.
        for_esam, from_esam = (
            Want(Role.FILE_WRITE if header[1] == _UPDATE and header != MANIFEST_GRANT.header else Role.WALLET),
            Want(Role.FILE_READ, factor),
        )
        wants = [for_esam, from_esam] if self._in_directory or not factor else [from_esam, for_esam]
        self._check(notes, "mac", wants, Claim(mac, challenge, header, data))

    def _attested(self, notes: Notes, command: Command, reply: bytes) -> None:
        data, mac = reply[:-MAC_SIZE], reply[-MAC_SIZE:]
        if not command.p1:
            notes.fields |= layout_fields(Proof, reply)
            return
        self._read_plain(notes, command, data)
        self._check(notes, "mac", self._own(Role.VENDING), Claim(mac, command.sized(8), command.header, data))

    def _write_plain(self, notes: Notes, command: Command) -> None:
        id, offset = self._place(command)
        self._contents(notes, self._file(id), offset, command.data)

    def _write_with_mac(self, notes: Notes, command: Command) -> None:
        if len(command.data) < MAC_SIZE:
            raise InputError("the command is shorter than its MAC")
        id, offset = self._place(command)
        file = self._file(id) if command.ins == _UPDATE else WALLET
        data, mac = command.data[:-MAC_SIZE], command.data[-MAC_SIZE:]
        if file is REMOTE_KEYS and not self._key_block:
            notes.fields.update(mac=hexed(mac), mac_check="unchecked: the key block was not seen")
            self._contents(notes, file, offset, data)
            return
        signed = data + self._key_block if file is REMOTE_KEYS else data
        claim = Claim(mac, self._challenges.get(MAC_SIZE, b""), command.header, signed)
        fit = self._check(notes, "mac", self._writers(file), claim)
        if file and file.write in (Write.ENCRYPTED, Write.ENCRYPTED_WITH_LENGTH):
            if (plain := self._keyring.decrypt(self._peer, file.key, data, fit)) is not None:
                notes.fields["contents"] = control_fields(plain) if file is CONTROL else _parameter(plain)
        else:
            self._contents(notes, file, offset, data)

    def _writers(self, file: File | None) -> list[Want]:
        """The likeliest key first. The others serve a log that has the ESAM and the card on one line."""
        on_card = self._own(Role.VENDING, Role.FILE_READ)
        if file is None:
            return on_card
        if file.key in (Role.VENDING, Role.FILE_READ):
            return on_card and [*self._own(file.key), Want(Role.FILE_WRITE)]
        return [Want(Role.FILE_WRITE if file.key is Role.MASTER else file.key), *on_card]

    def _written(self, notes: Notes, command: Command, data: bytes) -> None:
        if self._key_block and not command.p2:  # new keys have taken effect
            self._peer.versions, self._peer.authenticated, self._key_block = {}, None, b""

    def _write_key(self, notes: Notes, command: Command) -> None:
        notes.fields["last_of_set"], self._key_block = not command.p2, command.data

    def _prepare_key(self, notes: Notes, command: Command) -> None:
        self._giving_keys = True
        self._factor(notes, command.sized(_FACTOR))

    def _debit(self, notes: Notes, command: Command) -> None:
        data = command.sized(5 if command.p1 else 4)
        if self._place(command)[0] == WALLET.id:
            notes.fields["amount"] = quantity(int.from_bytes(data[:4]), "fen")
        else:
            notes.fields["uses"], notes.summary = int.from_bytes(data[:4]), "close a use"
        if data[4:] and data[4] != (right := sum(command.header + data[:4]) & 0xFF):
            raise InputError(f"the sum is {data[4]:02X}, but should be {right:02X}")

    def _recharge(self, notes: Notes, command: Command) -> None:
        self._write_with_mac(notes, command)
        notes.fields.pop("contents")
        self._keyring.last_count = int.from_bytes(command.data[4:8])
        notes.fields |= layout_fields(Wallet, command.data[:-MAC_SIZE])

    def _got_status(self, notes: Notes, command: Command, data: bytes) -> None:
        if command.p2 == 2:
            notes.fields |= layout_fields(Guard, data)
            return
        if command.p2:
            notes.fields["serial"] = hexed(data)
            self._serial = data if len(data) == _FACTOR else self._serial
            return
        status = ChipStatus.parse(data)
        notes.fields |= status_fields(status)
        if status.is_issued:
            if status.serial != self._serial:
                self._peer = Peer()
            self._type, self._serial, self._peer.suite = status.type, status.serial, status.suite
            # On a card, version 0 also stands for a key that it does not have.
            sure = status.type is CardType.ESAM or not status.version(Role.CARD_AUTH)
            self._peer.versions = {role: status.version(role) for role in Role if sure or status.version(role)}

    def _begin_issue(self, notes: Notes, command: Command) -> None:
        data = command.sized(4 + _FACTOR)
        self.reset(data[4:])
        self._type = _TYPES.get(data[0])
        suite = _SUITES.get(data[1])
        notes.fields |= shown({"type": self._type, "suite": suite, "directory": data[2:4], "serial": data[4:]})

    def _create_file(self, notes: Notes, command: Command) -> None:
        file = self._file(command.data[0] if command.data else None)
        if file and file.descriptor() == command.data:
            notes.fields.update(
                file=file.name, kind=words(file.kind), size=f"{file.size} bytes", write=words(file.write)
            )

    def _put_key(self, notes: Notes, command: Command) -> None:
        notes.fields.update(key=str(_ROLES.get(command.p2, "unknown")), handed_out=bool(command.p1))


def _parameter(plain: bytes) -> Fields:
    di = int.from_bytes(plain[:4])
    return item_fields(di) | value_fields(di, plain[4:])


_COMMANDS: dict[Is, Callable[[EsamApplet, Notes, Command], None]] = {
    Is.SELECT: EsamApplet._select,
    Is.GET_CHALLENGE: EsamApplet._asking_challenge,
    Is.EXTERNAL_AUTHENTICATE: EsamApplet._external_authenticate,
    Is.ENCRYPT: EsamApplet._encrypt,
    Is.DIVERSIFY: EsamApplet._diversify,
    **dict.fromkeys((Is.READ_BINARY_MAC, Is.READ_RECORD_MAC), EsamApplet._ask_for_mac),
    **dict.fromkeys((Is.UPDATE_BINARY, Is.UPDATE_RECORD, Is.FILL_FILE), EsamApplet._write_plain),
    **dict.fromkeys((Is.UPDATE_BINARY_MAC, Is.PRESET), EsamApplet._write_with_mac),
    Is.RECHARGE: EsamApplet._recharge,
    Is.DEBIT: EsamApplet._debit,
    Is.WRITE_KEY: EsamApplet._write_key,
    Is.PREPARE_KEY: EsamApplet._prepare_key,
    Is.BEGIN_ISSUE: EsamApplet._begin_issue,
    Is.CREATE_FILE: EsamApplet._create_file,
    Is.PUT_KEY: EsamApplet._put_key,
}
_REPLIES: dict[Is, Callable[[EsamApplet, Notes, Command, bytes], None]] = {
    Is.SELECT: EsamApplet._selected_file,
    Is.GET_CHALLENGE: EsamApplet._challenge,
    **dict.fromkeys((Is.INTERNAL_AUTHENTICATE, Is.ENCRYPT), EsamApplet._cryptogram),
    **dict.fromkeys((Is.READ_BINARY, Is.READ_RECORD, Is.READ_BINARY_SUM), EsamApplet._read_plain),
    **dict.fromkeys((Is.READ_BINARY_MAC, Is.READ_RECORD_MAC), EsamApplet._read_with_mac),
    **dict.fromkeys((Is.UPDATE_BINARY_MAC, Is.WRITE_KEY), EsamApplet._written),
    Is.GET_DATA: EsamApplet._got_status,
    Is.ATTEST: EsamApplet._attested,
}
