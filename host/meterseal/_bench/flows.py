"""Each flow that writes to a chip: how it is set up, how it runs, and what must hold after a cut and after a retry."""

import os
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cache
from tempfile import TemporaryDirectory

from meterseal._bench.world import NUMBER, World
from meterseal._errors import Refused
from meterseal.esam import MeterKeys, Settings, issue_esam, read_chip
from meterseal.eseal import AuditReport, Authority, ESeal
from meterseal.keys import Home, Role, open_keys

OLD = Settings(tariffs1=(5000,), tariffs2=(5000,))
NEW = Settings(tariffs1=(6000,), tariffs2=(7000,), switch_time=datetime(2029, 1, 1))
EVERYTHING = Settings(**NEW.given(), alarm1=300, alarm2=0, ct_ratio=1, pt_ratio=1)


class Violation(Exception):
    pass


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise Violation(what)


class Flow:
    def __init__(self, world: World) -> None:
        self.world = world
        self.set_up()

    def set_up(self) -> None:
        pass

    def run(self) -> None:
        raise NotImplementedError

    def after_cut(self) -> None:
        pass

    def retry(self) -> None:
        self.run()

    def at_end(self) -> None:
        raise NotImplementedError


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
        _require(len(self.log().installs) == 1, "the log does not show the install")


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
        _require(release in (1, 2) and self.boot(release) == "installed", "neither firmware boots")
        _require([record.release for record in self.log().installs] == [1, 2][:release], "log and certificate differ")

    def at_end(self) -> None:
        self.after_cut()
        _require(self.boot(2) == "installed" and ESeal(self.world.card).status().confirmed, "the update did not end")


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
        _require(self.boot(1 if status.installed == self.bad else 2) == "installed", "neither firmware boots")
        signers = [record.release for record in self.log().installs if record.event == "signer"]
        _require(signers == [1, 2][: status.signer], "log and signer differ")

    def at_end(self) -> None:
        self.after_cut()
        _require(self.boot(2) == "installed", "the update did not end")
        with suppress(Refused):
            ESeal(self.world.card).update(b"\1", replace(self.bad, signer=b""))
            raise Violation("the stolen signer still installs")


class SignerPersonalisation(Personalisation):
    def set_up(self) -> None:
        self.world.authority = _two_signers()[1]

    def at_end(self) -> None:
        self.install(1)
        _require([record.event for record in self.log().installs] == ["signer", "install"], "the log is wrong")


class AuditAppend(Personalisation):
    def set_up(self) -> None:
        super().run()
        ESeal(self.world.card).append(b"a" * 80)

    def run(self) -> None:
        ESeal(self.world.card).append(b"b" * 80)

    def after_cut(self) -> None:
        _require({record.data for record in self.log().events} <= {b"a" * 80, b"b" * 80}, "half a record")

    def at_end(self) -> None:
        self.after_cut()
        _require(self.log().events[-1].data == b"b" * 80, "the record is missing")


class Opening(Flow):
    """The base of the prepayment flows."""

    def set_up(self) -> None:
        self.world.build_meter()
        self.world.office.issue_card(self.world.card, NUMBER)
        self.world.office.sell(self.world.card, 1000, OLD)

    def run(self) -> None:
        self.world.meter.insert(self.world.card)

    def after_cut(self) -> None:
        display, purchases = self.world.meter.display(), self.world.office.purchases(NUMBER)
        delivered = sum(purchase.amount for purchase in purchases[: display.purchase_count])
        _require(delivered == display.balance + display.consumed - display.overdraft, "credit was made or lost")
        files = read_chip(self.world.esam).files
        _require(all(len(set(files[name]["prices"])) == 1 for name in ("tariffs1", "tariffs2")), "half a tariff file")
        if display.supply:
            _require(self.price() in (5000, 7000), "a price is billed that is neither the old nor the new")

    def price(self) -> int:
        return int(self.world.meter.dlt645_client().read_value(0x0280000B))

    def at_end(self) -> None:
        """Every purchase is in, and both the card slot and the master still get through."""
        world = self.world
        self.after_cut()
        _require(world.meter.display().purchase_count == len(world.office.purchases(NUMBER)), "a purchase is stuck")
        world.office.sell_remotely(world.meter.dlt645_client(), NUMBER, 1000)
        world.office.issue_card(card := world.new_chip(), NUMBER, replacement=True)
        world.meter.insert(card)
        _require(world.meter.display().supply, "the supply is off")


class EsamIssue(Opening):
    def set_up(self) -> None:
        pass

    def run(self) -> None:
        issue_esam(self.world.esam, MeterKeys(NUMBER, self.world.suite))

    def after_cut(self) -> None:
        pass

    def retry(self) -> None:
        with suppress(Refused):  # the lock was written, and only its answer lost
            self.run()
        self.world.start_meter()


class Recharge(Opening):
    """With an overdraft to pay off."""

    settings = Settings()

    def set_up(self) -> None:
        self.open_account()
        self.world.office.sell(self.world.card, 700, self.settings)

    def open_account(self) -> None:
        world = self.world
        Opening.set_up(self)
        Opening.run(self)
        world.office.station(world.meter.dlt645_client(), NUMBER).write(0x04001003, 500)
        world.meter.consume(22_000)


class Sale(Recharge):
    def set_up(self) -> None:
        self.open_account()

    def run(self) -> None:
        self.world.office.sell(self.world.card, 700, EVERYTHING)

    def retry(self) -> None:
        world = self.world
        world.office.write_card(world.card) if len(world.office.purchases(NUMBER)) == 2 else self.run()
        world.meter.insert(world.card)


class Debit(Opening):
    def set_up(self) -> None:
        super().set_up()
        super().run()

    def run(self) -> None:
        self.world.meter.consume(2000)


class UserCardSettings(Recharge):
    settings = EVERYTHING

    def at_end(self) -> None:
        _require(self.price() == 7000, "the new prices did not arrive")
        super().at_end()


class FieldCardTariffs(Debit):
    def set_up(self) -> None:
        super().set_up()
        self.world.card.chip = self.world.new_chip()
        self.issue()

    def issue(self) -> None:
        self.world.issuer().field_parameter(self.world.card, NEW, 1, 1)

    def run(self) -> None:
        self.world.meter.insert(self.world.card)

    def retry(self) -> None:
        with suppress(Refused):  # the flow had ended; `at_end` says whether that is so
            self.run()

    def at_end(self) -> None:
        _require(self.price() == 7000, "the new prices did not arrive")
        super().at_end()


class KeyLoad(FieldCardTariffs):
    version = 1

    def issue(self) -> None:
        self.world.issuer().key_load(self.world.card, 1, 1)

    def at_end(self) -> None:
        versions = read_chip(self.world.esam).key_versions
        changed = [version for role, version in versions.items() if role not in (Role.REMOTE_AUTH, Role.VENDING)]
        _require(set(changed) == {self.version}, "the keys are old or mixed")
        self.world.office.set_key_version(NUMBER, self.version)
        Opening.at_end(self)


class KeyRestore(KeyLoad):
    version = 0

    def issue(self) -> None:
        super().issue()
        self.run()
        self.world.card.chip = self.world.new_chip()
        self.world.issuer(1).key_restore(self.world.card, 1)


class RemoteParameterWrite(Debit):
    def run(self) -> None:
        self.world.office.station(self.world.meter.dlt645_client(), NUMBER).write(0x04001001, 321)

    def at_end(self) -> None:
        _require(self.world.meter.dlt645_client().read_value(0x04001001) == 321, "the parameter did not arrive")
        super().at_end()


class RemoteOpening(Opening):
    def set_up(self) -> None:
        world = self.world
        world.build_meter()
        world.issuer().preset(preset := world.new_chip(), 0, OLD)
        world.meter.insert(preset)
        world.office.issue_card(world.card, NUMBER)
        world.office.sell(world.card, 1000)

    def run(self) -> None:
        self.world.office.deliver(self.world.meter.dlt645_client(), NUMBER)


class RemoteKeyUpdate(Debit):
    def run(self) -> None:
        for role in (Role.REMOTE_AUTH, Role.MASTER, Role.FILE_WRITE):  # each of which could lock the master out
            if not self.world.office.account(NUMBER).keys.version(role):
                self.world.office.update_key(self.world.meter.dlt645_client(), NUMBER, role, 1)


FLOWS: dict[str, type[Flow]] = {
    "personalisation": Personalisation,
    "certificate_install": CertificateInstall,
    "signer_personalisation": SignerPersonalisation,
    "signer_change": SignerChange,
    "audit_append": AuditAppend,
    "esam_issue": EsamIssue,
    "opening": Opening,
    "sale": Sale,
    "recharge": Recharge,
    "debit": Debit,
    "user_card_settings": UserCardSettings,
    "field_card_tariffs": FieldCardTariffs,
    "key_load": KeyLoad,
    "key_restore": KeyRestore,
    "remote_opening": RemoteOpening,
    "remote_parameter_write": RemoteParameterWrite,
    "remote_key_update": RemoteKeyUpdate,
}
