"""The chips, meter and office that the benchmarks `tear` and `card` put through their flows."""

from collections import UserDict
from collections.abc import Callable
from datetime import datetime

from meterseal._errors import CardError
from meterseal.card import Card
from meterseal.esam import CardIssuer, MeterKeys, issue_esam
from meterseal.eseal import Authority
from meterseal.keys import KeyService, Suite
from meterseal.meter import Meter
from meterseal.testing import SimulatedCard
from meterseal.vending import Office

NUMBER = "000000001001"


class Contact(Card):
    """The line to one chip. It counts what a T=0 line would carry, and can be broken at a given command."""

    def __init__(self, chip: SimulatedCard) -> None:
        self.chip = chip
        self.commands = self.wire_bytes = 0
        self.pull_at: int | None = None
        self.reply_lost = False
        self.broken = False

    def reset(self) -> bytes:
        if self.broken:
            raise CardError("the card is out")
        atr = self.chip.reset()
        self.wire_bytes += len(atr)
        return atr

    def transmit(self, command: bytes) -> bytes:
        pulled, self.commands = self.commands == self.pull_at, self.commands + 1
        try:
            reply = self.chip.transmit(command) if not self.broken and (self.reply_lost or not pulled) else b""
        except CardError:
            pulled = True
        self.broken |= pulled
        if self.broken:
            raise CardError("the card is out")
        # A header of five bytes, and one procedure byte before data in either direction.
        self.wire_bytes += max(len(command), 5) + len(reply) + (len(command) > 5 or len(reply) > 2)
        return reply


class _Memory(UserDict[str, bytes]):
    """The meter's own memory takes nothing more once its ESAM has lost power."""

    def __init__(self, esam: Contact) -> None:
        super().__init__()
        self._esam = esam

    def __setitem__(self, name: str, data: bytes) -> None:
        if not self._esam.broken:
            self.data[name] = data


class World:
    """`esam` is in the meter, and `card` is whichever other chip a flow needs.

    With `for_field`, the ESAM and the account are for the field, and the meter has production keys when it is built.
    """

    def __init__(
        self,
        authority: Authority,
        suite: Suite,
        new_chip: Callable[[], SimulatedCard] = SimulatedCard,
        *,
        for_field: bool = False,
    ) -> None:
        self.authority = authority
        self.service: KeyService = authority.keys
        self.suite = suite
        self.new_chip = new_chip
        self.for_field = for_field
        self.first_version = int(for_field)
        """That of the keys with which the account is opened."""
        self.time = datetime(2030, 1, 1, 12)
        self.esam, self.card = Contact(new_chip()), Contact(new_chip())
        self._memory = _Memory(self.esam)
        self.office = Office(self.service, clock=self.now, on_warning=lambda _: None)

    def now(self) -> datetime:
        return self.time

    def issuer(self, key_version: int | None = None) -> CardIssuer:
        """For a meter that has these keys, or by default those of its opening."""
        version = self.first_version if key_version is None else key_version
        return CardIssuer(self.service, self.suite, version, self.for_field)

    def build_meter(self) -> None:
        self.issue_esam()
        self.start_meter()

    def issue_esam(self) -> None:
        issue_esam(self.esam, MeterKeys(NUMBER, self.suite, self.service, for_field=self.for_field))

    def start_meter(self) -> None:
        self.boot()
        if self.for_field:
            self.load_keys(self.first_version)
        self.open_account()

    def load_keys(self, version: int) -> None:
        """Into a meter that has the test keys."""
        self.issuer(0).key_load(card := self.new_chip(), version, 1)
        self.meter.insert(card)

    def open_account(self, preset: int = 0) -> None:
        self.office.open_account(
            NUMBER, "42", suite=self.suite, key_version=self.first_version, for_field=self.for_field, preset=preset
        )

    def boot(self) -> None:
        self.meter = Meter(self.esam, clock=self.now, memory=self._memory)
        self.meter.press_switch()

    def power_up(self) -> None:
        """Put the card back, and restart the meter from what it had saved."""
        for contact in (self.esam, self.card):
            contact.chip.cut_power(None)
            contact.pull_at, contact.broken = None, False
            contact.reset()
        if hasattr(self, "meter"):
            self.boot()
