"""The client of a card manager (GlobalPlatform Card Specification 2.2.1, chapter 11)."""

import secrets
from collections.abc import Callable

from meterseal._commands import select_applet
from meterseal._errors import CardError
from meterseal._status import OK
from meterseal.card import Card, Reply, exchange
from meterseal.globalplatform._keys import CardKeys
from meterseal.globalplatform._registry import DEFAULT_SELECTED, Entry, Kind, parse_tagged, parse_untagged
from meterseal.globalplatform._scp import initialize_update, open_channel
from meterseal.globalplatform._status import Step, refusal

MANAGER_AID = bytes.fromhex("A000000151000000")

_SUBSETS: dict[Kind, int] = {"manager": 0x80, "applet": 0x40, "package": 0x20}
_TAGGED, _UNTAGGED, _NEXT = 0x02, 0x00, 0x01
_MORE, _WRONG_P1_P2, _NOT_FOUND = 0x6310, 0x6A86, 0x6A88
_MOST_PAGES = 64
_BLOCK = 232  # with its MAC 240 bytes, for readers that cannot carry 255


def select(card: Card, aid: bytes) -> bool:
    return exchange(card, select_applet(aid, 256)).status == OK


def _fields(*values: bytes) -> bytes:
    return b"".join(bytes([len(value)]) + value for value in values)


class CardManager:
    """One authenticated session. It ends when anything else is selected."""

    def __init__(self, card: Card, keys: CardKeys) -> None:
        """Makes exactly one attempt, because a card counts failures."""
        self._card = card
        # A card manager with another AID answers to a SELECT without a name.
        if not select(card, MANAGER_AID) and not select(card, b""):
            raise CardError("the card has no GlobalPlatform card manager; use a Java Card that is open for loading")
        challenge = secrets.token_bytes(8)
        greeting = exchange(card, initialize_update(keys, challenge))
        if greeting.status != OK:
            raise refusal("greet", "open a secure channel", greeting.status)
        self._channel = open_channel(keys, challenge, greeting.data)
        if (status := exchange(card, self._channel.external_authenticate()).status) != OK:
            raise refusal("authenticate", "open a secure channel", status)

    def _try(self, instruction: int, p1: int, p2: int, data: bytes) -> Reply:
        return exchange(self._card, self._channel.wrap(bytes([0x80, instruction, p1, p2]), data, 256))

    def _send(self, step: Step, what: str, instruction: int, p1: int, p2: int, data: bytes) -> None:
        if (status := self._try(instruction, p1, p2, data).status) != OK:
            raise refusal(step, f"{step} {what}", status)

    def contents(self) -> list[Entry]:
        return [entry for kind in _SUBSETS for entry in self._list(kind, _TAGGED)]

    def _list(self, kind: Kind, form: int) -> list[Entry]:
        data = b""
        for page in range(_MOST_PAGES):
            reply = self._try(0xF2, _SUBSETS[kind], form | (_NEXT if page else 0), b"\x4f\x00")
            if reply.status == _WRONG_P1_P2 and form == _TAGGED:
                return self._list(kind, _UNTAGGED)
            if reply.status not in (OK, _MORE, _NOT_FOUND):
                raise refusal("list", "list the card's contents", reply.status)
            data += reply.data
            if reply.status != _MORE:
                return (parse_tagged if form == _TAGGED else parse_untagged)(kind, data)
        raise CardError("the card's list of its contents does not end; reset it")

    def delete(self, what: str, aid: bytes) -> None:
        """Never with related objects: nobody was asked about those."""
        self._send("delete", what, 0xE4, 0, 0, b"\x4f" + _fields(aid))

    def load(self, what: str, package: bytes, code: bytes, progress: Callable[[int, int], None]) -> None:
        self._send("load", what, 0xE6, 0x02, 0, _fields(package, b"", b"", b"", b""))
        data = b"\xc4\x82" + len(code).to_bytes(2) + code
        for number, start in enumerate(range(0, len(data), _BLOCK)):
            end = min(start + _BLOCK, len(data))
            self._send("load", what, 0xE8, 0x80 if end == len(data) else 0, number, data[start:end])
            progress(end, len(data))

    def install(self, what: str, package: bytes, applet: bytes, default: bool) -> None:
        privileges = bytes([DEFAULT_SELECTED if default else 0])
        self._send("install", what, 0xE6, 0x0C, 0, _fields(package, applet, applet, privileges, b"\xc9\x00", b""))
