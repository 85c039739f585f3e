"""Homes that hold only their own party's keys."""

import json
import re
import shutil
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal import InputError, Refused, open_card
from meterseal._issuing import Issuer, common_name
from meterseal._x509 import load_x509
from meterseal.dlms import _crypto
from meterseal.esam import CardIssuer, Chip, MeterKeys, Wallet, files, issue_esam
from meterseal.eseal import AuditExport, Authority, ESeal, FirmwareCertificate
from meterseal.eseal._certificate import Seal
from meterseal.headend import HeadEnd, open_counters
from meterseal.keys import Home, KeyService, PlainKey, Role, Suite, _store
from meterseal.meter import Meter
from meterseal.vending import Office
from tests.esam.steps import load
from tests.keys.stores import PASSPHRASE, edit, fails
from tests.support import SAMPLES, refused


def authority_of(folder):
    home = Home.open(folder)
    return Authority.open(home.keys, folder)


def update(folder, meter, number, certificate, image):
    with open_counters(folder) as counters:
        return HeadEnd(authority_of(folder), counters).update(meter, number, image, certificate)


@pytest.fixture
def homes(cli):
    Path("1.bin").write_bytes(b"1")
    cli("init --role authority --home authority")
    cli("init --role utility --trust authority/authority.pem --home utility")
    cli("keys export --role head-end --home utility --out worker")
    cli("keys export --role factory --home utility --out factory")
    cli("keys export --role factory --home authority --out factory --meter-type T")
    cli("keys move-root --home authority --out root")
    cli("firmware certify 1.bin --meter-type T --release 1 --out 1.der --home authority")


@pytest.fixture
def split_homes(cli):
    """The same from an all-in-one home of the first release."""
    shutil.copytree(SAMPLES / "1", Path(), dirs_exist_ok=True)
    Path("home").rename("utility")
    cli("keys split --home utility --out authority --meter-type SAMPLE --meter-type T")
    cli("keys export --role head-end --home utility --out worker --meter-number 1001 --meter-number 1003")
    cli("keys export --role factory --home utility --out factory")
    cli("keys export --role factory --home authority --out factory --meter-type T")


def every_run(size, *folders):
    """Every run of so many bytes in every file, as it stands and decoded from hex."""
    data = [path.read_bytes() for folder in folders for path in Path(folder).iterdir()]
    data += [bytes.fromhex(run.decode()) for each in data for run in re.findall(rb"(?:[0-9a-f]{2}){16,}", each)]
    return {each[at : at + size] for each in data for at in range(len(each) - size + 1)}


def services_from(seeds):
    """Whatever can be derived, in either way, if a run of bytes is a seed."""
    for seed in seeds:
        yield KeyService(PlainKey(seed), ec.derive_private_key(1, ec.SECP256R1()), lab=True)


@pytest.mark.parametrize("made", ["homes", "split_homes"])
def test_no_bytes_of_the_other_three_homes_install_an_image(request, made):
    request.getfixturevalue(made)
    thieves = ("worker", "factory", "utility")
    authority_of("factory").personalize(card := open_card("sim:"), "T")
    type_key, eseal = Home.open("factory").keys.meter_type_key("T"), ESeal(card)
    held = [Home.open(name).keys for name in thieves]
    delegates = [der for keys in held for name, der in keys._contents.certificates.items() if der[0] == 0x30]
    trusted = {load_x509(der).public_key().public_numbers() for der in delegates}
    trusted.add(Home.open("factory").certificate.public_key().public_numbers())

    def keys_in(*folders):
        found = []
        for run in every_run(32, *folders):
            with suppress(ValueError):
                found.append(ec.derive_private_key(int.from_bytes(run), ec.SECP256R1()))
        return [key for key in found if key.public_key().public_numbers() in trusted]

    def installs(key):
        ephemeral, issuer = (
            ec.generate_private_key(ec.SECP256R1()),
            Issuer(key, authority_of("factory").certificate.subject),
        )
        seal = Seal.of(b"evil", bytes(4), 9, ephemeral.exchange(ec.ECDH(), type_key.public_key())).extension()
        certificate = FirmwareCertificate.parse(issuer.sign(common_name("T"), ephemeral.public_key(), seal))
        for signer in (b"", *delegates, issuer.signer(key.public_key(), 99)):
            with suppress(Refused):
                if signer:
                    eseal.accept_signer(signer)
                return eseal.update(b"evil", certificate, now=datetime.now(UTC))
        return False

    loot = [*keys_in(*thieves), held[0].head_end_key(), type_key]
    assert len(loot) == 4  # the factory's and the utility's CA keys are found too
    assert not any(map(installs, loot))
    assert any(map(installs, keys_in("authority")))  # the same search does find a key where there is one


@pytest.mark.parametrize("made", ["homes", "split_homes"])
def test_no_bytes_of_a_workers_home_make_a_recharge_mac(request, made):
    request.getfixturevalue(made)
    utility = Home.open("utility").keys
    issue_esam(esam := open_card("sim:"), MeterKeys(1001, service=Home.open("factory").keys, for_field=True))
    assert load(lambda: open_card("sim:"), esam, CardIssuer(utility, for_field=True), 1) == 0x9000
    chip, purchase = Chip.power_up(esam), Wallet(1, 1)
    challenge = chip.challenge()
    right = MeterKeys(1001, service=utility).loaded(1).key(Role.WALLET).mac(challenge, files.RECHARGE, purchase.build())

    def macs(runs):
        """With each run taken as the meter's key, as the root, and as the seed."""
        factor = bytes.fromhex("0000000000001001")
        keys = [PlainKey(run) for run in runs]
        keys += [
            key.diversify(factor)
            for key in (*keys, *(each.root(Role.WALLET, Suite.AES, 1) for each in services_from(runs)))
        ]
        return {key.mac(challenge, files.RECHARGE, purchase.build()) for key in keys}

    assert right not in macs(
        every_run(16, "worker") | set(Home.open("worker").keys.dlms_keys(b"MSL" + (1001).to_bytes(5)))
    )
    assert right in macs([utility._seed().value()])
    chip.recharge(purchase, right)


@pytest.mark.parametrize(
    ("command", "allowed", "whose"),
    [
        ("firmware certify 1.bin --meter-type T --release 2 --out 2.der", "authority", "the authority's"),
        ("keys new-signer --root root", "authority", "the authority's"),
        ("eseal personalize --card sim:{}.card --meter-type T", "authority factory", "the authority's or a factory's"),
        (
            "card issue esam --card sim:{}.card --meter-number 1 --field",
            "utility factory",
            "the utility's or a factory's",
        ),
        ("card issue key-load --card sim:{}.card --version 1 --uses 1 --field", "utility", "the utility's"),
        ("account open --meter-number 1 --customer 1", "utility", "the utility's"),
        ("keys export --role head-end --out {}-2", "utility", "the utility's"),
        ("fleet status", "utility worker", "the utility's or a head-end's"),
        ("meter seal absent 1.bin --certificate 1.der --card sim:absent", "", "the utility's"),
        ("update 1.bin --certificate 1.der --line serial:absent --meter-number 1", "", "the utility's or a head-end's"),
    ],
)
def test_a_command_in_the_wrong_home_says_whose_job_it_is(homes, cli, command, allowed, whose):
    for home in ("root", "authority", "utility", "factory", "worker"):
        line = f"{command.format(home)} --home {home}"
        if home in allowed:
            cli(line)
        elif allowed or home.replace("worker", "head-end") not in whose:
            before = sorted(Path(home).iterdir())
            assert f"is {whose} job" in cli(line, 1)
            assert sorted(Path(home).iterdir()) == before


def test_the_root_can_stay_offline(homes, cli):
    for needs_it in ("keys new-signer", "keys export --role factory --out f2 --meter-type T"):
        assert "the root is offline" in cli(f"{needs_it} --home authority", 1)
    cli("init --role root --home other")
    assert "another authority's" in cli("keys new-signer --home authority --root other", 2)
    assert cli("keys new-signer --home authority --root root --json") == {"signer": 2}
    assert "above the present 2" in cli("keys new-signer --home authority --root root --generation 2", 2)
    cli("firmware certify 1.bin --meter-type T --release 1 --out by-root.der --home authority --by-root --root root")
    assert cli("firmware show by-root.der --json")["authority"] == "meterseal"
    cli("init --role authority --root other --home second")
    assert [cli("keys show --home second --json")[name] for name in ("has_root", "signer")] == [False, 1]


@pytest.fixture
def sealed(homes, cli):
    cli("eseal personalize --card sim:chip.card --meter-type T --home factory")
    cli("card issue esam --card sim:chip.card --meter-number 7 --field --home factory")
    cli("meter create meter --esam sim:chip.card")
    cli("meter seal meter 1.bin --certificate 1.der --card sim:chip.card --home utility")


def test_an_authority_is_rebuilt_from_its_root_and_the_running_image_revokes_the_old_signer(sealed, cli):
    cli("init --role authority --root root --home again")
    stolen = authority_of("authority").certify(b"bad", "T", 9)
    with Meter.open("meter") as meter:
        same = authority_of("again").certify(b"1", "T", 1)
        assert [update("worker", meter, 7, same, b"1").already_installed for _ in range(2)] == [False, True]
        with refused("revoked"):
            update("worker", meter, 7, stolen, b"bad")
    assert "signer 3 " in cli("keys new-signer --home authority --root root")
    assert "at most 1,000" in cli("keys new-signer --home authority --root root --generation 4294967295", 2)


def test_a_certificate_that_opens_a_way_back_draws_a_warning(homes):
    authority, warnings = authority_of("authority"), []
    for release, root in ((4, None), (3, None), (5, Home.open("root").keys)):
        authority.certify(b"image", "T", release, root=root, on_warning=warnings.append)
    assert ["taken back to release 3" in warnings[0], "applet 1.0" in warnings[1], warnings[2:]] == [True, True, []]


def test_the_root_personalises_without_a_signer(homes, cli):
    cli("eseal personalize --card sim:old.card --meter-type T --home authority --by-root --root root")
    assert cli("eseal status --card sim:old.card --json")["signer"] == 0


def test_a_list_of_meters_never_means_all(homes, cli):
    with pytest.raises(InputError, match="empty"):
        Home.open("utility").export_head_end("other", meters=[])
    assert "keys of all meters" in cli("keys export --role head-end --home utility --out worker --meter-number 5", 2)


def test_a_utility_takes_only_its_authoritys_firmware(homes, cli):
    cli("init --home other")
    cli("firmware certify 1.bin --meter-type T --release 1 --out other.der --home other")
    line = "update 1.bin --certificate other.der --line serial:absent --meter-number 1 --home worker"
    assert "not from the trusted authority" in cli(line, 1)
    shutil.copy("other/authority.pem", "worker")
    assert "belongs to another key store" in cli(line, 2)


def test_a_used_release_draws_a_warning(homes, cli, capfd):
    certify = "firmware certify {} --meter-type {} --release 1 --out new.der --home authority --json".format
    Path("2.bin").write_bytes(b"2")
    assert cli(certify("1.bin", "T"))["warnings"] == cli(certify("2.bin", "U"))["warnings"] == []
    (warning,) = cli(certify("2.bin", "T"))["warnings"]
    assert "release 1 of T was certified before for another image" in warning


def test_homes_that_take_turns_use_no_iv_twice(homes, cli, monkeypatch):
    cli("keys export --role head-end --home utility --out second")
    authority, card = authority_of("authority"), open_card("sim:")
    issue_esam(card, MeterKeys(1))
    authority_of("factory").personalize(card, "T")
    with open_counters("utility") as counters:
        credentials = HeadEnd(authority_of("utility"), counters).meter_credentials(1)
    (meter := Meter(card)).seal(card, b"1", authority.certify(b"1", "T", 1), credentials)
    used, seal = [], _crypto.CipherKey.seal

    def noted(key, control, title, counter, *more):
        used.extend([counter] * title.startswith(b"MSH"))
        return seal(key, control, title, counter, *more)

    monkeypatch.setattr(_crypto.CipherKey, "seal", noted)
    for release, home in enumerate(["worker", "worker", "utility", "second", "worker", "utility"], 2):
        update(home, meter, 1, authority.certify(b"%d" % release, "T", release), b"%d" % release)
        assert meter.display().firmware_release == release
    assert len(set(used)) == len(used) > 60


def test_a_released_home_is_split_and_its_meters_and_cards_go_on(split_homes, cli):
    authority, utility = authority_of("authority"), Home.open("utility")
    assert not utility.has_root
    with Meter.open("meter") as meter, open_card("sim:user.card") as card, Office(utility.keys, "utility") as office:
        assert meter.insert(card).credited == 5000
        office.sell(card, 1)
        assert meter.insert(card).credited == 1
    with open_card("sim:field.card") as esam:
        assert load(lambda: open_card("sim:"), esam, CardIssuer(utility.keys, for_field=True), 1) == 0x9000
    AuditExport.load("log.json").check(authority.certificate, None)
    with open_counters("utility") as counters:
        credentials = HeadEnd(authority_of("utility"), counters).meter_credentials(1001)
    issue_esam(card := open_card("sim:"), MeterKeys(1001))
    authority_of("factory").personalize(card, "T")
    (new := Meter(card)).seal(card, b"1", authority.certify(b"1", "T", 1), credentials)
    with Meter.open("sealed") as old:
        for release, home in ((5, "utility"), (6, "worker"), (2, "worker")):
            if release == 2:
                cli("keys new-signer --home authority")
                authority = authority_of("authority")
            for meter, number, meter_type in ((old, 1003, "SAMPLE"), (new, 1001, "T")):
                update(home, meter, number, authority.certify(b"%d" % release, meter_type, release), b"%d" % release)
                assert meter.display().firmware_release == release
        with refused("no-key"):
            update("worker", old, 1004, authority.certify(b"7", "SAMPLE", 7), b"7")


def test_a_released_store_hands_over_only_what_is_named(split_homes, cli):
    Path("1.bin").write_bytes(b"1")
    certify = "firmware certify 1.bin --release 1 --out 1.der --home authority --meter-type {}".format
    assert "name the meters" in cli("keys export --role head-end --home utility --out all", 2)
    assert "no key for the meter type LATE" in cli(certify("LATE"), 1)
    cli("keys split --home utility --out authority --meter-type LATE")
    assert (
        Home.open("authority").keys.meter_type_key("LATE").public_key()
        == Home.open(SAMPLES / "1/home").keys.meter_type_key("LATE").public_key()
    )
    cli("keys new-type --meter-type NEW --home authority")
    cli(certify("NEW"))
    assert "has other keys (meter type NEW)" in cli("keys split --home utility --out authority --meter-type NEW", 2)
    Path("more.csv").write_text("meter number,line\n1004,tcp:gateway:4059\n")
    cli("keys export --role head-end --home utility --out worker --meters more.csv")
    worker = Home.open("worker").keys
    assert (worker.counter_lane, len(worker._contents.secrets)) == (1, 3 + 2)


@pytest.mark.parametrize("step", ["split", "move_root"])
def test_a_step_that_is_cut_short_loses_no_key_and_can_be_repeated(tmp_path, monkeypatch, step):
    party, write = {"split": "all", "move_root": "authority"}[step], _store._files.write
    for cut in range(9):
        home, out, left = Home.create(tmp_path / f"{cut}", party), tmp_path / f"{cut}-out", iter(range(cut))
        root = home.keys.signing_key("root").public_key()
        with monkeypatch.context() as patch, suppress(StopIteration):
            patch.setattr(_store._files, "write", lambda *given, left=left, **more: (next(left), write(*given, **more)))
            getattr(home, step)(out)
            break
        getattr(Home.open(home.folder), step)(out)
        assert (Home.open(out).keys.signing_key("root").public_key(), Home.open(home.folder).has_root) == (root, False)
    assert 3 <= cut < 8


def test_nothing_is_handed_to_a_home_that_is_anothers(homes, cli):
    cli("init --role utility --trust authority/authority.pem --home rival")
    cli("init --home other")
    before = {path: path.read_bytes() for path in Path().glob("*/keys.json")}
    for line, cause in (
        ("--role head-end --home rival --out worker", "has other keys"),
        ("--role factory --home rival --out factory", "has other keys"),
        ("--role head-end --home utility --out factory", "is a factory's home"),
        ("--role head-end --home other --out worker", "another authority"),
        ("--role head-end --home utility --out utility", "another folder"),
        ("--role factory --home authority --root root --out factory", "name the meter types"),
    ):
        assert cause in cli(f"keys export {line}", 2)
    assert "is the utility's home" in cli("init --role authority --home utility", 2)
    assert "needs --trust" in cli("init --role utility --home new", 2)
    assert {path: path.read_bytes() for path in Path().glob("*/keys.json")} == before


def test_a_passphrase_passes_on_and_guards_the_rest_of_the_file(cli, monkeypatch):
    monkeypatch.setenv("METERSEAL_PASSPHRASE", PASSPHRASE)
    cli("init --passphrase --home all")
    assert "METERSEAL_NEW_PASSPHRASE" in cli("keys export --role head-end --home all --out worker", 2)
    monkeypatch.setenv("METERSEAL_NEW_PASSPHRASE", "another")
    assert cli("keys export --role head-end --home all --out worker --json")["back_end"] == "passphrase"
    secret = Home.open("worker", passphrase="another").keys._contents.secrets["dlms seed"]
    assert secret.hex() not in json.dumps(json.loads(Path("worker/keys.json").read_text()))
    edit(Path("worker"), lambda document: document.update(lane=0))
    with fails("has been edited"):
        Home.open("worker", passphrase="another")


def test_a_store_that_another_program_has_changed_is_kept(tmp_path):
    first = Home.create(tmp_path, "authority")
    Home.open(tmp_path).new_signer()
    with fails("changed meanwhile", Exception):
        first.new_signer()
    assert (first.signer, Home.open(tmp_path).signer) == (1, 2)
    with pytest.raises(InputError):
        Home.create(tmp_path / "new", "factory")
