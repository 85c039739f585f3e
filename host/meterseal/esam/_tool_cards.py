"""Issues the eight cards that are not a customer's (table 7.1)."""

from collections.abc import Mapping
from dataclasses import dataclass

from meterseal import _typed
from meterseal._errors import InputError
from meterseal.card import Card
from meterseal.esam import layouts
from meterseal.esam._issue import VersionedKeys, is_recent, issue, new_serial
from meterseal.esam._keys import LOCAL_ROLES, TEST_FACTOR, require_safe_wrapping, root, transport_key
from meterseal.esam._settings import Settings
from meterseal.esam.layouts import CardType
from meterseal.keys import Key, KeyService, Role, Suite, public_test_key


@dataclass(frozen=True)
class CardIssuer:
    """Issues cards for meters that have these keys now. Each method returns the new card's serial."""

    service: KeyService | None = None
    suite: Suite = Suite.AES
    key_version: int = 0
    for_field: bool = False
    """Whether the meters' ESAMs were issued with the service's secret transport key."""
    master_version: int | None = None
    """Only for meters whose master key has been changed remotely since their last key card."""
    guarded: bool = True
    """False for field ESAMs of applet 1.0, which share a transport key."""

    def key_load(self, card: Card, version: int, uses: int) -> bytes:
        """Brings `uses` meters to the production keys of this version."""
        if not max(self.key_version, self._master_version) < version <= 0xFF:
            raise InputError(
                f"the new key version must be above the meters' present one and at most 255, not {version}"
            )
        require_safe_wrapping(self.service, self._master_version, self.for_field, version)
        return self._key_card(card, CardType.KEY_LOAD, version, uses)

    def key_restore(self, card: Card, uses: int) -> bytes:
        """Returns `uses` meters to the test keys."""
        if not self.key_version:
            raise InputError("a key restore card is for meters with production keys; give their key version")
        return self._key_card(card, CardType.KEY_RESTORE, 0, uses)

    def field_parameter(self, card: Card, settings: Settings, version: int, uses: int) -> bytes:
        """Brings tariffs to `uses` meters that have not seen a field card of this version or a later one."""
        if settings.flags & layouts.FLAG_OTHERS or not settings.flags:
            raise InputError("a field parameter card carries tariffs and their switch time, and nothing else")
        instruction = layouts.FieldParameters(field_card_version=version, **settings._parameters())
        contents = {"instruction": instruction.to_file(), "counter": _counter(uses), **settings._tariff_files()}
        return self._issue(card, CardType.FIELD_PARAMETER, contents, {Role.FILE_WRITE: self._root(Role.FILE_WRITE)})

    def read_back(self, card: Card) -> bytes:
        """Takes a copy of a meter's ESAM, which `read_chip` then explains."""
        instruction = layouts.Instruction().to_file(CardType.READ_BACK)
        return self._issue(card, CardType.READ_BACK, {"instruction": instruction}, {}, own=(Role.FILE_READ,))

    def preset(self, card: Card, amount: int, settings: Settings | None = None, count: int = 0) -> bytes:
        """Returns a meter to its factory state, with this balance in fen."""
        settings = settings or Settings()
        contents = {
            "instruction": layouts.PresetParameters(**settings._parameters()).to_file(),
            "wallet": layouts.Wallet(amount, count).build(),
            **settings._tariff_files(),
        }
        return self._factory_card(card, CardType.PRESET, contents, Role.WALLET, Role.FILE_WRITE)

    def meter_number(self, card: Card, first: _typed.Number, last: _typed.Number) -> bytes:
        """Gives each meter the next number of a range."""
        first, last = (_typed.number(number, "meter number") for number in (first, last))
        if not first <= last < "9" * 12:
            raise InputError("the last meter number must not be below the first, and must leave room for one more")
        contents = {
            "instruction": layouts.MeterNumberRange(first, last).to_file(),
            "next_number": layouts.NextMeterNumber(meter_number=first).to_file(),
        }
        return self._factory_card(card, CardType.METER_NUMBER, contents, Role.FILE_WRITE)

    def add_credit(self, card: Card, amount: int) -> bytes:
        """Adds this amount, in fen, each time it is inserted."""
        contents = {"instruction": layouts.AddedCredit(amount).to_file()}
        return self._factory_card(card, CardType.ADD_CREDIT, contents, Role.WALLET)

    def relay_test(self, card: Card) -> bytes:
        """Throws the relay each time it is inserted."""
        contents = {"instruction": layouts.Instruction().to_file(CardType.RELAY_TEST)}
        return self._factory_card(card, CardType.RELAY_TEST, contents)

    @property
    def _master_version(self) -> int:
        return self.key_version if self.master_version is None else self.master_version

    def _root(self, role: Role, version: int | None = None) -> tuple[int, Key]:
        version = self.key_version if version is None else version
        return version, root(self.service, role, Suite(self.suite), version)

    def _key_card(self, card: Card, type: CardType, version: int, uses: int) -> bytes:
        information = layouts.KeyCardInformation(layouts.KeyInformation.local(version))
        contents = {"instruction": information.to_file(type), "counter": _counter(uses)}
        if self._master_version:
            wrapping = self._root(Role.MASTER, self._master_version)
        else:
            wrapping = (0, transport_key(self.service, self.suite, self.for_field))
        handed_out = {role: self._root(role, version) for role in LOCAL_ROLES}
        return self._issue(card, type, contents, {Role.MASTER: wrapping}, handed_out=handed_out)

    def _factory_card(self, card: Card, type: CardType, contents: Mapping[str, bytes], *roles: Role) -> bytes:
        if self.key_version:
            raise InputError(f"a {type} card works under the test keys only: anyone can rewrite what it carries")
        keys = {role: (0, public_test_key(role, self.suite).diversify(TEST_FACTOR)) for role in roles}
        return self._issue(card, type, contents, keys)

    def _issue(
        self,
        card: Card,
        type: CardType,
        contents: Mapping[str, bytes],
        keys: VersionedKeys,
        own: tuple[Role, ...] = (),
        handed_out: VersionedKeys | None = None,
    ) -> bytes:
        serial = new_serial()
        by_serial = {role: (self.key_version, self._root(role)[1].diversify(serial)) for role in (Role.CARD_AUTH, *own)}
        by_meter = handed_out and self.for_field and self.guarded and self.service and self.service.transport_by_meter
        guarded, held = bool(by_meter) and is_recent(card), {**keys, **by_serial}
        issue(card, type, Suite(self.suite), serial, held, contents, handed_out=handed_out, guarded=guarded)
        return serial


def _counter(uses: int) -> bytes:
    if uses < 1:
        raise InputError("a card needs at least one use")
    return layouts.Counter(uses).build()
