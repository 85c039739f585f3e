"""What holds for every back end."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from meterseal import MetersealError, open_card
from meterseal.esam import CardIssuer, MeterKeys, issue_esam
from meterseal.eseal import Authority, ESeal
from meterseal.keys import PlainKey, Role, Suite, create_keys, open_keys, public_test_key
from meterseal.meter import Meter
from meterseal.vending import Office
from tests.keys.stores import PASSPHRASE, PIN, edit, fails
from tests.support import program, run


def reopen(home):
    return open_keys(home, passphrase=PASSPHRASE, pin=PIN)


def results(key):
    lengths = (0, 10, 11, 15, 16, 255)
    return [
        key.value(),
        key.cryptogram(b"8 random"),
        key.diversify(b"a factor").value(),
        key._cbc(bytes(range(32)), encrypt=False),
        *(key.mac(b"rand", b"heads", bytes(range(length))) for length in lengths),
        *(key.encrypt(bytes(range(length))) for length in lengths),
    ]


def secrets(keys):
    return [
        keys.root(Role.WALLET, Suite.AES, 1).value(),
        keys.root(Role.WALLET, Suite.AES, 2).value(),
        keys.root(Role.CONTROL, Suite.AES, 1).value(),
        keys.transport_key(Suite.AES).value(),
        keys.meter_type_key("T").private_numbers().private_value,
        keys._secret("root wallet aes 1", 16),
        keys.signing_key("root").public_key().public_numbers().x,
    ]


def test_a_key_computes_what_a_plain_key_of_its_value_does(keys):
    root = keys.root(Role.WALLET, Suite.AES, 1)
    for key in (root, root.diversify(bytes(8)), keys.transport_key(Suite.AES)):
        assert results(key) == results(PlainKey(key.value()))


@pytest.mark.parametrize("lab", [False, True])
def test_a_store_keeps_its_keys_and_shares_none(home, options, lab):
    with create_keys(home, lab=lab, **options) as made:
        before = secrets(made)
    with reopen(home) as opened, create_keys(home / "other", **options) as other:
        assert (secrets(opened), opened.lab) == (before, lab)
        assert len({*before, *secrets(other)}) == 2 * len(before)


def test_the_public_test_keys_work_in_both_suites(keys, suite):
    assert results(keys.root(Role.WALLET, suite, 0)) == results(public_test_key(Role.WALLET, suite))


def test_secrets_by_label(keys):
    lengths = (1, 16, 17, 32, 1024)
    assert tuple(len(keys._secret("a", length)) for length in lengths) == lengths
    long = keys._secret("a", 32)
    assert long == keys._secret("a", 32)
    assert len({long[:16], long[16:], keys._secret("a", 16), keys._secret("b", 16)}) == 4
    for length in (-1, 0, 1025):
        with fails("1 to 1024 bytes"):
            keys._secret("a", length)


def test_openssl_and_the_eseal_take_the_authoritys_signature(keys, home):
    authority = Authority.create(keys, home)
    certificate = authority.certify(b"firmware", "T", 1)
    with open_card("sim:") as card:
        authority.personalize(card, "T")
        assert ESeal(card).update(b"firmware", certificate)
    (home / "release.der").write_bytes(certificate.der)
    run(program("openssl"), "x509", "-inform", "DER", "-in", "release.der", "-out", "release.pem", cwd=home, check=True)
    verdict = run("openssl", "verify", "-check_ss_sig", "-CAfile", "authority.pem", "release.pem", cwd=home)
    assert verdict.stdout == "release.pem: OK\n"


def test_a_sale_under_production_keys_asks_for_no_keys_value(keys, monkeypatch):
    def forbidden(key):
        pytest.fail("a sale asked for a key's value")

    with open_card("sim:") as esam, open_card("sim:") as loader, open_card("sim:") as card, Office(keys) as office:
        issue_esam(esam, MeterKeys("1001", service=keys, for_field=True))
        meter = Meter(esam)
        CardIssuer(keys, for_field=True).key_load(loader, version=1, uses=1)
        meter.press_switch()
        meter.insert(loader)
        office.open_account("1001", "42", key_version=1, for_field=True)
        office.issue_card(card, "1001")
        for kind in (PlainKey, type(keys._seed())):
            monkeypatch.setattr(kind, "value", forbidden)
        for amount in (5000, 700):
            office.sell(card, amount)
            assert meter.insert(card).credited == amount
        assert (meter.display().balance, meter.display().test_keys) == (5700, False)


def test_threads_share_a_service(keys):
    root, authority = keys.root(Role.WALLET, Suite.AES, 1), Authority.create(keys)
    plain = PlainKey(root.value())

    def work(number):
        authority.certify(b"firmware", "T", number)
        return results(root.diversify(number.to_bytes(8))) == results(plain.diversify(number.to_bytes(8)))

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(work, range(32)))


def test_closing_one_service_leaves_another_open(keys, home):
    with reopen(home) as second:
        before = secrets(second)
    second.close()
    assert secrets(keys) == before
    with fails("is closed", MetersealError):
        second.root(Role.WALLET, Suite.AES, 1)


def test_the_file_is_private_and_never_replaced(keys, home, options):
    before = (home / "keys.json").read_bytes()
    with fails("already has a key store"):
        create_keys(home, **options)
    assert [path.read_bytes() for path in home.iterdir()] == [before]
    assert PASSPHRASE.encode() not in before
    assert PIN.encode() not in before
    if os.name == "posix":
        assert (home / "keys.json").stat().st_mode & 0o777 == 0o600


def test_damage_is_named_before_any_secret_is_asked_for(keys, home):
    path = home / "keys.json"
    intact = path.read_bytes()
    form = next(name for name in ("plain", "passphrase", "pkcs11") if f'"{name}"'.encode() in intact)

    def check():
        with fails("damaged"):
            open_keys(home, passphrase=pytest.fail, pin=pytest.fail)
        path.write_bytes(intact)

    for damaged in (b"", intact[:-20], intact.replace(b"1", b"2"), b"\xff" * 99):
        path.write_bytes(damaged)
        check()
    for value in (None, 7, "", "00" * 48, "11" * 47, [], {}):
        edit(home, lambda document, value=value: document.update({form: value}))
        check()
    edit(home, lambda document: document.pop(form))
    check()
