import pytest

from meterseal import CardError, MetersealError, open_card
from meterseal.card._sim import SimulatedCard
from meterseal.esam import MeterKeys, Settings, issue_esam, read_chip
from meterseal.eseal import Authority, ESeal
from meterseal.keys import KeyService
from meterseal.meter import Meter
from meterseal.vending import Office
from tests.card.pcscd import eventually, inserted, isolated, pcscd
from tests.support import meterseal


def both_stories():
    with pcscd(), inserted(SimulatedCard(), 0), inserted(SimulatedCard(t0=False), 1):
        with pytest.raises(CardError, match="several readers"):
            open_card("pcsc:")
        with open_card("pcsc:Virtual PCD 00 00") as esam, open_card("pcsc:00 01") as card:
            assert (esam.protocol, card.protocol) == ("T=0", "T=1")
            authority, office = Authority.create(KeyService.in_memory()), Office()
            authority.personalize(esam, "T")
            assert ESeal(esam).update(b"image", authority.certify(b"image", "T", 1), paper=True)
            issue_esam(esam, MeterKeys("1"))
            office.open_account("1", "2")
            office.issue_card(card, "1")
            office.sell(card, 12345, Settings(tariffs1=(5000,)))
            assert Meter(esam).insert(card).credited == 12345
            assert read_chip(card).files["write_back"]["balance"] == 12345
            with pytest.raises(CardError, match="another program"):
                open_card("pcsc:00 01")


def troubles():
    def complaint(name):
        done = meterseal("apdu", "--card", name, "0084000004")
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
        return done.stderr

    assert "service is not running" in complaint("pcsc:")
    chip = SimulatedCard()
    issue_esam(chip, MeterKeys("1"))
    with pcscd():
        assert "no card in Virtual PCD" in complaint("pcsc:")
        assert "no reader is called 'Omnikey'; there is: Virtual PCD" in complaint("pcsc:Omnikey")
        with inserted(chip):
            card = open_card("pcsc:")
            serial = read_chip(card).serial
        with pytest.raises(CardError):
            read_chip(card)
    with pcscd(), inserted(chip):  # the service was restarted, and the same object connects again
        assert eventually(lambda: read_chip(card), [MetersealError]).serial == serial


@pytest.mark.parametrize("scenario", [both_stories, troubles])
def test_through_pcscd(scenario):
    isolated(scenario)
