"""The ESAM and its CPU cards: their files, and how they are issued and read."""

from meterseal.esam._issue import issue_esam
from meterseal.esam._keys import MeterKeys
from meterseal.esam._layouts import CardType, UserCardType
from meterseal.esam._read import ChipContents, read_chip
from meterseal.esam._settings import Settings
from meterseal.esam._tool_cards import CardIssuer

__all__ = ["CardIssuer", "CardType", "ChipContents", "MeterKeys", "Settings", "UserCardType", "issue_esam", "read_chip"]
