"""Commands to an issued chip, each with one thing wrong, and the status word for it."""

from meterseal.esam import CardIssuer, CardType, UserCard
from meterseal.esam._issue import issue
from meterseal.esam.files import WALLET, File, Profile
from meterseal.keys import Role
from tests.esam.steps import challenge, opened, recharge, wallet, with_mac
from tests.support import assert_statuses, status

h = bytes.fromhex
FOR_MASTER = h("0000000000000001")


def test_a_preset_needs_the_wallet_keys_mac(esam, keys):
    for header in ("04DC010C", "04DC030C"):
        assert with_mac(esam, keys.key(Role.FILE_WRITE), header, (77).to_bytes(4)) == 0x6988
        assert status(esam, header, (77).to_bytes(4) + bytes(4)) == 0x6988
    assert wallet(esam) == (0, 0)


def test_a_debit_cannot_exceed_the_balance(esam, keys):
    recharge(esam, keys, 500, 1)
    assert (status(esam, "8030000C", (501).to_bytes(4)), wallet(esam)) == (0x9401, (500, 1))


def test_wrong_parameters(esam):
    rows = [("0084000104", b""), ("80FA0101", bytes(8)), ("801C0001", bytes(32)), ("80CA000300", b"")]
    rows += [("00A40100", h("3F00")), ("00A40001", h("3F00")), ("00B2010804", b""), ("8432030C", bytes(12))]
    rows += [("8030020C", bytes(6)), ("84D40101", bytes(32))]
    assert_statuses(esam, [(*row, 0x6A86) for row in rows])


def test_wrong_lengths(esam):
    challenge(esam)
    rows = [("00D687FF", b""), ("00D6870004", b""), ("04D68200", bytes(4)), ("04D68600", bytes(9))]
    rows += [("04B08200", bytes(10)), ("04B2010C", bytes(4) + h("04D686000F") + FOR_MASTER)]
    rows += [("04B08200", bytes(4) + h("04D686003C") + FOR_MASTER), ("00B0820030", b"")]
    assert_statuses(esam, [(*row, 0x6700) for row in rows])


def test_what_is_not_there(esam):
    rows = [("00B0000001", b"", 0x6A82), ("00A40400", h("A000000001"), 0x6A82), ("00A40000", h("0102"), 0x6A82)]
    rows += [("04D68601", bytes(8), 0x6B00), ("80E60002", h("010300"), 0x6982)]
    assert_statuses(esam, rows)


def test_a_ciphertext_is_whole_blocks(esam, keys):
    assert with_mac(esam, keys.key(Role.CONTROL), "04D68800", bytes(17)) == 0x6700


def test_a_key_comes_once_in_a_set(esam, keys):
    block = keys.block(Role.CONTROL, 1)
    assert_statuses(esam, [("84D401FF", block, 0x9000), ("84D401FF", block, 0x9415)])


def test_a_user_card(new_card, keys):
    UserCard.issue(card := new_card(), keys, 42)
    assert_statuses(opened(card), [("00880101", bytes(8), 0x6A86), ("00880002", bytes(8), 0x6A88)])


def test_a_key_card(new_card, keys):
    CardIssuer(keys.service, keys.suite).key_load(card := new_card(), 1, 2)
    rows = [("801A1E01", bytes(8), 0x9000), ("80E60001", h("010300"), 0x6A86), ("80300014", h("00000002"), 0x6A80)]
    assert_statuses(opened(card), [*rows, ("8432011C", bytes(12), 0x6981), ("84320114", bytes(12), 0x6982)])


def test_a_wallet_is_no_counter(esam):
    assert status(esam, "00DC010C", bytes(4)) == 0x6982


class Unreadable(File):
    def descriptor(self):
        readable = super().descriptor()
        return readable[:4] + b"\0" + readable[5:]


def test_a_record_obeys_its_files_read_rule(new_card, keys):
    secret = Unreadable(1, "wallet", WALLET.holds, WALLET.write, WALLET.key, WALLET.kind)
    issue(card := new_card(), CardType.ESAM, keys.suite, b"serial..", {}, {}, profile=Profile((secret,)))
    assert status(card, "00B2010C04") == 0x6982
