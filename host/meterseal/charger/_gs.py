"""GS Caltex's frames (table 15).

7E, time 7, sequence 2, encrypted 1, device type 1, charger 10, type 1, code 1, length 2, XML, MAC 32, 7E.
"""

import hmac
import re
from html import escape
from typing import Literal
from xml.parsers import expat

from meterseal._errors import InputError
from meterseal.charger import _tables
from meterseal.charger._message import Message, Protocol, require_room
from meterseal.charger._settings import Config, Gs
from meterseal.charger._values import Dialect, code_of, name_of

PROTOCOL: Protocol = "gs"
START = rb"\x7e[\x00\x19-\x21].{8}[\x00\x01].[ -~]{10}[\x01-\x06]..."
HEADER = 26
DEEPEST = 16

_TRAILER = 33
_COMMANDS = {code: name for code, (name, _) in _tables.GS_CODES.items()}
_FROM_OPERATOR = ("status-request", "set-time", "reset", "log")
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]")


def size(start: bytes) -> int:
    return HEADER + int.from_bytes(start[HEADER - 2 : HEADER]) + _TRAILER


def is_framed(raw: bytes) -> bool:
    """XML has no control characters, and the header of a frame that ran into this one has some."""
    return raw[-1] == 0x7E and (raw[10] == 1 or not re.search(rb"[\x00-\x08]", payload(raw).rstrip(b"\0")))


def payload(raw: bytes) -> bytes:
    return raw[HEADER:-_TRAILER]


def from_charger(command: str, is_reply: bool) -> bool:
    return (command not in _FROM_OPERATOR) != is_reply


def _dialect(settings: Gs) -> Dialect:
    """GS Caltex took its protocol from the Ministry's (3.3.2), so we read its codes by the Ministry's tables."""
    codes = {
        "request_kind": _tables.REQUEST_KINDS,
        "payment": settings.payments,
        "end_reason": _tables.END_REASONS,
        "charge_type": _tables.CHARGE_TYPES,
        "alarm_state": {1: "raised", 0: "cleared"},
        "result": {1: "accepted", 0: "refused"},
    }
    return Dialect(settings.units, codes)


def _leaves(text: str) -> list[tuple[str, str]]:
    """The local name and text of each element without children. With no DTD, there are no entities to expand."""
    leaves: list[tuple[str, str]] = []
    open_elements: list[list[str] | None] = []

    def refuse_dtd(*_: object) -> None:
        raise ValueError("it has a DTD")

    def start(_name: str, _attributes: object) -> None:
        if len(open_elements) == DEEPEST:
            raise ValueError(f"it is nested over {DEEPEST} deep")
        open_elements[-1:] = [None, []] if open_elements else [[]]

    def characters(data: str) -> None:
        if (parts := open_elements[-1]) is not None:
            parts.append(data)

    def end(name: str) -> None:
        if (parts := open_elements.pop()) is not None:
            leaves.append((name.rpartition(":")[2], "".join(parts)))

    parser = expat.ParserCreate("utf-8")  # overrides the declaration: the text is decoded already
    parser.StartDoctypeDeclHandler = refuse_dtd
    parser.StartElementHandler, parser.CharacterDataHandler, parser.EndElementHandler = start, characters, end
    parser.Parse(text.encode(), True)
    return leaves


def _texts(data: bytes, settings: Gs, problems: list[str]) -> dict[str, str]:
    try:
        text = data.rstrip(b"\0").decode(settings.encoding).strip("\ufeff \t\r\n")
        leaves = _leaves(text) if text else []
    except UnicodeError:
        problems.append(f"the XML is not {settings.encoding}; check encoding under [gs]")
        return {}
    except (expat.ExpatError, ValueError) as error:
        problems.append(f"the XML cannot be read: {error}")
        return {}
    names = {element: name for name, element in settings.elements.items() if name != "root"}
    found: dict[str, list[str]] = {}
    for element, value in leaves:
        if element in names:
            found.setdefault(names[element], []).append(value)
    if unknown := sorted({element[:32] for element, value in leaves if element not in names and value.strip()}):
        problems.append(f"not named under [gs.elements]: {', '.join(unknown[:8])}")
    for name in [name for name, values in found.items() if name != "prices" and len(values) > 1]:
        problems.append(f"the element {settings.elements[name]} comes {len(found.pop(name))} times")
    return {name: ",".join(values) for name, values in found.items()}


def parse(raw: bytes, config: Config) -> Message:
    settings, problems = config._gs, list[str]()
    check: Literal["passed", "failed", "unchecked"] = "unchecked"
    if settings.mac_key:
        check = "passed" if hmac.compare_digest(_mac(raw[1:-_TRAILER], settings), raw[-_TRAILER:-1]) else "failed"
    if check == "failed":
        problems.append("the MAC is wrong")
    if raw[23] not in _COMMANDS:
        problems.append(f"the code {raw[23]:02X} is not in table 17")
    if raw[10]:
        problems.append("the data is encrypted, with a cipher that is not published")
    texts = {} if raw[10] else _texts(payload(raw), settings, problems)
    fields = _dialect(settings).read_all(texts | {"sent_at": raw[1:8].hex()}, problems)
    kind = _tables.GS_TYPES[raw[22]]
    return Message(
        "gs",
        raw[12:22].decode(),
        name_of(_COMMANDS, raw[23]),
        int.from_bytes(raw[8:10]),
        fields.pop("sent_at", None),
        fields,
        kind == "response",
        {"device_type": name_of(_tables.DEVICE_TYPES, raw[11]), "type": kind},
        tuple(problems),
        check,
    )


def _mac(body: bytes, settings: Gs) -> bytes:
    return hmac.digest(settings.mac_key, body, "sha256") if settings.mac_key else bytes(32)


def build(message: Message, config: Config) -> bytes:
    settings, values = config._gs, _dialect(config._gs)
    if not re.fullmatch(r"[ -~]{10}", message.charger):
        raise InputError(f"a GS Caltex charger's ID has 10 characters, unlike {message.charger!r}")
    xml = ""
    for name, element in settings.elements.items():
        text = values.write(name, message.fields.get(name))
        if _NOT_XML.search(text):
            raise InputError(f"the field {name} holds a control character, which XML cannot carry")
        parts = text.split(",") if name == "prices" else [text]
        xml += "".join(f"<{element}>{escape(part)}</{element}>" for part in parts if part)
    root = settings.elements["root"]
    data = require_room(f"<{root}>{xml}</{root}>".encode(settings.encoding, "xmlcharrefreplace"))
    code = code_of(_COMMANDS, message.command, "command")
    usual = _tables.GS_CODES.get(code, ("", "request"))[1]
    kind = code_of(_tables.GS_TYPES, "response" if message.is_reply else message.header.get("type", usual), "type")
    device = code_of(_tables.DEVICE_TYPES, message.header.get("device_type", "car, fast"), "device type")
    body = bytes.fromhex(values.write("sent_at", message.sent_at).zfill(14)) + message.id.to_bytes(2)
    body += bytes([0, device]) + message.charger.encode() + bytes([kind, code]) + len(data).to_bytes(2) + data
    return b"\x7e" + body + _mac(body, settings) + b"\x7e"
