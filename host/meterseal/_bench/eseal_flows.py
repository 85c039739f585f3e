"""The flows that write to an eSeal."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import cache
from tempfile import TemporaryDirectory

from meterseal._bench.flow import Flow, Violation, require
from meterseal._errors import Refused
from meterseal.eseal import AuditReport, Authority, ESeal
from meterseal.keys import Home, open_keys


class Personalisation(Flow):
    def run(self) -> None:
        self.world.authority.personalize(self.world.card, "T")

    def log(self) -> AuditReport:
        nonce = os.urandom(16)
        return ESeal(self.world.card).export_log(nonce).check(self.world.authority.certificate, nonce)

    def install(self, release: int) -> None:
        ESeal(self.world.card).update(bytes([release]), self.world.authority.certify(bytes([release]), "T", release))

    def boot(self, release: int) -> str:
        eseal = ESeal(self.world.card)
        return eseal.boot_check(bytes([release]), release.to_bytes(4), eseal.public_key())

    def at_end(self) -> None:
        self.install(1)
        require(len(self.log().installs) == 1, "the log does not show the install")


class CertificateInstall(Personalisation):
    def set_up(self) -> None:
        super().run()
        self.install(1)
        ESeal(self.world.card).confirm(b"\1", (1).to_bytes(4))

    def run(self) -> None:
        self.install(2)
        ESeal(self.world.card).confirm(b"\2", (2).to_bytes(4))

    def after_cut(self) -> None:
        installed = ESeal(self.world.card).status().installed
        release = installed.release if installed else 0
        require(release in (1, 2) and self.boot(release) == "installed", "neither firmware boots")
        log = self.log()
        require([record.release for record in log.installs] == [1, 2][:release], "log and certificate differ")
        confirmed = [record.release for record in log.events if record.event == "confirm"]
        require((release in confirmed) == ESeal(self.world.card).status().confirmed, "log and confirmation differ")

    def at_end(self) -> None:
        self.after_cut()
        require(self.boot(2) == "installed" and ESeal(self.world.card).status().confirmed, "the update did not end")


class BootFallback(CertificateInstall):
    """Release 2 is installed and never starts."""

    def set_up(self) -> None:
        super().set_up()
        self.install(2)

    def run(self) -> None:
        require(self.boot(1) == "fallback", "the confirmed firmware does not boot as the fallback")

    def fallbacks(self) -> int:
        return sum(record.event == "fallback" for record in self.log().events)

    def after_cut(self) -> None:
        require(self.fallbacks() == ESeal(self.world.card).status().fell_back, "log and fallback differ")

    def at_end(self) -> None:
        self.after_cut()
        require(self.fallbacks() == 1, "the log does not show the fallback")
        self.install(3)
        require((self.boot(1), self.boot(3)) == ("fallback", "installed"), "the next release does not install")


@cache
def _two_signers() -> list[Authority]:
    with TemporaryDirectory() as folder:
        home = Home.create(folder, "authority")
        stolen = open_keys(folder)
        home.new_signer()
        return [Authority(keys, home.certificate) for keys in (stolen, home.keys)]


class SignerChange(Personalisation):
    """A stolen signer has run the release counter up, and the next update brings its successor."""

    def set_up(self) -> None:
        stolen, self.world.authority = _two_signers()
        stolen.personalize(self.world.card, "T")
        self.bad = stolen.certify(b"\1", "T", 0xFFFFFFFF, identifier=(1).to_bytes(4))
        ESeal(self.world.card).update(b"\1", self.bad)
        ESeal(self.world.card).confirm(b"\1", self.bad.identifier)

    def run(self) -> None:
        self.install(2)

    def after_cut(self) -> None:
        status = ESeal(self.world.card).status()
        require(self.boot(1 if status.installed == self.bad else 2) == "installed", "neither firmware boots")
        signers = [record.release for record in self.log().installs if record.event == "signer"]
        require(signers == [1, 2][: status.signer], "log and signer differ")

    def at_end(self) -> None:
        self.after_cut()
        require(self.boot(2) == "installed", "the update did not end")
        with suppress(Refused):
            ESeal(self.world.card).update(b"\1", replace(self.bad, signer=b""))
            raise Violation("the stolen signer still installs")


class SignerPersonalisation(Personalisation):
    def set_up(self) -> None:
        self.world.authority = _two_signers()[1]

    def at_end(self) -> None:
        self.install(1)
        require([record.event for record in self.log().installs] == ["signer", "install"], "the log is wrong")


class AuditAppend(Personalisation):
    def set_up(self) -> None:
        super().run()
        ESeal(self.world.card).append(b"a" * 80)

    def run(self) -> None:
        ESeal(self.world.card).append(b"b" * 80)

    def after_cut(self) -> None:
        require({record.data for record in self.log().events} <= {b"a" * 80, b"b" * 80}, "half a record")

    def at_end(self) -> None:
        self.after_cut()
        require(self.log().events[-1].data == b"b" * 80, "the record is missing")


ESEAL_FLOWS: dict[str, type[Flow]] = {
    "personalisation": Personalisation,
    "certificate_install": CertificateInstall,
    "boot_fallback": BootFallback,
    "signer_personalisation": SignerPersonalisation,
    "signer_change": SignerChange,
    "audit_append": AuditAppend,
}
