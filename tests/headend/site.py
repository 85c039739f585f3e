import random
from datetime import UTC, datetime

from meterseal import open_card
from meterseal.dlms import MemoryCounters
from meterseal.esam import MeterKeys, issue_esam
from meterseal.eseal import Authority, ESeal
from meterseal.headend import HeadEnd, Options
from meterseal.link import LocalLink
from meterseal.meter import Meter

NUMBER, OLD = "1001", b"release 1"
IMAGE = random.Random(2).randbytes(20 * 1536 - 100)


class Site:
    """A sealed meter that runs release 1, with both applets on one card, and a head-end that has release 2."""

    def __init__(self, service, policy=None, folder=None, number=NUMBER, like=None, physical=17):
        self.number, self.folder, self.time = number, folder, datetime.now()
        self.authority = like.authority if like else Authority.create(service)
        self.head_end = (
            like.head_end if like else HeadEnd(self.authority, MemoryCounters(), clock=lambda: datetime.now(UTC))
        )
        self.certificate = self.authority.certify(IMAGE, "T", 2)
        name = f"sim:{folder / 'chip.card'}" if folder else "sim:"
        self.card = open_card(name, create=True)
        issue_esam(self.card, MeterKeys(number))
        self.authority.personalize(self.card, "T")
        if folder:
            self.card.close()
        self.meter = Meter.create(folder, name) if folder else Meter(self.card, clock=lambda: self.time)
        self.credentials = self.head_end.meter_credentials(number)
        self.meter.seal(
            name if folder else self.card,
            OLD,
            self.authority.certify(OLD, "T", 1),
            self.credentials,
            policy,
            physical=physical,
        )

    def update(self, link=None, image=IMAGE, certificate=None, on_step=None, **options):
        link = link or LocalLink(self.meter.dlms_session())
        return self.head_end.update(
            link, self.number, image, certificate or self.certificate, Options(**options), on_step=on_step
        )

    def eseal(self):
        self.meter._core.lose_esam()
        return ESeal(self.meter._core.card)

    def log(self):
        return self.eseal().export_log(bytes(16)).check(self.authority.certificate, bytes(16))

    def releases(self):
        """The one that runs, and the one that the eSeal holds."""
        return self.meter.display().firmware_release, self.eseal().status().installed.release
