"""From a file of any kind to explained messages: source, rows, messages, explainer."""

import io
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from meterseal._errors import InputError
from meterseal.decode._decoded import Decoded
from meterseal.decode._explain import Explainer
from meterseal.decode._framing import FRAMERS, UNKNOWN, starts_like
from meterseal.decode._logline import Row
from meterseal.decode._messages import Assembler, Message
from meterseal.decode._rows import RowReader, Skipped
from meterseal.decode._source import BINARY, Source
from meterseal.esam import MeterKeys
from meterseal.keys import KeyService

if TYPE_CHECKING:
    from meterseal.charger import Config

PROTOCOLS = (*(framer.protocol for framer in FRAMERS), "xdlms", "apdu", "apdu-reply", "atr", "certificate")
_BINARY_ROW = 4096
_NOT_FROM_DATA = ("command", "header", "le", "status", "reason", "meaning", "reply_to")


def decode(
    source: bytes | BinaryIO,
    *,
    keys: KeyService | None = None,
    meter_number: str | None = None,
    accounts: Callable[[str], MeterKeys | None] | None = None,
    protocol: str | None = None,
    encoding: str | None = None,
    on_note: Callable[[str], None] | None = None,
    chargers: "Config | None" = None,
    show_cards: bool = False,
) -> Iterator[Decoded]:
    """Every message in a log, dump, capture, certificate or card file, as it is read.

    `accounts` gives a meter's keys by its number. `protocol` and `encoding` overrule what would be detected. At the
    end, `on_note` is told about text that was not read as data. Raises InputError if there is no data at all.
    `chargers` has the units and layouts of EV chargers, whose card numbers are masked unless `show_cards` is set.
    """
    if protocol not in (None, *PROTOCOLS):
        raise InputError(f"--protocol {protocol} is unknown; use one of {', '.join(PROTOCOLS)}")
    explainer = Explainer(keys, meter_number=meter_number, accounts=accounts, chargers=chargers, show_cards=show_cards)
    stream = io.BytesIO(source) if isinstance(source, bytes | bytearray | memoryview) else source
    opened = Source(stream, encoding)
    if kind := opened.own_format():
        yield _own_file(explainer, kind, opened, getattr(stream, "name", None))
        return
    skipped = Skipped()
    rows = _binary_rows(opened) if opened.encoding == BINARY else RowReader(skipped).read(opened.lines())
    messages = Assembler(protocol).read(rows)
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


def _binary_rows(source: Source) -> Iterator[Row]:
    while data := source.read(_BINARY_ROW):
        yield Row(data, joined=True)


def _own_file(explainer: Explainer, kind: str, source: Source, name: object) -> Decoded:
    if kind != "card file":
        raise InputError(f"this is a meterseal {kind}; of meterseal's own files, only card files can be decoded")
    if isinstance(name, str) and Path(name).is_file():
        return explainer.explain_file(name)
    with tempfile.TemporaryDirectory() as folder:  # mode 0700, for the file holds keys
        path = Path(folder) / "input.card"
        with path.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        return explainer.explain_file(path)


def _explain(explainer: Explainer, message: Message) -> Decoded:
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
