"""Where the secrets are in bytes that cannot be parsed yet, or at all. A parser would give up before it got there."""

import re
from contextlib import suppress

from meterseal._errors import InputError
from meterseal._explaining import TO_THE_END, Span
from meterseal.dlms._acse import _AARQ_FIELDS, _MECHANISM_ARC, AARQ, MAX_ACSE, RLRQ
from meterseal.dlms._envelopes import ENCRYPTED, GLOBAL_TAGS
from meterseal.dlms._wire import Reader

LOWEST_HLS = 2

_TAGS = {field.name: field.tag for field in _AARQ_FIELDS}
_INITIATE = 0x01
_ENVELOPES = 256
# Writing an association's secret, change_HLS_secret, and the key transfer of a security setup.
_SECRET_REQUEST = re.compile(
    rb"\xc1[\x01\x02].\x00\x0f.{6}\x07|\xc3[\x01\x04].\x00[\x0f\x40].{6}\x02",
    re.DOTALL,
)
_STRAY = re.compile(
    re.escape(_MECHANISM_ARC) + rb"\x01\xac|\xbe.\x04.\x01\x01[\x10\x20]",
    re.DOTALL,
)


def apdu_secrets(apdu: bytes) -> list[Span]:
    """In an xDLMS or ACSE APDU, or in its first segments."""
    if apdu[:1] not in (bytes([AARQ]), bytes([RLRQ])):
        found = _SECRET_REQUEST.search(apdu, 0, _ENVELOPES)
        return [(found.end(), TO_THE_END)] if found else []
    reader, spans, mechanism = Reader(apdu[:MAX_ACSE], "the AARQ"), [], 0
    with suppress(InputError):
        reader.byte()
        reader.length()
        while reader.left:
            tag, size = reader.byte(), reader.length()
            end = reader.at + size
            if tag == _TAGS["mechanism"]:
                mechanism = int.from_bytes(apdu[end - 1 : end])
            elif tag == _TAGS["challenge"] and mechanism < LOWEST_HLS:
                spans.append((reader.at + 2, end))
            elif tag == _TAGS["information"]:
                spans += _dedicated_key(reader)
            reader.at = min(end, len(reader.data))
    return spans


def _dedicated_key(reader: Reader) -> list[Span]:
    reader.byte()
    reader.length()
    tag = reader.byte()
    if tag == GLOBAL_TAGS[_INITIATE]:
        reader.length()
        if reader.take(5)[0] & ENCRYPTED:
            return []
        tag = reader.byte()
    if tag != _INITIATE or not reader.byte():
        return []
    size = reader.length()
    return [(reader.at, reader.at + size)]


def stray_secrets(raw: bytes) -> list[Span]:
    """Where to hide bytes that are no whole frame: from the first sign of a password or key onward."""
    starts = [found.end() for pattern in (_STRAY, _SECRET_REQUEST) if (found := pattern.search(raw))]
    return [(min(starts), TO_THE_END)] if starts else []
