"""Fault 16: someone on the line between a meter and its eSeal swallows CONFIRM, or sends one of his own."""

import pytest

from meterseal import Card, CardError, open_card
from meterseal.card import exchange
from meterseal.eseal import ESeal
from meterseal.meter._boot import CRASH_MARK
from tests.headend import site as sites
from tests.headend.site import OLD
from tests.support import refused

CONFIRM, SIGN_LOG, GET_EVENT, OK = (bytes.fromhex(each) for each in ("80440000", "80880000", "80CA05", "9000"))
NEW, ONE, TWO = b"release 2", (1).to_bytes(4), (2).to_bytes(4)


class Line(Card):
    """`shim` answers a command in the card's place, or returns None. Applet 1.0 refuses a CONFIRM with a nonce."""

    def __init__(self, card, receipts):
        self.card, self.receipts, self.shim, self.last = card, receipts, lambda command: None, {}

    def reset(self):
        return self.card.reset()

    def transmit(self, command):
        if (forged := self.shim(command)) is not None:
            return forged
        if command.startswith(CONFIRM) and command[4:5] == b"\x34" and not self.receipts:
            return b"\x67\x00"
        reply = exchange(self.card, command)
        self.last[command[:4]] = reply.data + reply.status.to_bytes(2)
        return self.last[command[:4]]


@pytest.fixture(params=[True, False], ids=["receipts", "log"])
def site(request, service, monkeypatch):
    monkeypatch.setattr(sites, "open_card", lambda name, create: Line(open_card(name), request.param))
    return sites.Site(service)


with_receipts = pytest.mark.parametrize("site", [True], indirect=True)
without_receipts = pytest.mark.parametrize("site", [False], indirect=True)


def update(site, image=NEW, release=2, **options):
    return site.update(None, image, site.authority.certify(image, "T", release), **options)


def answer(site, header, reply):
    site.card.shim = lambda command: reply if command.startswith(header) else None


def remove_shim(site):
    site.card.shim = lambda command: None


def restart(site):
    site.meter._firmware.updater.boot()
    return site.meter.display().firmware_release


def require_old_is_retired(site):
    with refused("digest"):
        site.eseal().boot_check(OLD, ONE, site.eseal().public_key())


@pytest.mark.parametrize("reply", ["9000", "6700", "9508", "recorded"])
def test_fault_16_a_swallowed_confirm_is_never_reported_done(site, reply):
    answer(site, CONFIRM, site.card.last[CONFIRM] if reply == "recorded" else bytes.fromhex(reply))
    for _ in range(2):  # the second finds the new image running
        with refused("unconfirmed"):
            update(site)
        assert (restart(site), site.eseal().status().confirmed) == (2, False)
    remove_shim(site)
    update(site)
    require_old_is_retired(site)


def test_fault_16_the_next_start_confirms_and_only_then_is_the_update_done(site):
    answer(site, CONFIRM, OK)
    with refused("unconfirmed"):
        update(site)
    remove_shim(site)
    restart(site)
    assert update(site).already_installed
    require_old_is_retired(site)


def test_fault_16_a_confirm_that_gets_no_answer_does_not_stop_the_boot(site):
    update(site)

    def silent(command):
        if command.startswith(CONFIRM):
            raise CardError("no reply")

    site.card.shim = silent
    assert restart(site) == 2


def test_fault_16_an_unconfirmed_firmware_is_confirmed_before_its_fallback_is_erased(site):
    answer(site, CONFIRM, OK)
    with refused("unconfirmed"):
        update(site)
    remove_shim(site)
    with refused("no-start"):
        update(site, CRASH_MARK, 3)
    assert restart(site) == 2


@with_receipts
def test_fault_16_the_line_cannot_pass_the_eseal_off_as_applet_1_0(site):
    site.card.receipts = False
    with refused("unconfirmed"):
        update(site)


@with_receipts
def test_fault_16_a_receipt_is_good_for_one_nonce_and_one_card(site, service):
    eseal, key = site.eseal(), site.eseal().public_key()
    with refused("unconfirmed"):
        eseal.confirm(OLD, ONE, sites.Site(service, like=site).eseal().public_key())
    eseal.confirm(OLD, ONE, key)
    answer(site, CONFIRM, site.card.last[CONFIRM])
    with refused("unconfirmed"):
        eseal.confirm(OLD, ONE, key)


@with_receipts
def test_fault_16_only_the_installed_firmware_gets_a_receipt_and_a_second_writes_nothing(site):
    eseal, key, chip = site.eseal(), site.eseal().public_key(), site.card.card
    before = chip._java.writes()
    eseal.confirm(OLD, ONE, key)
    assert chip._java.writes() == before
    eseal.update(NEW, site.authority.certify(NEW, "T", 2))
    with refused("digest"):
        eseal.confirm(OLD, ONE, key)


@without_receipts
def test_fault_16_no_old_refused_or_changed_record_passes_for_a_confirm(site):
    eseal, key = site.eseal(), site.eseal().public_key()
    assert (eseal.has_logged_confirm(ONE, key), eseal.has_logged_confirm(TWO, key)) == (True, False)
    recorded, certificate = dict(site.card.last), site.authority.certify(NEW, "T", 2, identifier=ONE)
    eseal.update(NEW, certificate)
    with refused("digest"):
        eseal.confirm(OLD, ONE)
    assert not eseal.has_logged_confirm(ONE, key)
    answer(site, SIGN_LOG, recorded[SIGN_LOG])
    assert not eseal.has_logged_confirm(ONE, key)
    answer(site, GET_EVENT, bytes(32) + b"\x07\x00" + OK + bytes(8) + certificate.serial.to_bytes(8) + bytes(72) + OK)
    with refused("audit"):
        eseal.has_logged_confirm(ONE, key)


@without_receipts
def test_fault_16_a_proof_outlasts_its_record_in_the_log(site):
    update(site)
    for _ in range(4):
        site.card.reset()
        while site.eseal().append(b"noise"):
            pass
    assert not site.eseal().has_logged_confirm(TWO, site.eseal().public_key())
    restart(site)
    assert update(site).already_installed
    update(site, paper=True)


def test_fault_16_a_meter_that_a_stranger_has_moved_on_comes_back_by_a_proved_update(site):
    stranger = ESeal(site.card.card)
    stranger.update(NEW, site.authority.certify(NEW, "T", 2))
    assert restart(site) == 1
    stranger.confirm(NEW, TWO)
    assert restart(site) is None
    site.card.shim = lambda command: OK if command.startswith((CONFIRM, SIGN_LOG)) else None
    with refused("unconfirmed"):
        update(site)
    remove_shim(site)
    update(site)
    assert restart(site) == 2
