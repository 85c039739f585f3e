"""A firmware update, and three that must not happen."""

import os
from collections.abc import Iterator

from meterseal._demo.stage import Stage, Step, require
from meterseal.eseal import Authority, ESeal, FirmwareCertificate
from meterseal.keys import KeyService

METER_TYPE = "DEMO-1"
IMAGE_SIZE = 198 * 1024


def play(stage: Stage) -> Iterator[Step]:
    authority, forger = Authority.create(KeyService.in_memory()), Authority.create(KeyService.in_memory())
    card = stage.card("eSeal")
    eseal = ESeal(card)
    image, other = os.urandom(IMAGE_SIZE), os.urandom(IMAGE_SIZE)
    certificate = authority.certify(image, METER_TYPE, 9)

    def personalise() -> str:
        authority.personalize(card, METER_TYPE)
        return f"{eseal.status().life_cycle}, for meter type {METER_TYPE}"

    def install(firmware: bytes, approval: FirmwareCertificate) -> str:
        eseal.update(firmware, approval)
        require(eseal.status().installed == approval, "the eSeal holds another certificate")
        return f"accepted as release {approval.release}, with a certificate of {len(approval.der)} bytes"

    def boot() -> str:
        verdict = eseal.boot_check(image, certificate.identifier, eseal.public_key())
        require(verdict == "installed", "the image boots only as a fallback")
        eseal.confirm(image, certificate.identifier)
        return f"release {certificate.release} may boot"

    def audit() -> str:
        nonce = os.urandom(16)
        log = eseal.export_log(nonce).check(authority.certificate, nonce)
        installs, refusals = len(log.installs), sum(record.result != "ok" for record in log.events)
        require((installs, refusals) == (1, 3), f"the log shows {installs} installs and {refusals} refusals")
        return f"genuine, with {installs} install and {refusals} refusals"

    changed = bytes([other[0] ^ 1]) + other[1:]
    yield stage.step("The authority personalises the eSeal", personalise)
    yield stage.step(f"A certified image of {IMAGE_SIZE // 1024} KB", lambda: install(image, certificate))
    yield stage.step("A changed image", lambda: install(changed, authority.certify(other, METER_TYPE, 10)), "digest")
    yield stage.step("A forged certificate", lambda: install(other, forger.certify(other, METER_TYPE, 10)), "signature")
    yield stage.step("An older release", lambda: install(other, authority.certify(other, METER_TYPE, 7)), "not-newer")
    yield stage.step("The boot check", boot)
    yield stage.step("The audit log, checked offline", audit)
