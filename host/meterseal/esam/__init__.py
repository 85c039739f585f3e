"""The ESAM and its CPU cards: their commands and keys, and how they are issued and read."""

from meterseal._meter_lists import read_meter_numbers
from meterseal.esam._chip import Chip, ChipStatus
from meterseal.esam._issue import issue_esam
from meterseal.esam._keys import TEST_FACTOR, MeterKeys, key_block, meter_factor
from meterseal.esam._read import ChipContents, read_chip
from meterseal.esam._register import Register, RegisterEntry
from meterseal.esam._settings import Settings
from meterseal.esam._tool_cards import CardIssuer
from meterseal.esam._user_card import Journal, UserCard
from meterseal.esam.layouts import CardType, UserCardType, Wallet

__all__ = [
    "TEST_FACTOR",
    "CardIssuer",
    "CardType",
    "Chip",
    "ChipContents",
    "ChipStatus",
    "Journal",
    "MeterKeys",
    "Register",
    "RegisterEntry",
    "Settings",
    "UserCard",
    "UserCardType",
    "Wallet",
    "issue_esam",
    "key_block",
    "meter_factor",
    "read_chip",
    "read_meter_numbers",
]
