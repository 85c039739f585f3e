"""A user card in the office's reader."""

import hmac
import os

from meterseal._errors import InputError, Refused
from meterseal.card import Card
from meterseal.esam._chip import Chip
from meterseal.esam._keys import MeterKeys
from meterseal.esam._layouts import CardType, UserCardType, UserParameters, Wallet, WriteBack
from meterseal.esam._profiles import USER
from meterseal.esam._settings import Settings
from meterseal.keys import Key, Role


class UserCard:
    def __init__(self, card: Card) -> None:
        self._chip = Chip(card)
        self._chip._select()
        status = self._chip.status()
        if status.type is not CardType.USER:
            raise Refused(f"this is no user card: its type is {status.type}", "card-type")
        self._chip.select_application()
        self.serial = status.serial

    def _key(self, keys: MeterKeys, role: Role) -> Key:
        return keys._root(role).diversify(self.serial)

    def authenticate(self, keys: MeterKeys) -> None:
        challenge = os.urandom(8)
        expected = self._key(keys, Role.CARD_AUTH).cryptogram(challenge)
        if not hmac.compare_digest(expected, self._chip.internal_authenticate(challenge)):
            raise Refused("the card has other keys than the account; check --home, or replace it", "authentication")

    def write_back(self) -> WriteBack | None:
        """What the meter last wrote, if anything. Anyone with access to an ESAM could have made it up."""
        try:
            return WriteBack._from_file(self._chip.read_all(USER["write_back"]))
        except InputError:
            return None

    def write(self, keys: MeterKeys, customer: str, type: UserCardType, purchase: Wallet, settings: Settings) -> None:
        """The purchase goes last, so a card that is pulled early never delivers it with the wrong settings."""
        parameters = UserParameters(
            meter_number=keys.meter_number, customer=customer, card_type=type, **settings._parameters()
        )
        files = {**settings._tariff_files(), "parameters": parameters._to_file(), "purchase": purchase._build()}
        key = self._key(keys, Role.VENDING)
        for name, contents in files.items():
            self._chip.write_with_key(key, USER[name], contents)
