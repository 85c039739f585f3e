"""The APDUs that protect another: global ciphering, general-ciphering and general-signing. No key is used here."""

from dataclasses import dataclass

from meterseal.dlms._wire import Reader, Unacceptable, counted

GENERAL_GLOBAL, GENERAL_CIPHERING, GENERAL_SIGNING = 0xDB, 0xDD, 0xDF
GLOBAL_TAGS = {0x01: 0x21, 0x08: 0x28, 0x0E: 0x2E} | {tag: tag + 8 for tag in (0xC0, 0xC1, 0xC3, 0xC4, 0xC5, 0xC7)}
"""The service-specific ciphered tag of each plain one."""

SUITE, AUTHENTICATED, ENCRYPTED, BROADCAST_KEY, COMPRESSED = 0x0F, 0x10, 0x20, 0x40, 0x80
"""The parts of the security control byte."""

STATIC_AGREEMENT = bytes.fromhex("0102010200")
"""key-info: an agreed key, by the static unified model C(0e, 2s)."""
GLOBAL_KEY_INFO = (b"\x00", bytes.fromhex("010000"))
"""key-info: absent, or naming the global unicast key."""
MAX_TRANSACTION_ID = 64

_SPECIFIC = frozenset(GLOBAL_TAGS.values())


@dataclass(frozen=True)
class Header:
    transaction_id: bytes
    originator: bytes
    recipient: bytes
    date_time: bytes = b""
    other_information: bytes = b""

    def encode(self) -> bytes:
        return b"".join(map(counted, vars(self).values()))


@dataclass(frozen=True)
class Content:
    control: int
    counter: int
    text: bytes
    """The ciphertext, and then the tag."""

    def encode(self) -> bytes:
        return counted(bytes([self.control]) + self.counter.to_bytes(4) + self.text)


@dataclass(frozen=True)
class GlobalCiphering:
    tag: int
    content: Content
    title: bytes = b""
    """The sender's, in general-glo-ciphering only."""

    def encode(self) -> bytes:
        return bytes([self.tag]) + (counted(self.title) if self.tag == GENERAL_GLOBAL else b"") + self.content.encode()


@dataclass(frozen=True)
class GeneralCiphering:
    header: Header
    key_info: bytes
    content: Content

    def encode(self) -> bytes:
        return bytes([GENERAL_CIPHERING]) + self.header.encode() + self.key_info + self.content.encode()


@dataclass(frozen=True)
class GeneralSigning:
    header: Header
    content: bytes
    signature: bytes

    def encode(self) -> bytes:
        return bytes([GENERAL_SIGNING]) + self.header.encode() + counted(self.content) + counted(self.signature)


Envelope = GlobalCiphering | GeneralCiphering | GeneralSigning


def parse_envelope(apdu: bytes) -> Envelope | None:
    """The outermost protection, or None if the APDU has none."""
    reader = Reader(apdu, "the APDU")
    tag = reader.byte()
    envelope: Envelope
    if tag == GENERAL_SIGNING:
        envelope = GeneralSigning(_read_header(reader), reader.counted(), reader.counted())
    elif tag == GENERAL_CIPHERING:
        envelope = GeneralCiphering(_read_header(reader), _read_key_info(reader), _read_content(reader))
    elif tag == GENERAL_GLOBAL:
        title = reader.counted()
        envelope = GlobalCiphering(tag, _read_content(reader), title)
    elif tag in _SPECIFIC:
        envelope = GlobalCiphering(tag, _read_content(reader))
    else:
        return None
    reader.end()
    return envelope


def _read_header(reader: Reader) -> Header:
    header = Header(*[reader.counted() for _ in range(5)])
    if len(header.transaction_id) > MAX_TRANSACTION_ID:
        raise Unacceptable(f"the transaction-id is longer than the limit of {MAX_TRANSACTION_ID} bytes", "too-large")
    return header


def _read_key_info(reader: Reader) -> bytes:
    start = reader.at
    if reader.byte():
        choice = reader.byte()  # identified, wrapped or agreed
        if choice > 2:
            raise Unacceptable(f"the key-info has the unknown choice {choice}")
        reader.take(reader.length() if choice == 2 else 1)
        if choice:
            reader.counted()
    return reader.data[start : reader.at]


def _read_content(reader: Reader) -> Content:
    inner = Reader(reader.counted(), "the ciphered content")
    return Content(inner.byte(), inner.number(4), inner.rest())
