"""Answers and certificates that are nearly right, and a signature check that a glitch lets pass."""

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._issuing import SIGNING, Issuer, common_name
from meterseal._x509 import point
from meterseal.eseal import ESeal
from tests.eseal.steps import IMAGE, NEW_IMAGE, four_commands, play
from tests.support import Wire, refused

FIVE = (5).to_bytes(4)


def new_key():
    return ec.generate_private_key(ec.SECP256R1())


@pytest.fixture
def root(authority):
    return Issuer(authority.keys.signing_key("root"), authority.certificate.subject)


class Recording(Wire):
    """Once it has a recording, it plays that to the meter in place of the card's replies."""

    replies = None

    def transmit(self, command):
        return super().transmit(command) if self.replies is None else self.replies.pop(0)


def test_a_recorded_answer_does_not_pass_the_next_boot_check(card, eseal):
    key, wire = eseal.public_key(), Recording(card)
    assert ESeal(wire).boot_check(IMAGE, FIVE, key) == "installed"
    wire.replies = [reply for _, _, reply in wire.log]
    with refused("wrong-card"):
        ESeal(wire).boot_check(IMAGE, FIVE, key)


def test_one_glitch_installs_no_firmware(card, eseal, authority):
    der = authority.certify(NEW_IMAGE, "T", 6).der
    forged = der[:-1] + bytes([der[-1] ^ 1])
    card._java.glitchSignatureCheck()
    assert play(card, four_commands(forged, 6)) == [0x9000, 0x9000, 0x9000, 0x9503]
    assert eseal.status().installed.release == 5


def test_one_glitch_puts_no_signer_in_force(card, eseal, root):
    forger, key = Issuer(new_key(), root.name), new_key().public_key()
    card._java.glitchSignatureCheck()
    with refused("revoked"):  # which shows that the glitch gets a forgery past the first check
        eseal.accept_signer(forger.signer(key, 0))
    card._java.glitchSignatureCheck()
    with refused("signature"):
        eseal.accept_signer(forger.signer(key, 1))
    assert eseal.status().signer == 0


def test_a_forged_copy_of_the_signer_in_force_is_no_success(eseal, root):
    key = new_key().public_key()
    assert eseal.accept_signer(root.signer(key, 1))
    with refused("signature"):
        eseal.accept_signer(Issuer(new_key(), root.name).signer(key, 1))


def test_the_root_is_not_the_signer_of_generation_0(eseal, root, authority):
    with refused("revoked"):
        eseal.accept_signer(root.signer(authority.certificate.public_key(), 0))


def test_the_right_image_under_another_identifier_neither_boots_nor_confirms(eseal):
    with refused("digest"):
        eseal.boot_check(IMAGE, b"else", eseal.public_key())
    with refused("digest"):
        eseal.confirm(IMAGE, b"else")


def test_an_older_release_of_the_installed_image_is_not_already_installed(eseal, authority):
    with refused("not-newer"):
        eseal.update(IMAGE, authority.certify(IMAGE, "T", 4, identifier=FIVE))


def test_a_wrong_image_is_logged_when_ordinary_traffic_has_reached_its_cap(eseal, authority):
    for _ in range(40):
        eseal.append(b"noise")
    with refused("digest"):
        eseal.update(IMAGE, authority.certify(NEW_IMAGE, "T", 6))
    assert eseal.export_log(bytes(16)).check(authority.certificate, bytes(16)).events[-1].result == "digest"


def test_a_card_takes_no_certificate_for_another_cards_key(new_card, authority, root):
    eseal = ESeal(new_card())
    eseal._put_keys((1).to_bytes(32), point(authority.certificate.public_key()))
    with refused("bad-key"):
        eseal._put_own_certificate(root.sign(common_name("T"), new_key().public_key(), SIGNING))
    assert eseal.status().life_cycle == "keyed"
