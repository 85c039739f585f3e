"""A card manager's keys. No message here quotes what it was given."""

import re
from dataclasses import dataclass, field
from typing import Self

from meterseal._errors import InputError

_SIZES = (16, 24, 32)


@dataclass(frozen=True)
class CardKeys:
    """The ENC and MAC keys of a card manager. Version 0 lets the card choose among its key sets."""

    enc: bytes = field(repr=False)
    mac: bytes = field(repr=False)
    version: int = 0

    def __post_init__(self) -> None:
        if len(self.enc) not in _SIZES or len(self.mac) != len(self.enc):
            raise InputError("a card manager's keys all have 16, 24 or 32 bytes")
        if not 0 <= self.version <= 0xFF:
            raise InputError("a key version is 0 to 255")

    @classmethod
    def default(cls, version: int = 0) -> Self:
        """The public key 40 41 .. 4F, which development cards come with."""
        key = bytes(range(0x40, 0x50))
        return cls(key, key, version)

    @classmethod
    def parse(cls, text: str, source: str = "the text", version: int = 0) -> Self:
        """From hex: one key for all uses, or ENC, MAC and DEK. We send no secret, so the DEK is not kept."""
        words = [word.removeprefix("0x") for word in re.split(r"[\s,:;]+", text.lower()) if word]
        well_formed = all(re.fullmatch(r"[0-9a-f]{32}([0-9a-f]{16}){0,2}", word) for word in words)
        if len(words) not in (1, 3) or not well_formed or len(set(map(len, words))) != 1:
            raise InputError(
                f"{source} must hold one key, or ENC, MAC and DEK: each 32, 48 or 64 hex digits with no gaps"
            )
        return cls(bytes.fromhex(words[0]), bytes.fromhex(words[len(words) // 2]), version)
