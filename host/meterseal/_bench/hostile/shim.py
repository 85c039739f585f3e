"""What sits on an outside line. Both ends take it for the other, and an attack decides what it does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from meterseal._bench.hostile.wires import RESET, BusWire, CardWire, Message, Wire, framed, unframed
from meterseal._errors import CardError
from meterseal.card import Card
from meterseal.dlt645 import Client
from meterseal.link import LocalLink

Line = Literal["counter", "slot", "bus"]
Peer = Callable[[bytes], bytes]
WIRES: dict[Line, Wire] = {"counter": CardWire(), "slot": CardWire(), "bus": BusWire()}


@dataclass(frozen=True)
class Attack:
    """This one leaves the line alone. An attack holds no state, so it can be run again."""

    def meet(self, shim: "Shim", number: int, request: bytes) -> bytes:
        """The reply to the flow's message of this number."""
        return shim.peer(request)

    def afterwards(self, shim: "Shim") -> None:
        """When the flow has ended, and again when it has been repeated."""

    def describe(self, name: Callable[[int], str]) -> str:
        return "no attack"


class Shim:
    """`peer` is the card or meter that the flow means, and `others` are those to which the shim can relay."""

    def __init__(self, line: Line, peer: Peer, others: dict[str, Peer], address: str, log: list[Message]) -> None:
        self.wire = WIRES[line]
        self.peer = peer
        self.others = others
        self.log = log
        """The messages as the side that asks saw them."""
        self.attack = Attack()
        self.honest: Sequence[Message] = ()
        """The same flow's messages, from a run with no attack."""
        self.struck = False
        """Whether the attack has made any difference to the line."""
        self._address = address

    def carry(self, request: bytes) -> bytes:
        self.log.append(Message(request, reply := self.attack.meet(self, len(self.log), request)))
        return reply

    def card(self) -> Card:
        return _Contacts(self)

    def client(self) -> Client:
        return Client(LocalLink(lambda data: framed(self.carry(unframed(data)))), self._address)


class _Contacts(Card):
    protocol = "T=1"

    def __init__(self, shim: Shim) -> None:
        self._shim = shim

    def reset(self) -> bytes:
        return self.transmit(RESET)

    def transmit(self, command: bytes) -> bytes:
        if not (reply := self._shim.carry(command)):
            raise CardError("the card is silent")
        return reply
