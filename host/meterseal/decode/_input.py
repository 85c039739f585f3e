"""From a file of any kind to explained messages: source, rows, messages, explainer."""

import io
import os
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from meterseal._errors import InputError
from meterseal._explaining import Decoded
from meterseal._files import StrPath
from meterseal._typed import Number
from meterseal.decode._explaining.card_file import explain_card_file
from meterseal.decode._explaining.explainer import Decoder
from meterseal.decode._finding.bare import are_messages
from meterseal.decode._finding.framing import FRAMERS, UNKNOWN, starts_like
from meterseal.decode._finding.messages import Assembler, Message
from meterseal.decode._reading.rows import RowReader, Skipped
from meterseal.decode._reading.source import BINARY, Source
from meterseal.decode._row import Row
from meterseal.esam import MeterKeys
from meterseal.keys import KeyService

if TYPE_CHECKING:
    from meterseal.charger import Config

PROTOCOLS = (*(framer.protocol for framer in FRAMERS), "xdlms", "apdu", "apdu-reply", "atr", "certificate")
_BINARY_ROW = 4096
_LARGEST_CARD_FILE = 1 << 20
_PACKET_CAPTURES = ("d4c3b2a1", "a1b2c3d4", "4d3cb2a1", "a1b23c4d", "0a0d0d0a")
_NOT_FROM_DATA = ("command", "header", "le", "status", "reason", "meaning", "reply_to")


def decode(
    source: bytes | BinaryIO | os.PathLike[str] | list[str],
    *,
    keys: KeyService | None = None,
    meter_number: Number | None = None,
    accounts: Callable[[str], MeterKeys | None] | None = None,
    protocol: str | None = None,
    encoding: str | None = None,
    on_note: Callable[[str], None] | None = None,
    chargers: "Config | None" = None,
    show_cards: bool = False,
) -> Iterator[Decoded]:
    """Every message in a log, dump, capture, certificate or card file, as it is read.

    The source is bytes, a binary file, a `Path`, or a list of pieces of hex, as a shell cuts them up.
    `accounts` gives a meter's keys by its number. `protocol` and `encoding` overrule what would be detected. At the
    end, `on_note` is told about text that was not read as data. Raises InputError if there is no data at all.
    `chargers` has the units and layouts of EV chargers, whose card numbers are masked unless `show_cards` is set.
    """
    if protocol not in (None, *PROTOCOLS):
        raise InputError(f"--protocol {protocol} is unknown; use one of {', '.join(PROTOCOLS)}")
    explainer = Decoder(keys, meter_number=meter_number, accounts=accounts, chargers=chargers, show_cards=show_cards)
    with _stream(source) as stream:
        yield from _decode(explainer, stream, protocol, encoding, on_note)


def _decode(
    explainer: Decoder,
    stream: BinaryIO,
    protocol: str | None,
    encoding: str | None,
    on_note: Callable[[str], None] | None,
) -> Iterator[Decoded]:
    opened = Source(stream, encoding)
    if kind := opened.own_format():
        yield _own_file(kind, opened, getattr(stream, "name", None))
        return
    skipped = Skipped()
    messages = Assembler(protocol).read(_rows(opened, skipped))
    first = next(messages, None)
    if not first:
        found = f"{skipped.without_data} of text, but no hex" if skipped.without_data.count else "no data"
        raise InputError(f"the input has {found}; give hex, a log, a dump or a capture, or name its --encoding")
    second = next(messages, None) if first.protocol == "fault" else None
    if first.protocol == "fault" and not second:
        raise InputError(f"line {first.row.line}: {first.row.shown}")
    yield _explain(explainer, first)
    if second:
        yield _explain(explainer, second)
    for message in messages:
        yield _explain(explainer, message)
    if on_note:
        for note in skipped.notes():
            on_note(note)


def read_bytes(path: StrPath, on_fault: Callable[[int | None], None]) -> Iterator[tuple[Hashable, bytes]]:
    """The bytes of any file that `decode` reads, in runs, each with a name for the stream that it belongs to.

    `on_fault` is told the number of each line that cannot be read. No stream goes on across one.
    """
    with _stream(Path(path)) as file:
        source, faults = Source(file, None), 0
        if source.head[:4].hex() in _PACKET_CAPTURES:
            raise InputError(f"{path} is a packet capture; save its TCP stream as raw bytes (Follow TCP Stream)")
        for row in _rows(source, Skipped()):
            if row.kind == "fault":
                faults += 1
                on_fault(row.line)
            else:
                yield (faults, row.label, row.direction), row.data


def _stream(source: bytes | BinaryIO | os.PathLike[str] | list[str]) -> AbstractContextManager[BinaryIO]:
    if isinstance(source, str):
        raise InputError("give hex as bytes or in a list, and a file as a pathlib.Path")
    if isinstance(source, list):  # one message in bytes or fields; or whole commands and replies, which stay apart
        source = os.fsencode(("\n" if are_messages(source) else " ").join(source))
    if not isinstance(source, os.PathLike):
        return nullcontext(io.BytesIO(source) if isinstance(source, bytes | bytearray | memoryview) else source)
    try:
        return Path(source).open("rb")
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from error


def _rows(source: Source, skipped: Skipped) -> Iterator[Row]:
    if source.encoding != BINARY:
        return RowReader(skipped).read(source.lines())
    return (Row(data, joined=True) for data in iter(lambda: source.read(_BINARY_ROW), b""))


def _own_file(kind: str, source: Source, name: object) -> Decoded:
    if kind != "card file":
        raise InputError(f"this is a meterseal {kind}; of meterseal's own files, only card files can be decoded")
    if isinstance(name, str) and Path(name).is_file():
        return explain_card_file(name)
    data = b""  # in memory, for it holds keys
    while more := source.read(_BINARY_ROW):
        if len(data := data + more) > _LARGEST_CARD_FILE:
            raise InputError(f"this is no card file: it is larger than the limit of {_LARGEST_CARD_FILE:,} bytes")
    return explain_card_file(data)


def _explain(explainer: Decoder, message: Message) -> Decoded:
    row = message.row
    if message.protocol == "fault":
        return Decoded(UNKNOWN, False, "unreadable text", {}, (row.shown,), line=row.line)
    decoded = explainer.explain(message.protocol, message.raw, line=row.label)
    if row.shown:
        decoded = _hidden(decoded, row)
    if message.rivals:
        doubt = f"read as {message.protocol}, but also fits {' and '.join(message.rivals)}; --protocol settles it"
        decoded = replace(decoded, fields={**decoded.fields, "ambiguous": doubt})
    if message.protocol == UNKNOWN and (start := starts_like(message.raw)):
        hint = f"it starts like a {start[0]} frame of {start[1]} bytes, but does not end like one"
        decoded = replace(decoded, problems=(*decoded.problems, hint))
    return replace(decoded, line=row.line, time=row.time, direction=row.direction)


def _hidden(decoded: Decoded, row: Row) -> Decoded:
    """What the explainer made of the zeros that stood in for the secret means nothing."""
    fields = {name: value for name, value in decoded.fields.items() if name in _NOT_FROM_DATA}
    fields["data"] = "hidden by the trace, so not checked"
    summary = decoded.summary if decoded.is_reply else fields.get("command", decoded.summary)
    valid = decoded.protocol != UNKNOWN
    problems = () if valid else decoded.problems
    return replace(decoded, valid=valid, summary=summary, fields=fields, problems=problems, hex=row.shown)
