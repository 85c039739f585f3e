"""A block-cipher key, and the line protection that the ESAM defines on top of it."""

from abc import ABC, abstractmethod
from enum import StrEnum

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from meterseal._commands import EsamCommand
from meterseal._errors import InputError

BLOCK = 16


class Suite(StrEnum):
    """The block cipher of a chip, chosen at issue."""

    AES = "aes"
    SM4 = "sm4"

    @property
    def number(self) -> int:
        """As the applet has it."""
        return 1 if self is Suite.AES else 2


class Role(StrEnum):
    """What a key is for."""

    MASTER = "master"
    CARD_AUTH = "card-auth"
    WRITE_BACK = "write-back"
    REMOTE_AUTH = "remote-auth"
    WALLET = "wallet"
    FILE_WRITE = "file-write"
    FILE_READ = "file-read"
    PARAMETER = "parameter"
    CONTROL = "control"
    VENDING = "vending"

    @property
    def number(self) -> int:
        """As the applet has it."""
        return list(Role).index(self)


def _pad(data: bytes) -> bytes:
    return data + b"\x80" + bytes(-(len(data) + 1) % BLOCK)


def _sized(value: bytes, size: int, what: str) -> bytes:
    if len(value) != size:
        raise InputError(f"a {what} has {size} bytes, not {len(value)}")
    return value


class Key(ABC):
    """A key of 128 bits, wherever it is kept."""

    suite: Suite

    @abstractmethod
    def _cbc(self, data: bytes, *, encrypt: bool = True) -> bytes:
        """CBC with a zero IV, over whole blocks."""

    @abstractmethod
    def _derive(self, block: bytes, suite: Suite) -> "Key":
        """The key whose value is this block, enciphered."""

    @abstractmethod
    def value(self) -> bytes:
        """The key in the clear, to put into a chip."""

    def diversify(self, factor: bytes) -> "Key":
        """The key of one meter or one card."""
        return self._derive(_sized(factor, 8, "factor") + bytes(byte ^ 0xFF for byte in factor), self.suite)

    def cryptogram(self, challenge: bytes) -> bytes:
        """The answer to an authentication."""
        block = self._cbc(_sized(challenge, 8, "challenge") + bytes(8))
        return bytes(left ^ right for left, right in zip(block[:8], block[8:], strict=True))

    def mac(self, challenge: bytes, header: bytes, data: bytes, *, count: int | None = None) -> bytes:
        """The MAC of a command. The Lc in its header counts the MAC. With a purchase `count`, it is bound to that.

        ATTEST alone has a challenge of eight bytes.
        """
        first = challenge if len(challenge) == 8 and header[:2] == EsamCommand.ATTEST.code else None
        first = (first or _sized(challenge, 4, "MAC's challenge")).ljust(BLOCK, b"\0")
        message = first + _pad(_sized(header, 5, "header") + data)
        message += b"" if count is None else count.to_bytes(4).ljust(BLOCK, b"\0")
        return self._cbc(message)[-BLOCK:][:4]

    def encrypt(self, data: bytes) -> bytes:
        """A length byte and the data, padded only when they do not fill their blocks."""
        if len(data) > 0xFF:
            raise InputError(f"at most 255 bytes can be encrypted at once, not {len(data)}")
        plain = bytes([len(data)]) + data
        return self._cbc(_pad(plain) if len(plain) % BLOCK else plain)

    def decrypt(self, text: bytes) -> bytes | None:
        """The inverse of `encrypt`, or None if the length and padding show that this key did not make the text."""
        if not text or len(text) % BLOCK:
            return None
        padded = self._cbc(text, encrypt=False)
        data = padded[1 : 1 + padded[0]]
        return data if self.encrypt(data) == text else None


class PlainKey(Key):
    """A key that is held in this process."""

    def __init__(self, value: bytes, suite: Suite = Suite.AES) -> None:
        self._value = _sized(value, BLOCK, "key")
        self.suite = Suite(suite)

    def _cbc(self, data: bytes, *, encrypt: bool = True) -> bytes:
        algorithm = algorithms.AES(self._value) if self.suite is Suite.AES else algorithms.SM4(self._value)
        cipher = Cipher(algorithm, modes.CBC(bytes(BLOCK)))
        return (cipher.encryptor() if encrypt else cipher.decryptor()).update(data)

    def _derive(self, block: bytes, suite: Suite) -> Key:
        return PlainKey(self._cbc(block), suite)

    def value(self) -> bytes:
        return self._value


class ShowingKey(PlainKey):
    """A key that shows its working, for debugging firmware under test keys.

    `blocks` gets each block that it enciphers: as it came, after the XOR with the block before, and enciphered.
    """

    def __init__(self, key: Key) -> None:
        super().__init__(key.value(), key.suite)
        self.blocks: list[tuple[bytes, bytes, bytes]] = []

    def _cbc(self, data: bytes, *, encrypt: bool = True) -> bytes:
        result = super()._cbc(data, encrypt=encrypt)
        chained = bytes(a ^ b for a, b in zip(data, bytes(BLOCK) + result, strict=False))
        for at in range(0, len(data) * encrypt, BLOCK):
            self.blocks.append((data[at : at + BLOCK], chained[at : at + BLOCK], result[at : at + BLOCK]))
        return result
