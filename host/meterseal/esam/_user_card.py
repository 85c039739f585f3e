"""A user card in the office's reader."""

import hmac
import os

from meterseal import _typed
from meterseal._errors import InputError, Refused
from meterseal.card import Card
from meterseal.esam._chip import Chip
from meterseal.esam._issue import issue, new_serial
from meterseal.esam._keys import MeterKeys
from meterseal.esam._settings import Settings
from meterseal.esam.files import USER
from meterseal.esam.layouts import CardType, UserCardType, UserParameters, Wallet, WriteBack
from meterseal.keys import Key, Role


class UserCard:
    """A user card in the office's reader. It writes what it is told, and keeps no ledger: to sell, use `Office`."""

    @staticmethod
    def new_serial() -> bytes:
        """For a ledger that wants to know it before the card is issued."""
        return new_serial()

    @staticmethod
    def issue(card: Card, keys: MeterKeys, customer: _typed.Number, serial: bytes | None = None) -> None:
        """Issue a user card for one meter, with no purchase on it."""
        serial = serial or new_serial()
        own = (Role.CARD_AUTH, Role.WRITE_BACK, Role.FILE_READ, Role.VENDING)
        held = {role: keys.root(role).diversify(serial) for role in own}
        held |= {role: keys.key(role) for role in (Role.WALLET, Role.FILE_WRITE)}
        contents = {
            "parameters": UserParameters(
                meter_number=keys.meter_number, customer=_typed.number(customer, "customer number")
            ).to_file()
        }
        versioned = {
            role: (keys.version(Role.WALLET if role is Role.VENDING else role), key) for role, key in held.items()
        }
        issue(card, CardType.USER, keys.suite, serial, versioned, contents)

    def __init__(self, card: Card) -> None:
        self._chip = Chip(card)
        self._chip.select()
        status = self._chip.status()
        if status.type is not CardType.USER:
            raise Refused(f"this is no user card: its type is {status.type}", "card-type")
        self._chip.select_application()
        self.serial = status.serial

    def _key(self, keys: MeterKeys, role: Role) -> Key:
        return keys.root(role).diversify(self.serial)

    def authenticate(self, keys: MeterKeys) -> None:
        """Raise `Refused` unless the card has this meter's keys."""
        challenge = os.urandom(8)
        expected = self._key(keys, Role.CARD_AUTH).cryptogram(challenge)
        if not hmac.compare_digest(expected, self._chip.internal_authenticate(challenge)):
            raise Refused("the card has other keys than the account; check --home, or replace it", "authentication")

    def write_back(self) -> WriteBack | None:
        """What the meter last wrote, if anything. Anyone with access to an ESAM could have made it up."""
        try:
            return WriteBack.from_file(self._chip.read_all(USER["write_back"]))
        except InputError:
            return None

    def write(self, keys: MeterKeys, customer: str, type: UserCardType, purchase: Wallet, settings: Settings) -> None:
        """The purchase goes last, so a card that is pulled early never delivers it with the wrong settings."""
        parameters = UserParameters(
            meter_number=keys.meter_number, customer=customer, card_type=type, **settings._parameters()
        )
        files = {**settings._tariff_files(), "parameters": parameters.to_file(), "purchase": purchase.build()}
        key = self._key(keys, Role.VENDING)
        for name, contents in files.items():
            self._chip.write_with_key(key, USER[name], contents)
