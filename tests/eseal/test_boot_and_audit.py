from dataclasses import replace

import pytest

from meterseal.eseal import AuditExport, Authority, ESeal
from meterseal.keys import KeyService
from tests.eseal.steps import IMAGE, NEW_IMAGE, four_commands, play
from tests.support import ok, refused, status

NONCE = bytes(range(16))
FIVE, SIX, SEVEN = (release.to_bytes(4) for release in (5, 6, 7))


@pytest.fixture
def log(eseal, authority):
    return lambda: eseal.export_log(NONCE).check(authority.certificate, NONCE)


def test_a_passing_boot_check_writes_nothing(card, eseal):
    before = card._java.writes()
    assert eseal.boot_check(IMAGE, FIVE, eseal.public_key()) == "installed"
    eseal.status()
    eseal.export_log(NONCE)
    assert card._java.writes() == before


def test_another_image_or_a_swapped_card_does_not_boot(eseal, new_card, authority, log):
    with refused("digest"):
        eseal.boot_check(NEW_IMAGE, FIVE, eseal.public_key())
    record = log().events[-1]
    assert (record.event, record.result, record.identifier, record.serial) == ("boot-check", "digest", FIVE, 0)
    swapped = new_card()
    authority.personalize(swapped, "T")
    with refused("nothing-installed"):
        ESeal(swapped).boot_check(NEW_IMAGE, FIVE, eseal.public_key())
    ESeal(swapped).update(NEW_IMAGE, authority.certify(NEW_IMAGE, "T", 5))
    with refused("wrong-card"):
        ESeal(swapped).boot_check(NEW_IMAGE, FIVE, eseal.public_key())


def test_the_last_confirmed_firmware_boots_until_the_new_one_is_confirmed(eseal, authority, log):
    key = eseal.public_key()
    eseal.confirm(IMAGE, FIVE)
    eseal.update(b"crashes", authority.certify(b"crashes", "T", 6))
    assert [eseal.boot_check(IMAGE, FIVE, key) for _ in range(3)] == ["fallback"] * 3
    assert [record.event for record in log().events].count("fallback") == 1
    assert (eseal.status().installed.release, eseal.status().fell_back, eseal.status().confirmed) == (6, True, False)
    with refused("digest"):
        eseal.confirm(IMAGE, FIVE)
    with refused("not-newer"):
        eseal.update(IMAGE, authority.certify(IMAGE, "T", 5))

    eseal.update(NEW_IMAGE, authority.certify(NEW_IMAGE, "T", 7))
    assert eseal.boot_check(IMAGE, FIVE, key) == "fallback"
    eseal.confirm(NEW_IMAGE, SEVEN)
    for image, identifier in ((IMAGE, FIVE), (b"crashes", SIX)):
        with refused("digest"):
            eseal.boot_check(image, identifier, key)


def test_a_record_names_authority_type_serial_and_both_firmwares(eseal, authority, log):
    certificate = authority.certify(NEW_IMAGE, "T", 6, identifier=b"v6.0")
    eseal.update(NEW_IMAGE, certificate)
    record = log().installs[-1]
    assert (record.number, record.event, record.result) == (2, "install", "ok")
    assert (record.authority, record.meter_type, record.serial) == ("meterseal", "T", certificate.serial)
    assert (record.previous_identifier, record.previous_release, record.identifier, record.release) == (
        FIVE,
        5,
        b"v6.0",
        6,
    )


def test_an_append_cannot_pass_for_a_verdict(card, eseal, log):
    ok(card, "00E2011D", b"\x04" * 80)
    assert (log().events[-1].event, log().events[-1].data, len(log().installs)) == ("appended", b"\x04" * 80, 1)


def test_a_flood_neither_wears_the_card_nor_blocks_an_update_nor_hides_an_install(card, eseal, authority, log):
    for _ in range(4):
        card.reset()
        assert [eseal.append(b"noise") for _ in range(40)] == [True] * 32 + [False] * 8
    writes = card._java.writes()
    commands = four_commands(authority.certify(NEW_IMAGE, "T", 6).der, 6)
    play(card, commands[:3])
    assert {status(card, "00E2011D", bytes(80)) for _ in range(300)} == {0x9511}
    assert card._java.writes() == writes
    assert play(card, commands[3:]) == [0x9000]
    report = log()
    assert [record.release for record in report.installs] == [5, 6]
    assert (len(report.events), report.events[-1].number, report.events[-1].event) == (100, 2 + 4 * 33, "cap")
    assert report.only_counted == 8 + 2 + 300


def test_every_kind_of_refusal_is_logged_even_after_ordinary_traffic_has_reached_its_cap(card, eseal, authority, log):
    while eseal.append(b"noise"):
        pass
    commands = four_commands(authority.certify(NEW_IMAGE, "T", 6).der, 6)
    play(card, [*commands[:3], ("002A8000", authority.certify(NEW_IMAGE, "T", 7).der)])
    play(card, [("00DA011A", b"rubbish"), ("80440000", b"EVIL" + bytes(32)), ("00FE0000", b"")])
    assert [(record.event, record.result, record.identifier) for record in log().events[-3:]] == [
        ("install", "repeat-differs", SIX),
        ("transfer", "malformed", bytes(4)),
        ("confirm", "digest", b"EVIL"),
    ]
    eseal.update(NEW_IMAGE, authority.certify(NEW_IMAGE, "T", 6))
    assert eseal.append(b"an install renews the cap")
    for _ in range(40):
        status(card, "00DA011A", b"rubbish")
    assert [record.event for record in log().events[-34:]] == ["appended", *["transfer"] * 32, "cap"]


def test_another_eseals_log_does_not_pass_for_this_ones(card, new_card, authority):
    serial, other = authority.personalize(card, "T"), new_card()
    authority.personalize(other, "T")
    assert ESeal(card).export_log(NONCE).check(authority.certificate, NONCE, serial).card_serial == serial
    with refused("audit"):
        ESeal(other).export_log(NONCE).check(authority.certificate, NONCE, serial)


def test_a_full_chain_drops_its_oldest_and_the_count_shows_it(eseal, authority, log):
    for release in range(6, 110):
        eseal.update(IMAGE, authority.certify(IMAGE, "T", release))
    assert [(record.number, record.release) for record in log().installs] == [(n, n + 4) for n in range(6, 106)]


def test_no_change_to_an_export_passes(eseal, authority, tmp_path):
    old = eseal.export_log(bytes(16))
    eseal.update(NEW_IMAGE, authority.certify(NEW_IMAGE, "T", 6))
    eseal.export_log(NONCE).save(tmp_path / "log.json")
    export = AuditExport.load(tmp_path / "log.json")
    assert len(export.check(authority.certificate, NONCE).installs) == 2

    def flips(data):
        return (data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :] for at in range(len(data)))

    forgeries = [
        old,
        replace(old, nonce=NONCE),
        replace(export, installs=export.installs[1:]),
        replace(export, installs=export.installs[::-1]),
        replace(export, events=export.events[:-1]),
        replace(export, card_certificate=eseal.status().installed.der),
        *(replace(export, installs=(entry, export.installs[1])) for entry in flips(export.installs[0])),
        *(replace(export, summary=summary) for summary in flips(export.summary)),
        *(replace(export, card_certificate=der) for der in flips(export.card_certificate)),
    ]
    for forgery in forgeries:
        with refused("audit"):
            forgery.check(authority.certificate, NONCE)
    with refused("audit"):
        export.check(Authority.create(KeyService.in_memory()).certificate, NONCE)
