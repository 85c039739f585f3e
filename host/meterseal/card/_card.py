"""What every card offers, and the one place that deals with T=0."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple, Self

from meterseal._commands import GET_RESPONSE
from meterseal._errors import CardError
from meterseal._iso7816 import Apdu, as_bytes
from meterseal._status import MORE_DATA, WRONG_LE, StatusWord

_MOST_ROUNDS = 300  # a card may hand over the longest reply byte by byte


class Card(ABC):
    """A card in a reader. Subclass it to bring a transport of your own."""

    protocol: Literal["T=0", "T=1"] = "T=0"

    @abstractmethod
    def reset(self) -> bytes:
        """Reset the card, and return its ATR."""

    @abstractmethod
    def transmit(self, command: bytes) -> bytes:
        """Send one command, and return the data and SW1 SW2 as they came: 61xx and 6Cxx are left to the caller."""

    def close(self) -> None:  # noqa: B027 (a transport may have nothing to let go)
        """Let go of the card."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Reply(NamedTuple):
    """What a card answered."""

    data: bytes
    status: StatusWord


def exchange(card: Card, command: Apdu) -> Reply:
    """Send a short APDU and collect its whole reply, on T=0 or T=1 (ISO/IEC 7816-3 clause 12).

    The APDU is `bytes`, or a list of integers as in pyscard. Every card of `open_card` takes both in `transmit` too.
    """
    command = as_bytes(command)
    if card.protocol == "T=0" and len(command) > 6 and len(command) == 6 + command[4]:
        command = command[:-1]  # case 4 travels without its Le
    data = b""
    corrected = False
    for _ in range(_MOST_ROUNDS):
        reply = card.transmit(command)
        if len(reply) < 2:
            raise CardError("the card gave no status word, so the outcome is unknown; put it back and try again")
        sw1, sw2 = reply[-2:]
        if sw1 == WRONG_LE and len(command) <= 5 and not corrected:
            command, corrected = command[:4] + bytes([sw2]), True
            continue
        data += reply[:-2]
        if sw1 != MORE_DATA:
            return Reply(data, StatusWord(sw1 << 8 | sw2))
        command, corrected = GET_RESPONSE + bytes([sw2]), False
    raise CardError("the card keeps announcing more data; reset it")
