"""Faults 1 to 9 of the threat model. Each attack works on lab chips, and fails on those for the field."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import pytest

from meterseal import MetersealError, Refused
from meterseal.dlt645 import DeviceError
from meterseal.dlt645 import security as wire
from meterseal.esam import CardIssuer, Chip, Settings, Wallet
from meterseal.esam.files import MANIFEST_GRANT, RECHARGE, USER
from meterseal.esam.layouts import FieldParameters, UserParameters
from meterseal.keys import Role
from tests.esam.steps import opened
from tests.faults.site import BOTH, CHEAP, DEAR, OK, Shim, Site, refuse, send
from tests.support import refused, status

READ_FILE_1, TARIFF_MAC, MANIFEST_MAC = b"\x00\xb0\x81", b"\x04\xb0\x83", b"\x04\xb0\x88"


def showing(card, layout=UserParameters, **changes):
    def change(command):
        if command.startswith(READ_FILE_1) and command[4] > 4:
            return replace(layout.from_file(send(card, command)[:-2]), **changes).to_file() + OK
        return None

    return Shim(card, change)


def mixing(card, other, *prefixes):
    opened(other)
    return Shim(card, lambda command: send(other, command) if command.startswith(prefixes) else None)


@BOTH
def test_fault_1_hidden_flags(field):
    site = Site(field)
    site.office.sell(site.card, 10_000, Settings(tariffs1=(1000,), ct_ratio=40, pt_ratio=1))
    site.attempt(showing(site.card, flags=0))
    assert site.billed() == (None if field else 0)
    site.attempt(site.card)
    assert site.billed() == (400 if field else 0)


@BOTH
def test_fault_1_by_leaving_the_switch_alone(field):
    (site := Site(field)).buy(settings=CHEAP)
    site.office.sell(site.card, 100, DEAR)
    assert (site.meter.insert(site.card).credited, site.billed()) == (100, 90 if field else 10)


def test_fault_1_by_spoiling_the_mac_of_the_prices():
    (site := Site(True)).buy(settings=CHEAP)
    site.office.sell(site.card, 100, DEAR)
    spoil = Shim(site.card, lambda c: send(site.card, c)[:-6] + bytes(4) + OK if c.startswith(TARIFF_MAC) else None)
    assert (site.meter.insert(spoil).credited, site.billed()) == (100, 90)
    with refused("unconfirmed"):
        site.station().read_back()
    for _ in range(5):  # which costs no more tries, and shuts nobody out
        site.meter.insert(spoil)
    assert (site.buy(), site.billed(), site.line().read_value(0x04050101)) == (10_000, 90, 9000)
    site.station().write(0x04050101, 5000)
    assert (site.billed(), site.line().read_value(0x04050102)) == (50, 9000)


def test_fault_1_with_the_manifest_of_a_voided_sale():
    (site := Site(True)).buy(settings=CHEAP)
    site.office.sell(site.card, 100)
    Chip(opened(site.card)).read_with_mac(MANIFEST_GRANT.file, 0, bytes(4), MANIFEST_GRANT.header)
    with refused("no-proof"):
        site.office.void(site.card)


@BOTH
def test_fault_2_a_lost_card_is_mixed_with_the_new(field):
    (site := Site(field)).buy(settings=CHEAP)
    lost = site.lose_card()
    site.meter.insert(site.card)
    site.office.sell(site.card, 100, DEAR)
    site.meter.press_switch()
    site.attempt(mixing(site.card, lost, TARIFF_MAC))
    site.attempt(site.card)
    assert (site.meter.display().purchase_count, site.billed()) == (2, 90 if field else 10)


@BOTH
def test_fault_2_a_lost_replacement_cannot_retire_a_newer_card(field):
    (site := Site(field)).buy(settings=CHEAP)
    site.lose_card()
    found = site.lose_card()
    site.meter.insert(site.card)
    site.attempt(found)
    with suppress(Refused):
        site.buy(7)
    assert site.meter.display().purchase_count == 1 + field


@BOTH
def test_fault_3_a_write_is_swallowed_at_the_counter(field):
    site = Site(field)
    with suppress(MetersealError):
        site.office.sell(Shim(site.card, lambda c: OK if c.startswith(b"\x04\xd6\x83") else None), 100, DEAR)
    site.attempt(site.card)
    assert site.billed() == (None if field else 0)


def test_fault_3_no_choice_of_swallowed_writes_leaves_a_card_that_signs_blank_prices():
    (site := Site(True)).buy(settings=Settings(tariffs2=(9000,)))
    swallowed = (b"\x04\xd6\x82", b"\x04\xd6\x83")
    with pytest.raises(MetersealError, match="unconfirmed"):
        site.office.sell(Shim(site.card, lambda c: OK if c.startswith(swallowed) else None), 100, DEAR)
    with refused("access"):
        Chip(opened(site.card)).read_with_mac(USER.grants[4].file, 0, bytes(4), USER.grants[4].header)


@BOTH
def test_fault_4_the_customer_number_is_zeroed_on_the_bus(field):
    (site := Site(field)).buy(settings=CHEAP)
    site.station().write_settings(DEAR)

    def zeroing(di, operator, request):
        return site.meter._port.security(di, operator, request).replace(bytes.fromhex("000000000042"), bytes(6))

    with suppress(Refused):
        site.office.deliver(site.line(security=zeroing), site.number)
    assert site.billed() == (90 if field else 10)


@BOTH
@pytest.mark.parametrize("what", ["trip", "price", "settings", "limit", "key", "recharge"])
def test_fault_5_an_acknowledgement_is_forged(field, what):
    (site := Site(field)).buy(settings=CHEAP)

    def security(di, *rest):
        return b"" if di in (wire.KEY_MASTER, wire.RECHARGE) else site.meter._port.security(di, *rest)

    def act(**shim):
        station, line = site.station(**shim), site.line(**shim)
        {
            "trip": lambda: station.control("trip"),
            "price": lambda: station.write(0x04050101, 9000),
            "settings": lambda: station.write_settings(DEAR),
            "limit": lambda: station.write(0x04001004, 5),
            "key": lambda: site.office.update_key(line, site.number, Role.FILE_WRITE, 2),
            "recharge": lambda: site.office.sell_remotely(line, site.number, 5, reference="r"),
        }[what]()

    shim = {"control": lambda *_: None, "write": lambda *_: None, "security": security}
    if not field:
        act(**shim)
        assert site.billed() == 10
        return
    with pytest.raises(Refused, match="unconfirmed"):
        act(**shim)
    act()
    assert site.billed() == {"trip": None, "price": 90, "settings": 90}.get(what, 10)


@pytest.mark.parametrize("role", [Role.MASTER, Role.FILE_WRITE, Role.REMOTE_AUTH])
def test_fault_5_a_key_change_whose_proof_was_lost_can_be_repeated(role):
    (site := Site(True)).buy(settings=CHEAP)
    proofs = iter([site.meter._port.security, refuse])

    def security(di, *rest):
        return (next(proofs) if di == wire.PROVE else site.meter._port.security)(di, *rest)

    with refused("unconfirmed"):
        site.office.update_key(site.line(security=security), site.number, role, 2)
    assert site.keys().version(role) == 1
    site.office.update_key(site.line(), site.number, role, 2)
    site.station().write(0x04050101, 9000)
    assert (site.keys().version(role), site.billed()) == (2, 90)


def test_fault_5_neither_an_old_proof_nor_a_neighbours_counts_and_nothing_follows_one():
    (site := Site(True)).buy(settings=CHEAP)
    neighbour, held, proofs = Site(True, 1002, site), [], []
    neighbour.station().control("trip")

    def proving(source):
        return lambda di, *rest: (source if di == wire.PROVE else site.meter._port.security)(di, *rest)

    def recording(*request):
        proofs.append(site.meter._port.security(*request))
        return proofs[-1]

    site.station(security=proving(recording)).control("trip")
    site.station().control("allow-close")
    for source in (lambda *_: proofs[0], neighbour.meter._port.security, site.meter._port.security):
        with refused("unconfirmed"):
            site.station(control=lambda *request: held.append(request), security=proving(source)).control("trip")
    with pytest.raises(DeviceError):
        site.meter._port.control(*held[-1])


def test_fault_5_a_read_back_names_its_file():
    (site := Site(True)).buy(settings=Settings(tariffs1=(1000,), tariffs2=(9000,)))

    def swapping(di, operator, request):
        asked = request.replace(b"\x3f\x00\x00\x03", b"\x3f\x00\x00\x04") if di == wire.READ_BACK else request
        return site.meter._port.security(di, operator, asked).replace(asked or b"none", request, 1)

    assert site.station().read_back()["tariffs1"]["prices"][0] == 1000
    with refused("unconfirmed"):
        site.station(security=swapping).read_back()


def test_fault_5_only_the_ledger_can_waive_the_proof():
    (site := Site(True)).buy(settings=CHEAP)

    def plain_firmware(di, *rest):
        return (refuse if di == wire.PROVE else site.meter._port.security)(di, *rest)

    with refused("unconfirmed") as caught:
        site.station(security=plain_firmware).control("alarm")
    assert "--no-proofs" not in str(caught.value)  # this meter has given proofs before
    site.office.set_meter(site.number, proofs=False)
    site.station(security=plain_firmware).control("trip")
    assert site.billed() is None


@BOTH
def test_fault_6_broadcasts_push_the_clock_on(field):
    (site := Site(field)).buy(settings=CHEAP)
    for _ in range(3):
        site.wait(days=1)
        site.line().broadcast_time(site.line().read_value(0x0400010C) + timedelta(minutes=5))
    with suppress(Refused):
        site.station().control("trip")
    assert site.billed() == (None if field else 10)


@BOTH
def test_fault_7_a_card_counts_wrong_macs_for_life(field):
    site = Site(field)

    def guess(times):
        Chip(opened(site.card)).challenge()
        return {status(site.card, "04D68200", Wallet(10**6, 1).build() + n.to_bytes(4)) for n in range(times)}

    assert guess(254) == {0x6988}
    site.buy(5, CHEAP)  # right MACs forgive nothing
    assert (guess(1), guess(1)) == ({0x6988}, {0x6983 if field else 0x6988})


def test_fault_7_a_power_cut_saves_no_try():
    site = Site(True)
    for writes in (0, 1):
        Chip(opened(site.card)).challenge()
        site.card.cut_power(writes)
        with suppress(MetersealError):
            assert status(site.card, "04D68200", bytes(12)) == 0x6988
        site.card.cut_power(None)
        assert Chip(opened(site.card)).guard().wrong_tries == writes


def test_fault_7_the_meter_lets_21_a_day_reach_its_esam():
    (site := Site(True)).buy(settings=CHEAP)
    site.office.sell(site.card, 5)
    stranger = Site(True, 1002, site)
    stranger.buy(), stranger.office.sell(stranger.card, 5)
    spoilt = Shim(site.card, lambda c: bytes(32) + OK if c.startswith(MANIFEST_MAC) else None)
    for _ in range(20):
        site.attempt(showing(stranger.card, meter_number="1001".zfill(12), card_type=3))
        with suppress(Refused):
            site.station().write(0x04001001, 1)  # a right MAC in between forgives nothing
        with suppress(Refused):
            site.station(write=lambda *request: site.meter._port.write(*request[:-1], bytes(4))).write(0x04001001, 2)
        site.attempt(spoilt)
    assert site.chip().guard().wrong_tries == 21
    site.wait(days=1)
    assert site.meter.insert(site.card).credited == 5


@BOTH
def test_fault_8_a_neighbours_card_passes_for_a_replacement(field):
    (site := Site(field)).buy(settings=CHEAP)
    (neighbour := Site(field, 1002, site)).buy(settings=CHEAP)
    posing = showing(neighbour.card, meter_number="1001".zfill(12), card_type=3)
    site.attempt(posing)
    with suppress(Refused):
        site.buy(7)
    assert site.meter.display().purchase_count == 1 + field


@BOTH
def test_fault_9_the_same_version_is_loaded_again(field):
    (site := Site(field)).buy(settings=CHEAP)
    site.tool(1, CardIssuer.key_restore, 1), site.tool(0, CardIssuer.preset, 0)
    with suppress(Refused):
        site.tool(0, CardIssuer.key_load, 1, 1)
    site.attempt(site.card)
    assert site.meter.display().balance == (0 if field else 10_000)


def test_fault_9_a_new_esam_needs_a_higher_version_too():
    (site := Site(True)).buy(settings=CHEAP)
    site.office.close_account(site.number)
    with refused("key-version"):
        site.office.open_account(site.number, 7, key_version=1, for_field=True)
    site.office.open_account(site.number, 7, for_field=True)
    with refused("key-version"):
        site.office.set_key_version(site.number, 1)
    site.office.set_key_version(site.number, 2), site.office.close_account(site.number)  # nothing was sold under it
    assert site.office.open_account(site.number, 7, key_version=2, for_field=True).proofs


def test_a_shim_changes_nothing_on_a_field_card():
    (site := Site(True)).buy(settings=CHEAP)
    old, new = (site.issue(1, CardIssuer.field_parameter, *each, 5) for each in ((CHEAP, 1), (DEAR, 2)))
    site.meter.press_switch()
    site.attempt(showing(new, FieldParameters, flags=0))
    site.meter.insert(new)
    site.attempt(showing(old, FieldParameters, field_card_version=3))
    assert site.billed() == 90


def test_a_replacement_keeps_the_settings_of_a_purchase_that_is_only_said_to_be_delivered():
    (site := Site(True)).buy(settings=CHEAP)
    site.office.sell(site.card, 5, DEAR)
    Chip(opened(site.card)).read_with_mac(USER["purchase"], 0, bytes(4), RECHARGE)
    site.office.vouch(site.number, count=2)
    site.lose_card()
    assert (site.meter.insert(site.card).credited, site.billed()) == (5, 90)


@pytest.mark.parametrize("proofs", [True, False])
def test_an_undelivered_purchase_cannot_undo_a_later_price(proofs):
    (site := Site(True)).buy(settings=CHEAP)
    site.office.set_meter(site.number, proofs=proofs)
    site.office.sell(site.card, 5, CHEAP)
    with refused("undelivered"):
        site.station().write(0x04050101, 9000)
    site.office.deliver(site.line(), site.number)
    site.station().write(0x04050101, 9000)
    assert (site.meter.insert(site.card).credited, site.billed()) == (0, 90)


@pytest.mark.parametrize("suite", ["aes", "sm4"])
def test_firmware_with_only_the_texts_apdus_works_with_guarded_chips(suite):
    site = Site(True, suite=suite)
    site.meter._core.state.guarded, sent = False, []
    site.esam.change = lambda command: sent.append(command[:3])
    site.office.set_meter(site.number, proofs=False)
    site.field = False
    assert (site.buy(settings=CHEAP), site.buy(5, DEAR), site.billed()) == (10_000, 5, 90)
    site.station().write(0x04050101, 5000)
    site.office.sell_remotely(site.line(), site.number, 5)
    site.lose_card(), site.meter.insert(site.card)
    site.tool(1, CardIssuer.field_parameter, CHEAP, 1, 1)
    assert (site.billed(), site.buy(5, DEAR), site.billed()) == (10, 5, 90)
    assert RECHARGE[:3] in sent
    assert not {b"\x80\xcb\x00", MANIFEST_GRANT.header[:3]} & set(sent)
