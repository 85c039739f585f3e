"""The commands of the ESAM applet, one method each. Holds no key."""

from dataclasses import dataclass
from typing import Annotated, Self

from construct import Bytes

from meterseal._errors import CardError
from meterseal._layout import BYTE, Layout, adapt, enum
from meterseal.card import Card
from meterseal.card._application import ESAM_AID, ISO_MEANINGS, Application, Meanings
from meterseal.esam._files import MAC_LENGTH, File, Kind, role_number
from meterseal.esam._layouts import CardType, Wallet
from meterseal.esam._profiles import DF, WALLET
from meterseal.keys import Key, Role, Suite

MEANINGS: Meanings = {
    **ISO_MEANINGS,
    0x9401: ("funds", "the balance is too low"),
    0x9410: ("count-repeated", "this purchase has already been credited"),
    0x9411: ("count-wrong", "the purchase count is not the next one"),
    0x9412: ("overflow", "the wallet cannot hold that much"),
    0x9413: ("used-up", "the card has no uses left; issue a new one"),
    0x9414: ("key-version", "the key version is not newer than the one in the ESAM"),
    0x9415: ("key-set", "the key blocks are incomplete, mixed, or not the ones named"),
    0x9416: ("not-issued", "the chip is blank; issue it with `meterseal card issue`"),
    0x9417: ("already-issued", "the chip is already issued and locked; take a blank one"),
}

SUITE_NUMBERS = {Suite.AES: 1, Suite.SM4: 2}
_ATR_PREFIX = bytes.fromhex("3B69000041")
_OPERATIONAL = 5


@dataclass(frozen=True)
class ChipStatus(Layout):
    applet_version: Annotated[bytes, Bytes(2)]
    type: Annotated[CardType, enum(CardType)]
    suite: Annotated[Suite, adapt(BYTE, lambda number: Suite.SM4 if number == 2 else Suite.AES, SUITE_NUMBERS.get)]
    directory: Annotated[bytes, Bytes(2)]
    serial: Annotated[bytes, Bytes(8)]
    life_cycle: Annotated[int, BYTE]
    versions: Annotated[bytes, Bytes(len(Role))]
    handed_out_version: Annotated[int, BYTE]

    def version(self, role: Role) -> int:
        return self.versions[role_number(role)]


class Chip(Application):
    _aid = ESAM_AID
    _name = "ESAM"
    _meanings = MEANINGS
    serial: bytes

    @classmethod
    def power_up(cls, card: Card) -> Self:
        """Reset a chip and learn its serial: from the ATR, or by asking, where the applet cannot set the ATR."""
        chip = cls(card)
        atr = card.reset()
        chip.serial = atr.removeprefix(_ATR_PREFIX)
        if not atr.startswith(_ATR_PREFIX) or len(chip.serial) != 8:
            chip._select()
            chip.serial = chip._send("80CA0001", le=8)
        return chip

    def status(self) -> ChipStatus:
        status = ChipStatus._parse(self._send("80CA0000", le=ChipStatus._span()[1]))
        if status.life_cycle != _OPERATIONAL:
            raise self._refusal(0x9416)
        return status

    def select_application(self) -> None:
        self._send("00A40000", DF)

    def challenge(self, length: int = MAC_LENGTH) -> bytes:
        return self._send("00840000", le=length)

    def cryptogram(self, role: Role, factor: bytes, challenge: bytes) -> bytes:
        """On the ESAM: what the holder of this factor would answer."""
        self._send(bytes([0x80, 0xFA, 0, role_number(role)]), factor)
        return self._send("80FA0000", challenge, 8)

    def internal_authenticate(self, challenge: bytes) -> bytes:
        return self._send("00880001", challenge, 8)

    def external_authenticate(self, cryptogram: bytes) -> None:
        self._send("00820002", cryptogram)

    def read(self, file: File, offset: int, length: int) -> bytes:
        return self._send(bytes([0, 0xB0, 0x80 | file.id, offset]), le=length)

    def read_with_checksum(self, file: File) -> bytes:
        reply = self._send(bytes([0, 0xB3, 0x80 | file.id, 0]), le=file.size + 1)
        if sum(reply[:-1]) & 0xFF != reply[-1]:
            raise CardError("the ESAM's answer was damaged on the line; try again")
        return reply[:-1]

    def read_record(self, file: File, record: int) -> bytes:
        return self._send(bytes([0, 0xB2, record, file.id << 3 | 4]), le=4)

    def read_all(self, file: File) -> bytes:
        if file.kind in (Kind.WALLET, Kind.COUNTER):
            return b"".join(self.read_record(file, record) for record in (1, 3)[: file.size // 4])
        return b"".join(self.read(file, offset, length) for offset, length in file.parts())

    def wallet(self) -> Wallet:
        return Wallet._parse(self.read_all(WALLET))

    def debit(self, fen: int) -> None:
        """In the form with a checksum, 7.2.11.2."""
        command = bytes.fromhex("8030010C05") + fen.to_bytes(4)
        self._send(command[:4], command[5:] + bytes([sum(command) & 0xFF]))

    def write(self, file: File, offset: int, data: bytes) -> None:
        self._send(bytes([0, 0xD6, 0x80 | file.id, offset]), data)

    def read_with_mac(self, file: File, offset: int, challenge: bytes, header: bytes, factor: bytes = b"") -> bytes:
        """Data and MAC for a receiver that gave this challenge, and will be sent this header."""
        if file.kind is Kind.WALLET:
            command = bytes([0x04, 0xB2, 3 if offset else 1, file.id << 3 | 4])
        else:
            command = bytes([0x04, 0xB0, 0x80 | file.id, offset])
        return self._send(command, challenge + header + factor, 256)

    def forward(self, header: bytes, data_and_mac: bytes) -> None:
        """Send a command whose MAC was made elsewhere."""
        self._send(header[:4], data_and_mac)

    def write_with_key(self, key: Key, file: File, contents: bytes) -> None:
        """Replace a whole file, as the office does."""
        challenge = self.challenge()
        for offset, length in file.parts():
            header, data = file.write_header(offset, length), contents[offset : offset + length]
            self.forward(header, data + key.mac(challenge, header, data))

    def prepare_key(self, p2: int, factor: bytes) -> None:
        self._send(bytes([0x80, 0x1A, 0x1E, p2]), factor)

    def export_key(self, name: bytes) -> bytes:
        return self._send("80E60002", name + b"\0", 32)

    def set_counter(self, file: File, value: int) -> None:
        self._send(bytes([0, 0xDC, 1, file.id << 3 | 4]), value.to_bytes(4))

    def decrease_counter(self, file: File) -> None:
        self._send(bytes([0x80, 0x30, 0, file.id << 3 | 4]), (1).to_bytes(4))

    def write_key(self, block: bytes, *, last: bool = False) -> None:
        self._send("84D40100" if last else "84D401FF", block)
