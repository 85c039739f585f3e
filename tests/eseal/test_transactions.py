"""A change of state and its audit record are one: a power cut leaves both or neither."""

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._issuing import Issuer
from meterseal.eseal import ESeal
from meterseal.testing import SimulatedCard
from tests.cuts import assert_all_or_nothing
from tests.eseal.steps import IMAGE, NEW_IMAGE, four_commands, play
from tests.support import ok

FIVE, SIX = (5).to_bytes(4), (6).to_bytes(4)


@pytest.fixture
def card(authority):
    """Release 5 is confirmed, and release 6 is on trial."""
    authority.personalize(card := SimulatedCard(), "T")
    eseal = ESeal(card)
    eseal.update(IMAGE, authority.certify(IMAGE, "T", 5))
    eseal.confirm(IMAGE, FIVE)
    eseal.update(NEW_IMAGE, authority.certify(NEW_IMAGE, "T", 6))
    return card


def state_and_log(card):
    return ESeal(card).status(), ESeal(card).export_log(bytes(16)).summary


def test_a_confirmation(card):
    assert_all_or_nothing(card, lambda copy: lambda: ESeal(copy).confirm(NEW_IMAGE, SIX), state_and_log)


def test_a_fallback(card):
    key = ESeal(card).public_key()
    assert_all_or_nothing(card, lambda copy: lambda: ESeal(copy).boot_check(IMAGE, FIVE, key), state_and_log)


def test_an_install(card, authority):
    *steps, pso = four_commands(authority.certify(NEW_IMAGE, "T", 7).der, 7)

    def verified(copy):
        assert play(copy, steps) == [0x9000] * 3
        return lambda: ok(copy, *pso)

    assert_all_or_nothing(card, verified, state_and_log)


def test_a_new_signer(card, authority):
    root = Issuer(authority.keys.signing_key("root"), authority.certificate.subject)
    der = root.signer(ec.generate_private_key(ec.SECP256R1()).public_key(), 1)
    assert_all_or_nothing(card, lambda copy: lambda: ESeal(copy).accept_signer(der), state_and_log)
