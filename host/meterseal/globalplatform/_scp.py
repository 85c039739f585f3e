"""The host's end of SCP02 (i = 15, 55) and SCP03, with C-MAC only: a load file is no secret. No I/O.

SCP02 is appendix E of the GlobalPlatform Card Specification 2.2.1, and SCP03 is its Amendment D.
"""

import hmac
from abc import ABC, abstractmethod

from cryptography.hazmat.decrepit.ciphers.algorithms import TripleDES
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

from meterseal._errors import CardError, Refused
from meterseal._iso7816 import apdu
from meterseal.globalplatform._keys import CardKeys

_MAC = 8
_ZEROS = bytes(8)
_EXTERNAL_AUTHENTICATE = bytes.fromhex("80820100")
_NO_RETRY = "Nothing was changed. Do not guess: a few wrong keys lock a card for good"


class Channel(ABC):
    _card_cryptogram: bytes
    _host_cryptogram: bytes

    @abstractmethod
    def _next_mac(self, command: bytes) -> bytes: ...

    def wrap(self, header: bytes, data: bytes = b"", le: int | None = None) -> bytes:
        secured = bytes([header[0] | 0x04]) + header[1:]
        return apdu(secured, data + self._next_mac(secured + bytes([len(data) + _MAC]) + data), le)

    def external_authenticate(self) -> bytes:
        return self.wrap(_EXTERNAL_AUTHENTICATE, self._host_cryptogram)


def initialize_update(keys: CardKeys, challenge: bytes) -> bytes:
    return apdu(bytes([0x80, 0x50, keys.version, 0]), challenge, 256)


def open_channel(keys: CardKeys, challenge: bytes, reply: bytes) -> Channel:
    """From the reply to INITIALIZE UPDATE. There is no channel unless the card has proved that it has these keys."""
    channel: Channel
    if len(reply) == 28 and reply[11] == 2:
        if len(keys.enc) != 16:
            raise Refused(f"the card uses SCP02, whose keys have 16 bytes. {_NO_RETRY}", "wrong-key")
        channel, given = Scp02(keys, challenge, reply[12:20]), reply[20:]
    elif len(reply) in (29, 32) and reply[11] == 3:
        channel, given = Scp03(keys, challenge, reply[13:21]), reply[21:29]
    else:
        raise CardError("the card's secure channel is neither SCP02 nor SCP03 in 8-byte mode; use GlobalPlatformPro")
    if not hmac.compare_digest(given, channel._card_cryptogram):
        raise Refused(f"the card manager has another key, or a diversified one. {_NO_RETRY}", "wrong-key")
    return channel


def _triple_des(key: bytes, data: bytes, iv: bytes = _ZEROS) -> bytes:
    """CBC with a key of 16 bytes. With one of 8, it comes to single DES."""
    return Cipher(TripleDES((key * 3)[:24]), modes.CBC(iv)).encryptor().update(data)


def _pad(data: bytes) -> bytes:
    return data + b"\x80" + bytes(-(len(data) + 1) % 8)


class Scp02(Channel):
    """The options 15 and 55 differ only in how the card makes its challenge."""

    def __init__(self, keys: CardKeys, host: bytes, card: bytes) -> None:
        """`card` is the sequence counter and the card's challenge."""
        self._enc = _triple_des(keys.enc, b"\x01\x82" + card[:2] + bytes(12))
        self._mac = _triple_des(keys.mac, b"\x01\x01" + card[:2] + bytes(12))
        self._card_cryptogram = _triple_des(self._enc, _pad(host + card))[-8:]
        self._host_cryptogram = _triple_des(self._enc, _pad(card + host))[-8:]
        self._icv = _ZEROS

    def _next_mac(self, command: bytes) -> bytes:
        padded, single = _pad(command), self._mac[:8]
        chain = (self._icv + _triple_des(single, padded[:-8], self._icv))[-8:]
        mac = _triple_des(self._mac, padded[-8:], chain)
        self._icv = _triple_des(single, mac)
        return mac


def _cmac(key: bytes, data: bytes) -> bytes:
    mac = CMAC(algorithms.AES(key))
    mac.update(data)
    return mac.finalize()


class Scp03(Channel):
    def __init__(self, keys: CardKeys, host: bytes, card: bytes) -> None:
        def derive(key: bytes, constant: int, length: int) -> bytes:
            label = constant.to_bytes(12) + b"\x00" + (8 * length).to_bytes(2)
            return b"".join(_cmac(key, label + bytes([counter]) + host + card) for counter in (1, 2))[:length]

        self._mac = derive(keys.mac, 6, len(keys.mac))
        self._card_cryptogram = derive(self._mac, 0, _MAC)
        self._host_cryptogram = derive(self._mac, 1, _MAC)
        self._chain = bytes(16)

    def _next_mac(self, command: bytes) -> bytes:
        self._chain = _cmac(self._mac, self._chain + command)
        return self._chain[:_MAC]
