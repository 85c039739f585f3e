"""A user card in a guarded meter: nothing that it said counts until the ESAM has checked its manifest."""

from contextlib import suppress

from meterseal._errors import Refused
from meterseal.dlt645.security import MAC_SIZE
from meterseal.esam import Wallet
from meterseal.esam.files import MANIFEST, MANIFEST_GRANT, USER, Grant, Kind
from meterseal.esam.layouts import Manifest
from meterseal.meter import _tries
from meterseal.meter._slot import Slot


def take_guarded(slot: Slot, purchase: Wallet, flags: int, is_new: bool) -> None:
    """The card counts its manifest as giving the purchase out, so that is not asked for without need."""
    service = slot.core.state.service
    may_try = not _tries.wrong_today(slot.core).get("bound card")
    is_owed = bool(service.unwritten) and may_try and not slot.esam.guard().count_closed
    if is_new or is_owed or slot.card.serial.hex() != service.bound_card:
        _Manifested(slot, purchase).take(flags, is_new, is_owed)


class _Manifested:
    def __init__(self, slot: Slot, purchase: Wallet) -> None:
        self._slot, self._purchase = slot, purchase
        self._challenge = slot.esam.challenge()
        try:
            reply = self._fetch(MANIFEST_GRANT)
        except Refused as error:
            message = "the card has no manifest, as this meter demands; it needs a replacement"
            raise slot.illegal(message, "old-card") from error
        slot.forward(MANIFEST_GRANT.header, reply)
        self._manifest = Manifest.parse(reply[: MANIFEST.size])
        if self._expected(b"").card != self._manifest.card:
            raise slot.tampered()
        if self._manifest.age < slot.core.state.service.card_age:
            raise slot.illegal("the card has been replaced by a newer one", "replaced-card")

    def _expected(self, tariffs: bytes) -> Manifest:
        slot = self._slot
        return Manifest.of(0, slot.card.serial, slot.first_file, self._purchase.build(), tariffs)

    def _fetch(self, grant: Grant) -> bytes:
        reply = self._slot.card.read_with_mac(grant.file, grant.offset, self._challenge, grant.header)
        if len(reply) != grant.header[-1]:
            raise self._slot.tampered()
        self._slot.require_as_read(grant, reply)
        return reply

    def _settings(self) -> list[tuple[Grant, bytes]]:
        pieces = [(grant, self._fetch(grant)) for grant in USER.grants[1:] if grant.holds(self._slot.first_file)]
        tariffs = b"".join(reply[:-MAC_SIZE] for grant, reply in pieces if grant.file.kind is Kind.BANKED)
        if self._expected(tariffs).tariffs != self._manifest.tariffs:
            raise self._slot.tampered()
        return pieces

    def take(self, flags: int, is_new: bool, is_owed: bool) -> None:
        """Steps 7 to 18 of table 7.47. All is fetched first, so a card that is pulled brings everything or nothing."""
        slot, core, serial = self._slot, self._slot.core, self._slot.card.serial.hex()
        pieces = self._settings() if is_new or is_owed else []
        if is_new:
            if (reply := self._fetch(recharge := USER.grants[0]))[:-MAC_SIZE] != self._purchase.build():
                raise slot.tampered()
            saved = [[grant.header.hex(), data[:-MAC_SIZE].hex()] for grant, data in pieces]
            about = {"count": self._purchase.count, "serial": serial, "age": self._manifest.age, "flags": flags}
            core.state.service.arriving = about | {"pieces": saved}
            core.save()
            slot.forward(recharge.header, reply)
            core.settle_arrival()
        core.state.service.bind(serial, self._manifest.age)
        with suppress(Refused):  # they are in force all the same
            for grant, data in pieces:
                slot.forward(grant.header, data)
