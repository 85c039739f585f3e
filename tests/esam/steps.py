"""The text's APDUs, written out without the client."""

from meterseal.esam._chip import Chip
from meterseal.keys import Role
from tests.support import ok, status

DF01 = b"\xdf\x01"
EXPORTS = (("01", "010300"), ("02", "010500"), ("06", "010900"), ("07", "010A00"))


def challenge(card):
    return ok(card, "0084000004")


def with_mac(card, key, header, data, fresh=None, also=b""):
    """Sends a command with its MAC, and returns the status."""
    full = bytes.fromhex(header) + bytes([len(data) + 4])
    return status(card, header, data + key.mac(fresh or challenge(card), full, data + also))


def wallet(esam):
    return tuple(int.from_bytes(ok(esam, f"00B2{record}0C04")) for record in ("01", "03"))


def recharge(esam, keys, amount, count):
    return with_mac(esam, keys.key(Role.WALLET), "8432010C", amount.to_bytes(4) + count.to_bytes(4))


def versions(esam):
    return list(Chip(esam).status().versions[:9])


def opened(card):
    card.reset()
    ok(card, "00A40000", DF01)
    return card


def key_blocks(card, meter_number, export="80E60002"):
    """Table 7.48, steps 8 to 24."""
    blocks = []
    for p2, name in EXPORTS:
        ok(card, f"801A1E{p2}", bytes.fromhex(meter_number.zfill(16)))
        blocks.append(ok(card, export, bytes.fromhex(name)))
    rest = ok(card, "00B0830480")
    return blocks + [rest[start : start + 32] for start in range(0, 128, 32)]


def write_blocks(esam, blocks):
    """Returns the first status that is not 9000, or 9000."""
    for number, block in enumerate(blocks, 1):
        if (word := status(esam, "84D40100" if number == len(blocks) else "84D401FF", block)) != 0x9000:
            return word
    return 0x9000


def load(new_card, esam, issuer, version, meter_number="1001"):
    card = new_card()
    issuer.key_load(card, version, 1) if version else issuer.key_restore(card, 1)
    return write_blocks(esam, key_blocks(opened(card), meter_number))
