"""KEPCO's frames (table 10).

0000DB09, version 4, destination 4, source 4, message ID 8, length 4, command, return, charger 4, text fields, 00.
"""

import re
from datetime import datetime
from decimal import Decimal
from ipaddress import IPv4Address

from meterseal._errors import InputError
from meterseal.charger import _names, _tables
from meterseal.charger._message import KOREA, Message, Protocol, require_room
from meterseal.charger._settings import Config, Kepco
from meterseal.charger._values import UNITS, Dialect, code_of, name_of

PROTOCOL: Protocol = "kepco"
START = rb"\x00\x00\xdb\x09.{24}"
HEADER = 34

_EMBLEM = b"\x00\x00\xdb\x09"
_COUNTED_FROM = 28
_FIRMWARE = 0x71
_REFUSALS = ("no", "error", "fail")
_DIALECT = Dialect(
    dict(zip(UNITS, map(Decimal, (1000, 1, 1, 1)), strict=True)),  # table 12: kWh, won, won, percent
    {
        "state": _tables.KEPCO_STATES,
        "request_kind": _tables.REQUEST_KINDS,
        "payment": _tables.PAYMENTS,
        "charge_type": _tables.CHARGE_TYPES,
        "charge_mode": _tables.CHARGE_MODES,
        "outlet_type": _tables.OUTLET_TYPES,
        "end_reason": _tables.KEPCO_END_REASONS,
    },
    punctuated=True,
)


def size(start: bytes) -> int:
    return _COUNTED_FROM + int.from_bytes(start[_COUNTED_FROM - 4 : _COUNTED_FROM])


def is_framed(raw: bytes) -> bool:
    """With no checksum, a frame that was cut short shows only by the zeros of the next emblem in its text."""
    if len(raw) <= HEADER or raw[-1] != 0 or 0 in raw[28:30]:
        return False
    return _EMBLEM not in payload(raw) if raw[28] == _FIRMWARE else 0 not in payload(raw)


def payload(raw: bytes) -> bytes:
    return raw[HEADER:-1]


def from_charger(command: str, is_reply: bool) -> bool:
    return (command != "GLOB_CHARGE_CTL") != is_reply


def message_id(time: datetime, sequence: int) -> int:
    """As one maker's firmware has it: a byte each from year to second, and a counter."""
    time = time.astimezone(KOREA)
    return int.from_bytes(bytes([time.year % 100, *time.timetuple()[1:6]])) << 16 | sequence


def _time_of(identifier: bytes) -> datetime | None:
    year, month, day, hour, minute, second = identifier[:6]
    try:
        return datetime(2000 + year, month, day, hour, minute, second, tzinfo=KOREA) if year < 100 else None
    except ValueError:
        return None


def _layout(settings: Kepco, command: str, is_reply: bool, returned: str) -> tuple[str, ...]:
    if returned in _REFUSALS:
        return ("ERROR_CODE",)
    return (settings.replies if is_reply else settings.requests).get(command, ())


def parse(raw: bytes, config: Config) -> Message:
    settings, problems = config._kepco, list[str]()
    command, returned = name_of(_tables.KEPCO_COMMANDS, raw[28]), name_of(_tables.KEPCO_RETURNS, raw[29])
    # A charger also reports with "data", but not for a command with which it asks for some.
    is_reply = returned in ("ack", "yes", *_REFUSALS) or (returned == "data" and bool(settings.replies.get(command)))
    if raw[28] not in _tables.KEPCO_COMMANDS:
        problems.append(f"the command {raw[28]:02X} is not in table 11 (P005)")
    text = payload(raw).decode(settings.encoding, "replace")
    if "\ufffd" in text:
        problems.append(f"the text is not {settings.encoding} (P002); check encoding under [kepco]")
    names = _layout(settings, command, is_reply, returned)
    parts = text.split(settings.separator, len(names))
    if len(parts) < len(names) and (text or not is_reply):
        # Which field is absent cannot be told, so none can be trusted to be in its place.
        problems.append(f"it has {len(parts)} fields and not {len(names)} (P004); check the settings under [kepco]")
        names, parts = (), [text]
    given = {name: part for name, part in zip(names, parts, strict=False) if name != _names.SKIP}
    if command == "EV_CHARGE_STAT" and not is_reply:
        problems += [f"the field {name} is empty" for name in given if name in _names.NEVER_EMPTY and not given[name]]
    fields = _DIALECT.read_all({_names.KEPCO_FIELDS[name]: part for name, part in given.items()}, problems)
    if tail := "".join(parts[len(names) :]):
        fields["tail"] = tail
        if names and tail.strip(settings.separator):
            problems.append(f"it has more than {len(names)} fields (P004); name or skip them under [kepco]")
    if is_reply:
        fields["result"] = "refused" if returned in _REFUSALS else "accepted"
    header = {
        "version": f"{raw[4]}.{raw[5]}.{int.from_bytes(raw[6:8])}",
        "destination": str(IPv4Address(raw[8:12])),
        "source": str(IPv4Address(raw[12:16])),
        "return": returned,
    }
    sent_at = fields.get("server_time") if is_reply else fields.get("updated_at") or _time_of(raw[16:24])
    charger, identifier = str(int.from_bytes(raw[30:34])), int.from_bytes(raw[16:24])
    return Message("kepco", charger, command, identifier, sent_at, fields, is_reply, header, tuple(problems))


def build(message: Message, config: Config) -> bytes:
    settings, fields, header = config._kepco, message.fields, message.header
    if not re.fullmatch(r"[0-9]{1,10}", message.charger) or int(message.charger) >> 32:
        raise InputError(f"a KEPCO charger's ID is a number up to 4294967295, not {message.charger!r}")
    refusal = "error" if "error" in fields else "no"
    usual = "request" if not message.is_reply else refusal if fields.get("result") == "refused" else "yes"
    returned = header.get("return", usual)
    names = [
        _names.KEPCO_FIELDS.get(name, "") for name in _layout(settings, message.command, message.is_reply, returned)
    ]
    parts = [_DIALECT.write(name, fields.get(name)) for name in names]
    for name, part in zip(names, parts, strict=True):
        if settings.separator in part or "\0" in part:
            raise InputError(f"the field {name} holds the separator or a zero byte, which KEPCO's text cannot carry")
    try:
        text = settings.separator.join(parts + ([fields["tail"]] if "tail" in fields else []))
        data = require_room(text.encode(settings.encoding))
    except UnicodeError:
        raise InputError(f"a field cannot be written in {settings.encoding}") from None
    system, major, minor = map(int, header.get("version", "2.2.0").split("."))
    codes = code_of(_tables.KEPCO_COMMANDS, message.command, "command"), code_of(_tables.KEPCO_RETURNS, returned, "RET")
    body = bytes(codes) + int(message.charger).to_bytes(4) + data + b"\0"
    route = b"".join(IPv4Address(header.get(end, "0.0.0.0")).packed for end in ("destination", "source"))
    start = _EMBLEM + bytes([system, major]) + minor.to_bytes(2) + route + message.id.to_bytes(8)
    return start + len(body).to_bytes(4) + body
