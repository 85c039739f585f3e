"""The root, its signers and its factories, as the applet sees them."""

from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._issuing import SIGNING, Delegation, Issuer, common_name, organisation, serial_of
from meterseal._x509 import load_x509
from meterseal.eseal import Authority, ESeal, make_bundle, split_bundle
from meterseal.keys import Home, KeyService, open_keys
from tests.eseal.steps import IMAGE, NEW_IMAGE, four_commands, hash_data, pieces, play
from tests.support import program, refused, run, status


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return Home.create(tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="module")
def generations(home):
    """The authority when the root signed, and with signers 1, 2 and 3."""
    found = []
    for _ in range(4):
        found.append(Authority(open_keys(home.folder), home.certificate))
        home.new_signer()
    return found


@pytest.fixture(scope="module")
def authority(generations):
    return generations[0]


@pytest.fixture
def root(authority):
    return Issuer(authority.keys.signing_key("root"), authority.certificate.subject)


def new_key():
    return ec.generate_private_key(ec.SECP256R1())


def installs(eseal, authority):
    log = eseal.export_log(bytes(16)).check(authority.certificate, bytes(16))
    return [(record.event, record.release) for record in log.installs]


def test_a_new_signer_revokes_a_stolen_one_and_repairs_the_counter(eseal, generations):
    by_root, stolen, honest, _ = generations
    assert eseal.update(b"bad", stolen.certify(b"bad", "T", 0xFFFFFFFF))
    with refused("not-newer"):
        eseal.update(NEW_IMAGE, stolen.certify(NEW_IMAGE, "T", 6))
    assert eseal.update(NEW_IMAGE, honest.certify(NEW_IMAGE, "T", 6))
    again = stolen.certify(b"bad", "T", 7)
    for reason, certificate in (("revoked", again), ("signature", replace(again, signer=b""))):
        with refused(reason):
            eseal.update(b"bad", certificate)
    with refused("signature"):
        eseal.update(b"old", by_root.certify(b"old", "T", 8))
    with refused("not-newer"):  # the counter counts again
        eseal.update(IMAGE, honest.certify(IMAGE, "T", 5))
    assert eseal.status().signer == 2
    assert installs(eseal, honest)[1:] == [("signer", 1), ("install", 0xFFFFFFFF), ("signer", 2), ("install", 6)]


def test_the_papers_commands_are_enough(card, eseal, generations):
    for generation, release in ((1, 3), (3, 2)):
        certificate = generations[generation].certify(NEW_IMAGE, "T", release)
        assert play(card, four_commands(certificate.signer, 0, repeat=True)[:2]) == [0x9000] * 2
        assert status(card, "00200001", hash_data(release)) == 0x6985  # a signer's certificate approves no image
        assert eseal.boot_check(
            *((IMAGE, (5).to_bytes(4)) if generation == 1 else (NEW_IMAGE, (3).to_bytes(4))), eseal.public_key()
        )
        assert play(card, four_commands(certificate.der, release, repeat=True)) == [0x9000] * 4
        assert play(card, four_commands(certificate.signer, 0)[:2]) == [0x9000, 0x9510]


def test_the_signer_in_force_restarts_nothing(eseal, generations):
    old, new = (generations[1].certify(image, "T", release) for image, release in ((IMAGE, 1), (NEW_IMAGE, 2)))
    eseal.update(NEW_IMAGE, new)
    assert (eseal.accept_signer(new.signer), eseal.update(NEW_IMAGE, new)) == (False, False)
    with refused("not-newer"):
        eseal.update(IMAGE, old)


def test_only_the_root_makes_signers(eseal, generations, root):
    key, signer = new_key().public_key(), generations[2].keys
    eseal.accept_signer(signer.certificate("signer"))
    by_signer = Issuer(signer.signing_key("signer"), root.name)
    for reason, der in (
        ("signature", by_signer.signer(key, 9)),
        ("signature", Issuer(new_key(), root.name).signer(key, 9)),
        ("no-signer", root.delegate("T", key, Delegation("CARD", 9))),
        ("revoked", root.signer(key, 2)),
        ("revoked", root.signer(signer.signing_key("signer").public_key(), 1)),
        ("malformed", root.sign(common_name("T"), key, SIGNING)),
        ("malformed", root.sign(organisation("T"), key, SIGNING)),
    ):
        with refused(reason):
            eseal.accept_signer(der)
    assert eseal.status().signer == 2
    assert eseal.accept_signer(root.signer(key, 0x80000000))
    with refused("revoked"):  # generations are unsigned
        eseal.accept_signer(root.signer(key, 0x7FFFFFFF))


def test_generation_0_is_no_signer(eseal, root):
    with refused("revoked"):
        eseal.accept_signer(root.signer(new_key().public_key(), 0))


def test_no_changed_bit_of_a_signers_certificate_is_taken(card, eseal, generations):
    der = generations[1].keys.certificate("signer")
    for at in range(len(der)):
        changed = der[:at] + bytes([der[at] ^ 1 << at % 8]) + der[at + 1 :]
        eseal._select()
        assert {pieces(card, "00DA011A", changed), status(card, "002A0000")} - {0x9000, 0x6F00}
    assert eseal.status().signer == 0


@pytest.fixture
def keyed(new_card, authority):
    eseal = ESeal(new_card())
    scalar = authority.keys.meter_type_key("T").private_numbers().private_value.to_bytes(32)
    from meterseal._x509 import point

    eseal._put_keys(scalar, point(authority.certificate.public_key()))
    return eseal


def certify_card(eseal, key, issuer_name="T", meter_type="T", serial=None):
    own = eseal.public_key()
    return Issuer(key, organisation(issuer_name)).sign(
        common_name(meter_type), own, SIGNING, serial=serial or serial_of(own)
    )


def test_a_cards_issuer_must_come_from_the_root(keyed, root):
    key = new_key()
    genuine = root.delegate("T", key.public_key(), Delegation("CARD"))
    forged = Issuer(key, root.name).delegate("T", key.public_key(), Delegation("CARD"))
    for reason, own, issuer in (
        ("signature", certify_card(keyed, key), b""),
        ("signature", certify_card(keyed, key), forged),
        ("malformed", certify_card(keyed, key), root.sign(common_name("T"), key.public_key(), SIGNING)),
        ("signature", certify_card(keyed, new_key()), genuine),
        ("malformed", genuine, genuine),
    ):
        with refused(reason):
            keyed._put_own_certificate(own, issuer)
    keyed._put_own_certificate(certify_card(keyed, key), genuine)
    with refused("locked"):
        keyed._put_own_certificate(certify_card(keyed, key), genuine)


@pytest.mark.parametrize("flaw", [{}, {"meter_type": "U"}, {"serial": 1 << 62}], ids=["none", "type", "serial"])
def test_an_inspector_holds_a_factory_to_its_type_and_to_the_cards_serial(keyed, root, authority, flaw):
    key = new_key()
    keyed._put_own_certificate(
        certify_card(keyed, key, **flaw), root.delegate("T", key.public_key(), Delegation("CARD"))
    )
    export = keyed.export_log(bytes(16))
    if not flaw:
        assert export.check(authority.certificate, bytes(16)).card_serial == serial_of(keyed.public_key())
        authority = Authority.create(KeyService.in_memory())
    with refused("audit"):
        export.check(authority.certificate, bytes(16))


def test_a_signer_cannot_pass_for_an_eseal(eseal, generations):
    from cryptography.hazmat.primitives.hashes import SHA256

    keys, export = generations[1].keys, eseal.export_log(bytes(16))
    signature = keys.signing_key("signer").sign(b"L" + export.nonce + export.summary, ec.ECDSA(SHA256()))
    with refused("audit"):
        replace(export, card_certificate=keys.certificate("signer"), signature=signature).check(
            generations[1].certificate, None
        )


def test_openssl_follows_the_chain_and_every_file_carries_it(home, generations, tmp_path):
    certificate = generations[2].certify(IMAGE, "T" * 32, 1)
    (pem := tmp_path / "release.pem").write_bytes(certificate.pem())
    assert (
        run(program("openssl"), "verify", "-CAfile", home.folder / "authority.pem", "-untrusted", pem, pem).returncode
        == 0
    )
    copies = (
        *map(certificate.parse, (certificate.pem(), certificate.chain)),
        split_bundle(make_bundle(IMAGE, certificate))[1],
    )
    assert {(copy.der, copy.signer, copy.authority) for copy in copies} == {
        (certificate.der, certificate.signer, "meterseal #2")
    }
    certificate.check(home.certificate)
    for wrong in (
        replace(certificate, signer=b""),
        replace(certificate, signer=generations[1].keys.certificate("signer")),
    ):
        with refused("signature"):
            wrong.check(home.certificate)
    assert load_x509(certificate.signer).issuer == home.certificate.subject
