"""The commands of the ESAM applet, one method each. Holds no key."""

import hmac
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

from construct import Bytes

from meterseal._application import Application, refusal
from meterseal._commands import ESAM_AID, SERIAL_MARK, EsamCommand
from meterseal._errors import CardError, InputError, Refused
from meterseal._iso7816 import Apdu, apdu, as_bytes
from meterseal._layout import BYTE, WORD, Layout, adapt, encode, enum
from meterseal._status import NOT_ISSUED
from meterseal.card import Card
from meterseal.esam._files import MAC_LENGTH, File, Kind
from meterseal.esam._keys import BLOCK_NAMES
from meterseal.esam.files import DF, WALLET
from meterseal.esam.layouts import CardType, Guard, Wallet
from meterseal.keys import Key, Role, Suite

_ATR_PREFIX = bytes.fromhex("3B690000") + SERIAL_MARK
_OPERATIONAL = 5
_EXPORTED = {Role.WALLET: 0x01, Role.FILE_WRITE: 0x02, Role.PARAMETER: 0x06, Role.CONTROL: 0x07}
_SUITE = adapt(BYTE, lambda number: Suite.SM4 if number == Suite.SM4.number else Suite.AES, lambda suite: suite.number)


@dataclass(frozen=True)
class ChipStatus(Layout):
    """The answer to GET DATA."""

    applet_version: Annotated[bytes, Bytes(2)]
    type: Annotated[CardType, enum(CardType)]
    suite: Annotated[Suite, _SUITE]
    directory: Annotated[bytes, Bytes(2)]
    serial: Annotated[bytes, Bytes(8)]
    life_cycle: Annotated[int, BYTE]
    versions: Annotated[bytes, Bytes(len(Role))]
    handed_out_version: Annotated[int, BYTE]

    @property
    def is_issued(self) -> bool:
        return self.life_cycle == _OPERATIONAL

    @property
    def can_attest(self) -> bool:
        """Applet 1.0 cannot."""
        return self.applet_version >= b"\x01\x01"

    def version(self, role: Role) -> int:
        """0 is a test key, or on a card no key of that role."""
        return self.versions[Role(role).number]


def _short(file: File) -> int:
    return 0x80 | file.id


def _records(file: File) -> int:
    return file.id << 3 | 4


def _offset(offset: int) -> int:
    if not 0 <= offset <= 0xFF:
        raise InputError(f"an offset is 0 to 255, not {offset}; read on from an earlier one")
    return offset


class Chip(Application):
    """An ESAM or a CPU card, as a meter's firmware sees it. A status word other than 9000 raises `Refused`."""

    _aid = ESAM_AID
    _name = "ESAM"

    @classmethod
    def power_up(cls, card: Card) -> Self:
        """Reset a chip and learn its serial: from the ATR, or by asking, where the applet cannot set the ATR."""
        chip, atr = cls(card), card.reset()
        if atr.startswith(_ATR_PREFIX) and len(atr) == len(_ATR_PREFIX) + 8:
            chip.serial = atr.removeprefix(_ATR_PREFIX)
        else:
            chip.select()
            chip.serial = chip._ask_serial()
        return chip

    @cached_property
    def serial(self) -> bytes:
        """Eight bytes, which are a card's factor."""
        return self._ask_serial()

    def _ask_serial(self) -> bytes:
        return self._send(EsamCommand.GET_DATA(1, le=8))

    def _issue(self, command: bytes) -> None:
        self._send(command)

    def select(self) -> None:
        """SELECT the applet by its AID. It forgets its challenge and its directory."""
        self._select()

    def select_application(self) -> None:
        """SELECT a card's directory DF01."""
        self._send(EsamCommand.SELECT(0, 0, data=DF))

    def status(self) -> ChipStatus:
        """GET DATA: the type, cipher and key versions of an issued chip."""
        if not (status := self._status()).is_issued:
            raise refusal(NOT_ISSUED)
        return status

    def _status(self) -> ChipStatus:
        return ChipStatus.parse(self._send(EsamCommand.GET_DATA(0, le=ChipStatus.span()[1])))

    def self_test(self, key: bytes, block: bytes) -> tuple[bytes, bytes]:
        """Any block under any key, in AES and in SM4."""
        reply = self._send(EsamCommand.SELF_TEST(data=key + block, le=32))
        return reply[:16], reply[16:]

    def challenge(self, length: int = MAC_LENGTH) -> bytes:
        """Four bytes serve every MAC until the next challenge. Eight serve one authentication."""
        return self._send(EsamCommand.GET_CHALLENGE(le=length))

    def cryptogram(self, role: Role, factor: bytes, challenge: bytes) -> bytes:
        """On the ESAM: what the holder of this factor would answer."""
        self._send(EsamCommand.DIVERSIFY(Role(role).number, data=factor))
        return self._send(EsamCommand.ENCRYPT(data=challenge, le=8))

    def internal_authenticate(self, challenge: bytes) -> bytes:
        """A card's cryptogram under `card-auth`."""
        return self._send(EsamCommand.INTERNAL_AUTHENTICATE(data=challenge, le=8))

    def external_authenticate(self, cryptogram: bytes) -> None:
        """Prove `write-back` to a card, for its last challenge of eight bytes."""
        self._send(EsamCommand.EXTERNAL_AUTHENTICATE(data=cryptogram))

    def read(self, file: File, offset: int, length: int) -> bytes:
        """READ BINARY."""
        return self._send(EsamCommand.READ_BINARY(_short(file), _offset(offset), le=length))

    def read_with_checksum(self, file: File) -> bytes:
        """A whole file of up to 255 bytes, checked against the sum that follows it."""
        reply = self._send(EsamCommand.READ_BINARY_SUM(_short(file), 0, le=file.size + 1))
        if sum(reply[:-1]) & 0xFF != reply[-1]:
            raise CardError("the ESAM's answer was damaged on the line; try again")
        return reply[:-1]

    def read_record(self, file: File, record: int) -> bytes:
        """Of a wallet, record 1 is the balance and 3 the purchase count. A counter has record 1."""
        return self._send(EsamCommand.READ_RECORD(record, _records(file), le=4))

    def read_all(self, file: File) -> bytes:
        """A whole file, in as many commands as it takes."""
        if file.kind in (Kind.WALLET, Kind.COUNTER):
            return b"".join(self.read_record(file, record) for record in (1, 3)[: file.size // 4])
        return b"".join(self.read(file, offset, length) for offset, length in file.parts())

    def load(self, file: File) -> Any:
        """A whole file, as its layout."""
        return file.parse(self.read_all(file))

    def wallet(self) -> Wallet:
        """The ESAM's balance and purchase count."""
        return Wallet.parse(self.read_all(WALLET))

    def read_with_mac(self, file: File, offset: int, challenge: bytes, header: bytes, factor: bytes = b"") -> bytes:
        """Data and MAC for a receiver that gave this challenge, and will be sent this header."""
        data = challenge + header + factor
        if file.kind is Kind.WALLET:
            return self._send(EsamCommand.READ_RECORD_MAC(3 if offset else 1, _records(file), data=data, le=256))
        return self._send(EsamCommand.READ_BINARY_MAC(_short(file), _offset(offset), data=data, le=256))

    def attest(self, key: Key, file: File) -> bytes:
        """A file of a user card, as it is now, checked against the card's MAC under its `vending` key."""
        contents = b""
        for offset, length in file.parts():
            challenge = os.urandom(8)
            command = EsamCommand.ATTEST(file.id, offset, data=challenge, le=length + MAC_LENGTH)
            reply = self._send(command)
            data, mac = reply[:-MAC_LENGTH], reply[-MAC_LENGTH:]
            if len(data) != length or not hmac.compare_digest(key.mac(challenge, command[:5], data), mac):
                raise Refused("the card's answer has a wrong MAC: it was changed on its way", "mac")
            contents += data
        return contents

    def attest_statement(self, nonce: bytes, subject: int, value: bytes) -> bytes:
        """On the ESAM: a `dlt645.security.Proof` of the meter's word, in 32 bytes."""
        return self._send(EsamCommand.ATTEST(0, 0, data=nonce + subject.to_bytes(4) + value, le=256))

    def guard(self) -> Guard:
        """What a chip for the field remembers. Any other gives zeros."""
        try:
            return Guard.parse(self._send(EsamCommand.GET_DATA(2, le=Guard.span()[1])))
        except Refused as refusal:
            if refusal.reason != "p1-p2":  # as applet 1.0 says
                raise
            return Guard()

    def forward(self, header: Apdu, data_and_mac: Apdu) -> None:
        """Send a command whose MAC was made elsewhere, such as what `read_with_mac` gave."""
        self._send(apdu(as_bytes(header)[:4], as_bytes(data_and_mac)))

    def write(self, file: File, offset: int, data: bytes, mac: bytes = b"") -> None:
        """UPDATE BINARY. A MAC covers `file.write_header(offset, len(data))`."""
        command = EsamCommand.UPDATE_BINARY_MAC if mac else EsamCommand.UPDATE_BINARY
        self._send(command(_short(file), _offset(offset), data=data + mac))

    def write_with_key(self, key: Key, file: File, contents: bytes) -> None:
        """Replace a whole file, as the office does."""
        challenge = self.challenge()
        for offset, length in file.parts():
            data = contents[offset : offset + length]
            self.write(file, offset, data, key.mac(challenge, file.write_header(offset, length), data))

    def recharge(self, purchase: Wallet, mac: bytes) -> None:
        """Credit the ESAM. The MAC covers `files.RECHARGE` and `purchase.build()`."""
        self._send(EsamCommand.RECHARGE(data=purchase.build() + mac))

    def preset(self, record: int, value: int, mac: bytes) -> None:
        """Set the balance (record 1) or the purchase count (3). The ESAM allows that only under test keys."""
        self._send(EsamCommand.PRESET(record, _records(WALLET), data=encode(WORD, value, "value") + mac))

    def debit(self, fen: int) -> None:
        """In the form with a checksum, 7.2.11.2."""
        command = EsamCommand.DEBIT.header(1, _records(WALLET), 5) + encode(WORD, fen, "amount")
        self._send(command + bytes([sum(command) & 0xFF]))

    def set_counter(self, file: File, value: int) -> None:
        """Close a key card's use."""
        self._send(EsamCommand.UPDATE_RECORD(1, _records(file), data=encode(WORD, value, "uses")))

    def decrease_counter(self, file: File) -> None:
        """Close a field parameter card's use."""
        self._send(EsamCommand.DEBIT(0, _records(file), data=(1).to_bytes(4)))

    def export_key(self, role: Role, factor: bytes) -> bytes:
        """On a key card: the block of `wallet`, `file-write`, `parameter` or `control`, for this meter's factor."""
        if role not in _EXPORTED:
            raise InputError(f"a key card has the {role} key's block in its file 3, or not at all")
        self._send(EsamCommand.PREPARE_KEY(_EXPORTED[role], data=factor))
        return self._send(EsamCommand.EXPORT_KEY(data=BLOCK_NAMES[role] + b"\0", le=32))

    def write_key(self, block: bytes, *, last: bool = False) -> None:
        """Stage a key block in the ESAM. With the master key's, which is the `last`, a set takes effect."""
        self._send(EsamCommand.WRITE_KEY(0 if last else 0xFF, data=block))
