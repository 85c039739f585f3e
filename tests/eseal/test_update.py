import itertools
from datetime import UTC, datetime

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from hypothesis import given, settings
from hypothesis import strategies as st

from meterseal import CardError, open_card
from meterseal._x509 import point
from meterseal.eseal import Authority, ESeal
from meterseal.keys import KeyService
from tests.eseal.steps import AID, IMAGE, NEW_IMAGE, four_commands, hash_data, pieces, play
from tests.support import Wire, ok, refused, status

P256_PRIME = 2**256 - 2**224 + 2**192 + 2**96 - 1
P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551


@pytest.fixture
def der(authority):
    return authority.certify(NEW_IMAGE, "T", 6).der


def test_the_papers_apdus_complete_an_update(new_card, service, authority, der):
    card, log = new_card(), []
    ok(card, "00A40400", AID)
    wire = Wire(card, log)
    ok(wire, "00240291", service.meter_type_key("T").private_numbers().private_value.to_bytes(32))
    ok(wire, "00240292", point(authority.certificate.public_key()))
    wire.reset()
    ok(wire, "00A40000", AID)
    ok(wire, "00E2011D", bytes(80))
    assert play(wire, four_commands(der, 6, repeat=True)) == [0x9000] * 4
    rest = f"{len(der) - 232:02X}"
    assert [command[:5].hex().upper() for _, command, _ in log] == [
        *("0024029120", "0024029241", "00A4000009", "00E2011D50", "00DA011AE8", f"00DA011A{rest}"),
        *("002A0000E8", f"002A0000{rest}", "002000012A", "002A8000E8", f"002A8000{rest}"),
    ]
    assert ESeal(card).status().installed.der == der


@pytest.mark.parametrize(("paper", "times"), [(False, 1), (True, 3)])
def test_the_client_sends_the_certificate_once_unless_asked(card, authority, paper, times):
    wire, certificate = Wire(card), authority.certify(NEW_IMAGE, "T", 6)
    assert ESeal(wire).update(NEW_IMAGE, certificate, paper=paper)
    assert sum(certificate.der[:232] in command for _, command, _ in wire.log) == times


@pytest.mark.parametrize("size", [1, 3, 100])
def test_any_pieces_and_the_chaining_bit_are_taken(card, der, size):
    for header in ("DA011A", "2A0000"):
        assert (pieces(card, f"10{header}", der[:-1], size), status(card, f"00{header}", der[-1:])) == (0x9000, 0x9000)
    assert play(card, four_commands(der, 6)[2:]) == [0x9000] * 2


def test_every_single_bit_change_and_every_truncation_is_refused(authority, der):
    card = open_card("sim:")
    authority.personalize(card, "T")
    installed = authority.certify(IMAGE, "T", 5)
    ESeal(card).update(IMAGE, installed)
    flipped = [(int.from_bytes(der) ^ 1 << bit).to_bytes(len(der)) for bit in range(8 * len(der))]
    seen = set()
    for changed in (*flipped, *(der[:length] for length in range(len(der))), der + b"\0"):
        ok(card, "00A40400", AID)
        words = play(card, four_commands(changed, 6))
        assert 0x9000 not in words[1:]
        seen.update(words)
    assert seen == {0x9000, 0x6700, 0x6985, 0x9501, 0x9502, 0x9503}
    assert ESeal(card).status().installed == installed
    assert play(card, four_commands(der, 6)) == [0x9000] * 4


@pytest.mark.parametrize("repeat", [False, True])
def test_every_wrong_order_is_refused(card, eseal, der, repeat):
    commands, installed = four_commands(der, 6, repeat), eseal.status().installed
    for order in itertools.product(range(4), repeat=4):
        if order != (0, 1, 2, 3):
            ok(card, "00A40400", AID)
            words = play(card, [commands[step] for step in order])
            assert all(word == 0x6985 for step, word in zip(order, words, strict=True) if step == 3)
    assert eseal.status().installed == installed


@pytest.mark.parametrize("after", [1, 2, 3])
@pytest.mark.parametrize("disturb", ["reset", "select", "paper's select", "failure"])
def test_a_reset_a_select_or_a_failure_withdraws_what_was_verified(card, der, after, disturb):
    commands = four_commands(der, 6)
    play(card, commands[:after])
    {
        "reset": card.reset,
        "select": lambda: ok(card, "00A40400", AID),
        "paper's select": lambda: ok(card, "00A40000", AID),
        "failure": lambda: status(card, "00FE0000"),
    }[disturb]()
    nothing_verified_yet = (after, disturb) == (1, "failure")
    assert play(card, commands[after:])[-1] == (0x9000 if nothing_verified_yet else 0x6985)


def test_another_command_drops_an_unfinished_certificate(card, der):
    ok(card, "00DA011A", der[:232])
    ok(card, "80CA000000")
    assert [status(card, "00DA011A", der[232:]), status(card, "002A0000")] == [0x9501, 0x6985]


def test_a_repeat_must_be_exact(card, authority, der):
    other = authority.certify(NEW_IMAGE, "T", 7).der
    for step in (1, 3):
        for repeat in (other, der + b"\0"):
            commands = four_commands(der, 6)
            commands[step] = (commands[step][0], repeat)
            assert play(card, commands)[step] == 0x9506
    assert play(card, [*four_commands(der, 6)[:3], ("002A8000", der[:232]), ("002A8000", b"")])[-1] == 0x9506
    assert ESeal(card).status().installed.release == 5


def test_512_bytes_are_taken_and_no_more(card):
    assert pieces(card, "00DA011A", b"\x30\x82\x01\xfc" + bytes(508)) == 0x9000
    assert pieces(card, "00DA011A", b"\x30\x82\x01\xfd" + bytes(509)) == 0x9502


def test_each_refusal_has_its_own_reason(eseal, authority):
    forger = Authority.create(KeyService.in_memory())
    for reason, image, certificate in [
        ("digest", NEW_IMAGE + b"!", authority.certify(NEW_IMAGE, "T", 6)),
        ("signature", NEW_IMAGE, forger.certify(NEW_IMAGE, "T", 6)),
        ("meter-type", NEW_IMAGE, authority.certify(NEW_IMAGE, "U", 6)),
        ("not-newer", NEW_IMAGE, authority.certify(NEW_IMAGE, "T", 5)),
        ("not-newer", IMAGE, authority.certify(IMAGE, "T", 4)),
    ]:
        with refused(reason) as caught:
            eseal.update(image, certificate)
    assert str(caught.value) == "release 4 is not newer than the installed release 5"


def test_the_identifier_is_checked(card, der):
    assert play(card, four_commands(der, 7))[2] == 0x9507


def test_releases_compare_as_unsigned_numbers(eseal, authority):
    for release in (0x7F, 0x80, 0x100, 0x80000000, 0xFFFFFFFF):
        assert eseal.update(IMAGE, authority.certify(IMAGE, "T", release))
        with refused("not-newer"):
            eseal.update(IMAGE, authority.certify(IMAGE, "T", release - 1))


def test_already_installed_is_success_but_only_for_the_same_image(eseal):
    installed = eseal.status().installed
    assert eseal.update(IMAGE, installed, now=datetime(2099, 1, 1, tzinfo=UTC)) is False
    with refused("digest"):
        eseal.update(NEW_IMAGE, installed)


@pytest.mark.parametrize(
    ("time", "word"),
    [
        *[("300131115959", 0x950A), ("300131120000", 0x9000), ("850601000000", 0x9000), ("850601000001", 0x950B)],
        *[("000000000000", 0x9509), ("401301000000", 0x9509), ("4A0101000000", 0x9509), ("400101240000", 0x9509)],
    ],
)
def test_the_validity_period_is_checked_to_the_second(card, authority, time, word):
    start, end = datetime(2030, 1, 31, 12, tzinfo=UTC), datetime(2085, 6, 1, tzinfo=UTC)  # both kinds of DER time
    commands = four_commands(authority.certify(NEW_IMAGE, "T", 6, not_before=start, not_after=end).der, 6)
    assert play(card, [*commands[:2], ("00200001", hash_data(6, time=time))])[2] == word
    retry = [*commands[:2], ("00200001", hash_data(6, time="400101000000")), commands[3]]
    assert play(card, retry) == [0x9000] * 4


def test_secrets_and_scalars_with_leading_zeros(authority):
    """One secret in 256 starts with a zero byte, and one r or s in 128 has a short encoding."""
    card = open_card("sim:")
    authority.personalize(card, "T")
    for release in range(1000):
        assert play(card, four_commands(authority.certify(NEW_IMAGE, "T", release).der, release)[:3]) == [0x9000] * 3


def test_keys_are_checked_and_then_locked(new_card, authority, der):
    card, good = new_card(), point(authority.certificate.public_key())
    ok(card, "00A40400", AID)
    assert play(card, four_commands(der, 6)) == [0x950C] * 4
    for scalar in (0, P256_ORDER, 2**256 - 1):
        assert status(card, "00240291", scalar.to_bytes(32)) == 0x950E
    on_curve_but_too_large = (
        b"\x04"
        + P256_PRIME.to_bytes(32)
        + point(ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), b"\x02" + bytes(32)))[33:]
    )
    for bad in (good[:-1] + bytes([good[-1] ^ 1]), b"\x04" + bytes(64), b"\x02" + good[1:], on_curve_but_too_large):
        assert status(card, "00240292", bad) == 0x950E
    for scalar in range(1, 30):
        ok(card, "00240292", point(ec.derive_private_key(scalar**40, ec.SECP256R1()).public_key()))
    authority.personalize(card, "T")  # over the stale authority key
    for header, data in (("00240291", bytes(31) + b"\x01"), ("00240292", good), ("00240293", b"")):
        assert status(card, header, data) == 0x950D
    assert play(card, four_commands(der, 6)) == [0x9000] * 4


def test_personalising_again_resumes_or_refuses(new_card, authority):
    for cut in itertools.count():
        card = new_card()
        try:
            authority.personalize(Wire(card, cut_at=cut), "T")
            break
        except CardError:
            authority.personalize(card, "T")
        assert ESeal(card).status().life_cycle == "operational"
    for other, meter_type in ((authority, "U"), (Authority.create(KeyService.in_memory()), "T")):
        with refused("locked"):
            other.personalize(card, meter_type)


HEADERS = "00A40000 00240291 00240292 00240293 00DA011A 10DA011A 002A0000 002A8000 00200001 00200002 00E2011D 80440000"
LENGTHS = st.sampled_from([0, 1, 9, 16, 32, 36, 42, 52, 58, 65, 80, 232, 233, 255])


@settings(max_examples=300)
@given(data=st.data())
def test_arbitrary_apdus_never_fault_and_never_install(card, der, data):
    before = card._state()["eseal"]
    ok(card, "00A40400", AID)
    play(card, four_commands(der, 6)[: data.draw(st.integers(0, 2))])
    headers = st.sampled_from([*HEADERS.split(), "80880000"]).map(bytes.fromhex) | st.binary(min_size=4, max_size=4)
    headers |= st.binary(min_size=2, max_size=2).map(b"\x80\xca".__add__)
    bodies = LENGTHS.flatmap(lambda n: st.binary(min_size=n, max_size=n)).map(lambda body: bytes([len(body)]) + body)
    for header, body in data.draw(st.lists(st.tuples(headers, bodies | st.binary(max_size=3)), max_size=8)):
        assert card.transmit(header + body)[-2] not in (0x6F, 0x00)
    after = card._state()["eseal"]
    assert [after.get(slot) for slot in range(10)] == [before.get(slot) for slot in range(10)]  # all but the events


@settings(max_examples=300)
@given(data=st.data())
def test_the_der_parser_survives_spliced_certificates(card, der, data):
    start = data.draw(st.integers(4, len(der)))
    body = der[4:start] + data.draw(st.binary(max_size=6)) + der[start + data.draw(st.integers(0, 400)) :]
    if body != der[4:]:
        spliced = b"\x30\x82" + len(body).to_bytes(2) + body
        assert play(card, four_commands(spliced, 6)[:2]) in ([0x9000, 0x9501], [0x9000, 0x9503])
