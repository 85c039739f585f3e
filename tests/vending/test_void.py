import itertools
import shutil

import pytest

from meterseal import CardError, MetersealError, link, open_card
from meterseal.card import exchange
from meterseal.dlt645 import Client
from meterseal.esam import Chip, Settings
from meterseal.esam.files import RECHARGE, USER
from meterseal.keys import open_keys
from meterseal.meter import Meter
from meterseal.vending import Office
from tests.meter.site import NUMBER, Site
from tests.support import SAMPLES, Wire, refused


@pytest.fixture
def site(service):
    (site := Site(service)).buy(100)
    return site


def money(office):
    return [(entry.kind, entry.count, entry.paid) for entry in office.entries()]


def test_a_sale_above_a_limit_that_the_office_did_not_know_is_voided_and_its_count_is_used_again(site):
    site.station().write(0x04001004, 1000)
    with refused("hoarding"):
        site.office.sell(site.card, 1001)
    site.office.set_hoarding_limit(NUMBER, 0)
    site.office.sell(site.card, 5000)
    with refused("hoarding"):
        site.meter.insert(site.card)
    assert site.office.void(site.card).proof == "card"
    assert (site.meter.insert(site.card).credited, site.buy(50).credited) == (0, 50)
    assert sorted(money(site.office)) == [("sale", 1, 100), ("sale", 2, 50), ("sale", 2, 5000), ("void", 2, -5000)]
    totals = site.office.totals()
    assert (totals.sales, totals.paid, totals.voids, totals.refunded, totals.net) == (3, 5150, 1, 5000, 150)


@pytest.mark.parametrize("reply_lost", [False, True])
def test_no_purchase_that_the_meter_took_is_voided_wherever_the_card_was_pulled(site, reply_lost):
    outcomes = set()
    for cut in range(10):
        site.office.sell(site.card, 7)
        before = site.meter.display().balance
        with pytest.raises(CardError):
            site.meter.insert(Wire(site.card, cut_at=cut, reply_lost=reply_lost))
        try:
            site.office.void(site.card)
            outcomes.add("void")
        except MetersealError as refusal:
            outcomes.add(refusal.reason)
            before += 7
        site.meter.insert(site.card)
        assert site.meter.display().balance == before
    assert {"void", "no-proof"} <= outcomes


def test_a_void_that_is_cut_anywhere_refunds_or_leaves_the_sale_whole(site):
    for cut in itertools.count():
        site.office.sell(site.card, 7)
        before = site.meter.display().balance
        try:
            site.office.void(Wire(site.card, cut_at=cut, reply_lost=True))
            break
        except CardError:
            site.office.write_card(site.card)
            site.meter.insert(site.card)
            assert site.meter.display().balance == before + 7
    assert (cut > 10, site.buy(1).credited, site.meter.display().balance) == (True, 1, before + 1)


class Shim(Wire):
    def __init__(self, card, change):
        super().__init__(card)
        self.change, self.protocol = change, "T=1"

    def transmit(self, command):
        return self.change(command, self.send)

    def send(self, command):
        reply = exchange(self.card, command)
        return reply.data + reply.status.to_bytes(2)


def take_the_mac(card):
    Chip(card).read_with_mac(USER["purchase"], 0, bytes(4), RECHARGE)


def test_a_shim_at_the_counter_gets_no_refund(site):
    site.office.sell(site.card, 500)
    recorded = {}

    def swallow(command, send):
        return b"\x90\x00" if command.startswith(b"\x04\xd6\x82") else send(command)

    def take_it_late(command, send):
        if command.startswith(b"\x04\xd6\x82"):
            take_the_mac(site.card)
        return send(command)

    def replay(command, send):
        return recorded.setdefault(command[:4], send(command)) if command[1] == 0xCB else send(command)

    for change, reason in ((swallow, "no-proof"), (replay, "mac"), (take_it_late, "no-proof")):
        with refused(reason):
            site.office.void(Shim(site.card, change))
        site.office.write_card(site.card)
    assert site.office.totals().voids == 0


def test_what_has_other_ways_to_the_meter_needs_a_yes(site):
    site.office.sell(site.card, 5, reference="a")
    for whose in (NUMBER, site.card, other := site.replacement()):
        with refused("no-proof"):
            site.office.void(whose)
    assert site.office.void(other, without_proof=True).proof == "none"
    assert (site.office.void(other, reference="a").repeated, site.office.totals().voids_without_proof) == (True, 1)
    with refused("voided"):
        site.office.sell(other, 5, reference="a")
    with refused("delivered"):
        site.office.void(other, without_proof=True)


def test_a_remote_sale_is_voided_only_if_it_was_never_sent(site):
    proofs = set()
    for lose in range(1, 12):
        session, sent = site.meter.dlt645_session(), itertools.count(1)
        line = link.LocalLink(lambda data, s=session, n=sent, lose=lose: b"" if next(n) >= lose else s(data))
        with pytest.raises(MetersealError, match=r"nothing was sold|is sold but") as failure:
            site.office.sell_remotely(Client(line, NUMBER), NUMBER, 5)
        if "is sold" in str(failure.value):
            proofs.add(site.office.void(NUMBER, without_proof=True).proof)
    assert (proofs, site.meter.display().balance) == ({"unsent", "none"}, 100)


def test_a_card_of_the_first_release_needs_a_yes(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES / "1", tmp_path / "1"))
    with Meter.open("meter") as meter, open_card("sim:user.card") as card, Office(open_keys("home"), "home") as office:
        with refused("no-proof"):
            office.void(card)
        assert office.void(card, without_proof=True).purchase.amount == 5000
        office.sell(card, 3)
        assert meter.insert(card).credited == 3


def test_a_reference_finishes_its_own_sale_and_no_other(site):
    with pytest.raises(CardError, match="is sold but"):
        site.office.sell(Wire(site.card, cut_at=14), 5, Settings(tariffs1=(1,)), reference="till 1")
    for credited in (5, 0):
        assert site.office.sell(site.card, 5, reference="till 1").repeated
        assert site.meter.insert(site.card).credited == credited
    assert site.office.sell_remotely(site.client, NUMBER, 5, reference="till 1").count == 2
    with refused("reference"):
        site.office.sell(site.card, 6, reference="till 1")
    for bad in ("", " ", "a\nb", "x" * 65):
        with pytest.raises(MetersealError, match=r"a reference has.*nothing was sold"):
            site.office.sell(site.card, 5, reference=bad)
    assert site.meter.display().balance == 105
