"""A user card in the office's reader."""

import hmac
import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from meterseal import _typed
from meterseal._errors import InputError, Refused
from meterseal.card import Card
from meterseal.esam._chip import Chip
from meterseal.esam._issue import is_recent, issue, new_serial
from meterseal.esam._keys import MeterKeys
from meterseal.esam._settings import Settings
from meterseal.esam.files import GIVEN, MANIFEST, NOTE, USER, File, recent_user
from meterseal.esam.layouts import (
    FLAG_OTHERS,
    FLAG_TARIFFS1,
    FLAG_TARIFFS2,
    CardType,
    Manifest,
    Note,
    UserCardType,
    UserParameters,
    Wallet,
    WriteBack,
)
from meterseal.keys import Key, Role


@dataclass(frozen=True)
class Journal:
    """What a user card has proved, under its MAC."""

    purchase: Wallet
    note: Note
    given: int
    """No purchase with a higher count has ever left the card."""


class UserCard:
    """A user card in the office's reader. It writes what it is told, and keeps no ledger: to sell, use `Office`."""

    @staticmethod
    def new_serial() -> bytes:
        """For a ledger that wants to know it before the card is issued."""
        return new_serial()

    @staticmethod
    def issue(
        card: Card, keys: MeterKeys, customer: _typed.Number, serial: bytes | None = None, note: Note | None = None
    ) -> bool:
        """Issue a user card for one meter, with no purchase on it. Returns whether it keeps a `Journal`."""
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
        if not is_recent(card):
            issue(card, CardType.USER, keys.suite, serial, versioned, contents)
            return False
        contents[NOTE.name], profile = (note or Note()).build(), recent_user(keys.is_guarded)
        issue(card, CardType.USER, keys.suite, serial, versioned, contents, profile=profile, guarded=keys.is_guarded)
        return True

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

    def write_back(self, attested_for: MeterKeys | None = None) -> WriteBack | None:
        """What the meter last wrote, if anything. Anyone with access to an ESAM could have made it up."""
        file, key = USER["write_back"], attested_for and self._key(attested_for, Role.VENDING)
        try:
            return WriteBack.from_file(self._chip.attest(key, file) if key else self._chip.read_all(file))
        except InputError:
            return None

    def note(self) -> Note | None:
        """As the card tells it, under no MAC. None if it keeps no journal."""
        try:
            return Note.parse(self._chip.read_all(NOTE))
        except (Refused, InputError):
            return None

    def purchase(self) -> Wallet:
        """As the card tells it, under no MAC."""
        return Wallet.parse(self._chip.read_all(USER["purchase"]))

    def journal(self, keys: MeterKeys) -> Journal:
        """`given` is read last. So a purchase that it does not count, and that is off the card, can never leave it."""
        key = self._key(keys, Role.VENDING)
        purchase, note, given = (file.parse(self._chip.attest(key, file)) for file in (USER["purchase"], NOTE, GIVEN))
        return Journal(purchase, note, given.count)

    def settings(self, digest: bytes) -> Settings | None:
        """Those on the card, if they have this `Settings.digest`."""
        with suppress(InputError):
            found, given = self._chip.load(USER["parameters"]), dict[str, Any]()
            for name, flag in (("tariffs1", FLAG_TARIFFS1), ("tariffs2", FLAG_TARIFFS2)):
                given |= {name: self._chip.load(USER[name]).prices} if found.flags & flag else {}
            names = ("alarm1", "alarm2", "ct_ratio", "pt_ratio") * bool(found.flags & FLAG_OTHERS)
            settings = Settings(**given, **{name: getattr(found, name) for name in ("switch_time", *names)})
            return settings if settings.digest() == digest else None
        return None

    def write_note(self, keys: MeterKeys, note: Note) -> None:
        self._chip.write_with_key(self._key(keys, Role.VENDING), NOTE, note.build())

    def withdraw(self, keys: MeterKeys) -> None:
        """Take the purchase off the card. No meter accepts the count 0."""
        self._chip.write_with_key(self._key(keys, Role.VENDING), USER["purchase"], Wallet().build())

    def write(
        self,
        keys: MeterKeys,
        customer: str,
        type: UserCardType,
        purchase: Wallet,
        settings: Settings,
        note: Note | None = None,
    ) -> None:
        """The purchase goes last, so a card that is pulled early never delivers it with the wrong settings.

        A guarded card holds no purchase meanwhile, and attests each write, since its line could swallow one.
        """
        key, note = self._key(keys, Role.VENDING), note or self.note()

        def put(file: File, contents: bytes) -> None:
            self._chip.write_with_key(key, file, contents)
            if note and keys.is_guarded and self._chip.attest(key, file) != contents:
                raise Refused(f"the write of its file {file.name} is unconfirmed", "unconfirmed")

        parameters = UserParameters(
            meter_number=keys.meter_number, customer=customer, card_type=type, **settings._parameters()
        ).to_file()
        tariffs = settings._tariff_files()
        if note:
            put(NOTE, note.build())
        if note and keys.is_guarded:
            put(USER["purchase"], Wallet().build())
        for name, contents in {**tariffs, "parameters": parameters}.items():
            put(USER[name], contents)
        if note:
            digests = (self.serial, parameters, purchase.build(), b"".join(tariffs.values()))
            put(MANIFEST, Manifest.of(note.issued_at, *digests).build())
        put(USER["purchase"], purchase.build())
