"""A firmware update over DLMS, and those that must not happen. Each party has a home of its own."""

import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from meterseal._demo.stage import METER, METER_FACT, Stage, Step, require
from meterseal._recorder import facts, tap_card
from meterseal._report.page import protection
from meterseal.dlms import MemoryCounters, Security
from meterseal.esam import MeterKeys, issue_esam
from meterseal.eseal import Authority, ESeal, FirmwareCertificate
from meterseal.headend import HeadEnd
from meterseal.keys import Home, KeyService, open_keys
from meterseal.meter import Meter

METER_TYPE = "DEMO-1"
IMAGE_SIZE = 198 * 1024
DLMS_FACTS = {"DLMS": protection(Security()), "DLMS keys": "made for this run, not public test keys"}


def play(stage: Stage) -> Iterator[Step]:
    facts().update(METER_FACT | DLMS_FACTS)
    with TemporaryDirectory() as name:
        folder = Path(name)
        approval = Home.create(folder / "authority", "authority")
        approval.export_factory(folder / "factory", meter_types=[METER_TYPE])
        stage.keys = (own := Home.create(folder / "utility", "utility", trust=approval.folder / "authority.pem")).keys
        own.export_head_end(folder / "worker")
        homes = (folder / party for party in ("authority", "factory", "utility", "worker"))
        yield from _play(stage, *(Authority.open(open_keys(home), home) for home in homes))


def _play(
    stage: Stage, authority: Authority, factory: Authority, utility: Authority, worker: Authority
) -> Iterator[Step]:
    forger = Authority.create(KeyService.in_memory())
    head_end, card, esam = HeadEnd(worker, MemoryCounters()), stage.card("eSeal"), stage.card("ESAM", traced=False)
    issue_esam(esam, MeterKeys(METER))
    meter = Meter(esam)
    image, other = os.urandom(IMAGE_SIZE), os.urandom(IMAGE_SIZE)
    older = authority.certify(other, METER_TYPE, 7)

    def build() -> str:
        factory.personalize(card, METER_TYPE)
        first = authority.certify(b"factory firmware", METER_TYPE, 8)
        credentials = HeadEnd(utility, MemoryCounters()).meter_credentials(METER)
        meter.seal(tap_card(card, "chip"), b"factory firmware", first, credentials)
        return (
            f"by a factory, as type {METER_TYPE}; the utility seals it, with release {meter.display().firmware_release}"
        )

    def send(firmware: bytes, certificate: FirmwareCertificate) -> str:
        result = head_end.update(meter, METER, firmware, certificate)
        require(ESeal(card).status().installed == certificate, "the eSeal holds another certificate")
        running = meter.display().firmware_release
        require(running == certificate.release, f"the meter runs release {running}")
        return f"accepted: {result.blocks_sent} blocks, signed and ciphered; the meter booted release {running}"

    def audit() -> str:
        nonce = os.urandom(16)
        log = ESeal(card).export_log(nonce).check(authority.certificate, nonce)
        installs = sum(record.event == "install" for record in log.installs)
        refusals = sum(record.result != "ok" for record in log.events)
        require((installs, refusals) == (2, 3), f"the log shows {installs} installs and {refusals} refusals")
        return f"genuine, with {installs} installs and {refusals} refusals"

    changed, title = bytes([other[0] ^ 1]) + other[1:], f"A certified image of {IMAGE_SIZE // 1024} KB, over DLMS"
    yield (built := stage.step("A meter is built with its eSeal", build))
    if built.ok:
        yield stage.step(title, lambda: send(image, authority.certify(image, METER_TYPE, 9)))
        yield stage.step("A changed image", lambda: send(changed, authority.certify(other, METER_TYPE, 10)), "digest")
        yield stage.step(
            "A forged certificate", lambda: send(other, forger.certify(other, METER_TYPE, 10)), "signature"
        )
        yield stage.step("An older release", lambda: send(other, older), "not-newer")
        yield stage.step(
            "The utility certifies by itself", lambda: send(other, utility.certify(other, METER_TYPE, 11)), "wrong-home"
        )
        yield stage.step("The audit log, checked offline", audit)
