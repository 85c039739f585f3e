import itertools
import sqlite3
from contextlib import closing

import pytest

from meterseal import CardError, InputError, Refused, open_card
from meterseal.esam import Settings, UserCardType
from meterseal.keys import KeyService
from meterseal.vending import Office
from tests.meter.site import NUMBER, Site
from tests.support import Wire, refused


@pytest.mark.parametrize("reply_lost", [False, True])
def test_a_sale_cut_anywhere_is_sold_at_most_once_and_can_be_written_again(service, reply_lost):
    site = Site(service)
    site.buy(1)
    for cut in itertools.count():
        before = site.office.account(NUMBER).purchase_count
        try:
            site.office.sell(Wire(site.card, cut_at=cut, reply_lost=reply_lost), 100, Settings(tariffs1=(cut,)))
            break
        except CardError as error:
            advice = str(error)
        if site.office.account(NUMBER).purchase_count > before:
            assert "do not sell it again" in advice
            with refused("undelivered"):
                site.office.sell(site.card, 100)
            site.office.write_card(site.card)
        site.meter.insert(site.card)
        assert site.meter.display().balance == sum(purchase.amount for purchase in site.office.purchases(NUMBER))
    assert site.meter.display().balance > 500


def test_a_lost_opening_card_that_was_already_used(service):
    site = Site(service)
    site.buy(100)
    card = site.replacement()  # the office never saw the write-back, so it makes another opening card
    with refused("card-type"):
        site.meter.insert(card)
    site.office.write_card(card, type=UserCardType.REPLACEMENT)
    assert (site.meter.insert(card).credited, site.buy(5, card=card).credited) == (0, 5)


def test_refusals_record_nothing(service):
    site = Site(service)
    for amount in (-1, 10**8, 1.5):
        with pytest.raises(InputError, match="whole number of fen"):
            site.office.sell(site.card, amount)
    for reason, action in {
        "account-exists": lambda: site.office.open_account("1001", "7"),
        "no-account": lambda: site.office.issue_card(open_card("sim:"), "5"),
        "card-exists": lambda: site.office.issue_card(open_card("sim:"), NUMBER),
        "already-issued": lambda: site.office.issue_card(site.esam, NUMBER, replacement=True),
        "unknown-card": lambda: site.office.sell(Site(service).card, 1),
        "card-type": lambda: site.office.sell(site.esam, 1),
        "unsold": lambda: site.office.write_card(site.card),
    }.items():
        with refused(reason):
            action()
    assert (site.office.purchases(NUMBER), site.buy(1).credited) == ([], 1)


def test_a_wrong_key_store_sells_nothing(service, tmp_path):
    card = open_card("sim:")
    with Office(service, tmp_path) as office:
        office.open_account("1", "1", key_version=1)
        office.issue_card(card, "1")
    with Office(KeyService.in_memory(), tmp_path) as office:
        with pytest.raises(Refused, match="other keys"):
            office.sell(card, 100)
        assert office.purchases("1") == []


def test_a_ledger_that_is_damaged_foreign_or_newer_is_left_alone(tmp_path):
    path = tmp_path / "ledger.sqlite"
    for words, statement in (("upgrade", "PRAGMA user_version = 99"), ("no meterseal", "PRAGMA application_id = 1")):
        path.unlink(missing_ok=True)
        Office(home=tmp_path).close()
        with closing(sqlite3.connect(path)) as db:
            db.execute(statement)
        with pytest.raises(InputError, match=words):
            Office(home=tmp_path)
    path.write_bytes(b"rubbish" * 1000)
    with pytest.raises(InputError, match="damaged"):
        Office(home=tmp_path)
    assert path.read_bytes() == b"rubbish" * 1000
