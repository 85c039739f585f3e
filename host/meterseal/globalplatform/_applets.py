"""Our two applets as a loader sees them: their load files, whether they hold data, and their self-tests."""

import hashlib
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from meterseal._commands import ESAM_AID, ESEAL_AID, EsamCommand, ESealCommand
from meterseal._errors import MetersealError
from meterseal._jvm import BUNDLED
from meterseal._status import NOT_ISSUED, OK
from meterseal.card import Card, exchange

# The order in which the Java Card VM specification has components loaded.
_LOAD_ORDER = "Header Directory Import Applet Class Method StaticField Export ConstantPool RefLocation"
_CREATED_WITHOUT_KEYS = b"\x01\x00"

# Key and block, then the cipher text: FIPS 197 appendix C.1, and GB/T 32907 appendix A.1.
_AES = "000102030405060708090A0B0C0D0E0F 00112233445566778899AABBCCDDEEFF", "69C4E0D86A7B0430D8CDB78070B4C55A"
_SM4 = "0123456789ABCDEFFEDCBA9876543210 0123456789ABCDEFFEDCBA9876543210", "681EDF34D206965E86B3E94F536E4246"
# Both private keys and their shared x, from RFC 5903 clause 8.1.
_SCALAR = bytes.fromhex("C88F01F510D9AC3F70A292DAA2316DE544E9AAB8AFE84049C62A9C57862D1433")
_PEER = 0xC6EF9C5D78AE012A011164ACB397CE2088685D8F06BF9BE0B283AB46476BEE53
_SHARED = bytes.fromhex("D6840F6B42F6EDAFD13116E0E12565202FEF8E9ECE7DCE03812464D04B9442DE")


def load_file(cap: Path) -> bytes:
    """The bytes that a card receives. Unlike the archive around them, they are reproducible."""
    try:
        with zipfile.ZipFile(cap) as archive:
            components = {Path(name).stem: archive.read(name) for name in archive.namelist() if name.endswith(".cap")}
    except (OSError, zipfile.BadZipFile) as error:
        raise MetersealError(f"{cap} is missing or damaged; install meterseal again, or `invoke build`") from error
    return b"".join(components.get(name, b"") for name in _LOAD_ORDER.split())


@dataclass(frozen=True)
class Applet:
    name: str
    title: str
    aid: bytes
    package: bytes
    is_blank: Callable[[Card], bool]
    """Of the selected applet. An answer that we do not know counts as data."""
    self_test: Callable[[Card], dict[str, bool]]
    """For each group of algorithms, whether the selected applet gave the known answer."""

    def code(self) -> bytes:
        return load_file(BUNDLED / f"{self.name}.cap")


def _answer(card: Card, data: bytes) -> bytes:
    """Both applets have SELF TEST under one header."""
    reply = exchange(card, EsamCommand.SELF_TEST(data=data, le=32))
    return reply.data if reply.status == OK else b""


def _test_esam(card: Card) -> dict[str, bool]:
    return {
        "AES": _answer(card, bytes.fromhex(_AES[0]))[:16] == bytes.fromhex(_AES[1]),
        "SM4": _answer(card, bytes.fromhex(_SM4[0]))[16:] == bytes.fromhex(_SM4[1]),
    }


def _test_eseal(card: Card) -> dict[str, bool]:
    peer = ec.derive_private_key(_PEER, ec.SECP256R1())
    point = peer.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
    answer = _answer(card, _SCALAR + point + peer.sign(_SCALAR, ec.ECDSA(hashes.SHA256())))
    return {"ECDSA, ECDH and SHA-256": answer == hashlib.sha256(_SHARED).digest()}


def _esam_is_blank(card: Card) -> bool:
    return exchange(card, EsamCommand.GET_DATA(1, le=8)).status == NOT_ISSUED


def _eseal_is_blank(card: Card) -> bool:
    return exchange(card, ESealCommand.GET_DATA(0, 0, le=256)).data[2:4] == _CREATED_WITHOUT_KEYS


ESAM = Applet("esam", "ESAM", ESAM_AID, ESAM_AID[:-1], _esam_is_blank, _test_esam)
ESEAL = Applet("eseal", "eSeal", ESEAL_AID, ESEAL_AID[:-1], _eseal_is_blank, _test_eseal)
APPLETS = (ESAM, ESEAL)
"""In the order of their claim to be the default applet."""
