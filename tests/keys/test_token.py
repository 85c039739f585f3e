"""The PKCS#11 back end, against SoftHSM2."""

import json
import sys
from dataclasses import replace

import pytest

from meterseal import MetersealError, _files
from meterseal.keys import Home, Role, Suite, change_passphrase, create_keys, open_keys
from meterseal.keys._store import KEY_STORE, read_form
from tests.keys.stores import PIN, edit, fails

try:
    import pkcs11
    from pkcs11 import Attribute

    from meterseal.keys import _token, _token_keys
except ImportError:  # the fixture `module` then skips each test
    pass


@pytest.fixture
def options(in_token):
    return in_token


def objects(keys, *, stored):
    with keys._token.session() as session:
        return len(list(session.get_objects({Attribute.TOKEN: stored})))


def cryptogram(keys):
    return keys.root(Role.WALLET, Suite.AES, 1).cryptogram(bytes(8))


def test_the_file_only_names_the_objects(keys, home):
    edit(home, lambda document: document.update(lab=True))
    with open_keys(home, pin=PIN) as edited:
        assert not edited.lab
    document = json.loads((home / "keys.json").read_text())
    assert (set(document["pkcs11"]["ids"]), document["pkcs11"]["secrets"]) == ({"seed", "root"}, {})


def test_a_store_of_version_1_opens_and_splits(keys, home, tmp_path):
    """Its objects cannot be kept as a sample, so its file is written here."""
    form = read_form(home)
    ids = {"seed_id": form.contents.ids["seed"].hex(), "authority_id": form.contents.ids["root"].hex()}
    document = {"pkcs11": {"module": form.module, "token": form.token, **ids}}
    (home / "keys.json").write_bytes(replace(KEY_STORE, version=1).dump(document))
    with Home.create(home, pin=PIN) as old:
        assert old.keys.root(Role.WALLET, Suite.AES, 1).value() == keys.root(Role.WALLET, Suite.AES, 1).value()
        type_key = old.keys.meter_type_key("T").public_key()
        old.split(tmp_path / "authority", meter_types=["T"])
    with Home.open(tmp_path / "authority", pin=PIN) as authority, Home.open(home, pin=PIN) as utility:
        assert (authority.new_signer(), authority.keys.meter_type_key("T").public_key()) == (1, type_key)
        assert (set(read_form(home).contents.ids), utility.has_root) == ({"seed", "utility"}, False)


def test_no_key_can_be_extracted(keys):
    root, stored = keys.root(Role.WALLET, Suite.AES, 1), (keys._seed()._seed, keys.signing_key("root")._private)
    with root._object() as first, root.diversify(bytes(8))._object() as second:
        for key in (*stored, first, second):
            assert (key[Attribute.SENSITIVE], key[Attribute.EXTRACTABLE]) == (True, False)
            assert key[Attribute.TOKEN] == (key in stored)
            with pytest.raises(pkcs11.AttributeSensitive):
                key[Attribute.VALUE]
            with pytest.raises(pkcs11.PKCS11Error):
                key[Attribute.EXTRACTABLE] = True
        for key in stored:
            assert all(key[name] for name in (Attribute.LOCAL, Attribute.ALWAYS_SENSITIVE, Attribute.NEVER_EXTRACTABLE))
    for take in (keys._seed().value, keys.signing_key("root").private_numbers):
        with fails("never leaves the token", MetersealError):
            take()


def test_a_token_that_would_let_keys_out_is_refused(home, options, monkeypatch):
    monkeypatch.setitem(_token_keys._GUARDED, Attribute.EXTRACTABLE, True)
    with fails("must be non-extractable"):
        create_keys(home, **options)


def test_session_objects_do_not_pile_up(keys):
    held = [keys.root(Role.WALLET, Suite.AES, 1).diversify(number.to_bytes(8)) for number in range(200)]
    assert len({key.cryptogram(bytes(8)) for key in held}) == 200
    with fails("failed", MetersealError):
        held[0]._cbc(b"no whole block")
    with held[0]._object():
        assert objects(keys, stored=False) == 2
    assert objects(keys, stored=False) == 0


def test_production_keys_in_sm4_are_refused(keys):
    for ask in (lambda: keys.root(Role.WALLET, Suite.SM4, 1), lambda: keys.transport_key("sm4")):
        with fails("lacks SM4.*no standard SM4 mechanism"):
            ask()


def test_a_wrong_pin_is_tried_once(home, options):
    create_keys(home, **options).close()
    pins = ["wrong", PIN]
    with fails("wrong PIN") as caught:
        open_keys(home, pin=lambda: pins.pop(0))
    assert (pins, type(caught.value.__cause__)) == ([PIN], pkcs11.PinIncorrect)
    for pin, words in ((None, "needs a PIN"), ("", "not tried"), ("\udcff", "not tried")):
        with fails(words):
            open_keys(home, pin=pin)


def test_a_wrong_pin_does_not_ride_on_another_services_login(keys, home):
    with fails("wrong PIN"):
        open_keys(home, pin="wrong")
    assert cryptogram(keys)


def test_the_last_service_logs_out(home, options):
    link = home.with_name("link.so")
    link.symlink_to(options["pkcs11"])
    with create_keys(home, **options) as first, create_keys(home / "second", **options | {"pkcs11": link}):
        root, login = first.root(Role.WALLET, Suite.AES, 1), first._token._login
    assert login not in _token._logins.values()
    with login.session.token.open() as session:
        assert not list(session.get_objects())
    with fails("is closed", MetersealError):
        root.value()


def test_a_lost_session_is_named_and_the_store_opens_again(keys, home):
    before = cryptogram(keys)
    keys._token._login.session.close()
    with fails("open the key store again", MetersealError):
        cryptogram(keys)
    with open_keys(home, pin=PIN) as again:
        keys.close()
        assert cryptogram(again) == before


def test_a_bad_module_or_token_is_named_before_the_pin_is_asked_for(home, options):
    for change, words in (
        ({"pkcs11": home / "absent.so"}, "no PKCS#11 module"),
        ({"pkcs11": __file__}, "cannot load"),
        ({"token": "absent"}, "has no token 'absent'; it has .*'meters'"),
        ({"token": ""}, "has no token"),
        ({"token": "twin"}, "2 tokens"),
        ({"token": None}, "need both"),
        ({"passphrase": "too"}, "takes no passphrase"),
    ):
        with fails(words):
            create_keys(home, **options | change | {"pin": pytest.fail})
    assert not home.exists()


def test_a_missing_mechanism(home, options, monkeypatch):
    monkeypatch.setattr(_token_keys, "_FOR_SIGNING", (pkcs11.Mechanism.TWOFISH_CBC,))
    with fails("lacks CKM_TWOFISH_CBC"):
        create_keys(home, **options)


def test_a_missing_extra(keys, home, monkeypatch):
    monkeypatch.setitem(sys.modules, "pkcs11", None)
    with fails(r"meterseal\[hsm\]"):
        open_keys(home, pin=PIN)


@pytest.mark.parametrize("name", ["seed", "authority"])
def test_a_missing_object(keys, home, name):
    _token_keys.destroy(keys._token, read_form(home).contents.ids[name.replace("authority", "root")])
    with fails(f"the {name}.* is missing from the token"):
        open_keys(home, pin=PIN)


def test_a_token_takes_no_passphrase(keys, home):
    with fails("change its PIN"):
        change_passphrase(home, new="new")


@pytest.mark.parametrize("written", [False, True])
def test_an_interruption_leaves_a_whole_store_or_nothing(keys, home, options, monkeypatch, written):
    def interrupted(*arguments, write=_files.write, **named):
        if written:
            write(*arguments, **named)
        raise KeyboardInterrupt

    before, second = objects(keys, stored=True), home / "second"
    with monkeypatch.context() as patch:
        patch.setattr(_files, "write", interrupted)
        with pytest.raises(KeyboardInterrupt):
            create_keys(second, **options)
    assert objects(keys, stored=True) == before + 3 * written
    with open_keys(second, pin=PIN) if written else create_keys(second, **options) as again:
        assert cryptogram(again)
