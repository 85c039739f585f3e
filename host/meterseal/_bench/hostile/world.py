"""An office and two households, which can be put back to any moment that was saved."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Literal

from meterseal import _sqlite
from meterseal._bench.hostile.books import Books
from meterseal._bench.hostile.shim import Line, Peer, Shim
from meterseal._bench.hostile.wires import RESET, Message, framed, unframed
from meterseal._home import LEDGER_NAME
from meterseal.card import exchange
from meterseal.keys import KeyService, Suite
from meterseal.meter import Meter
from meterseal.testing import SimulatedCard
from meterseal.vending import Office

Who = Literal["owner", "neighbour"]
Chip = Literal["ESAM", "card", "lost card", "tool card"]
NUMBERS: dict[Who, str] = {"owner": "000000001001", "neighbour": "000000001002"}
CUSTOMERS: dict[Who, str] = {"owner": "42", "neighbour": "43"}


@dataclass(frozen=True)
class Moment:
    """Nothing ever talks to its chips: a world works on copies."""

    chips: dict[tuple[Who, Chip], SimulatedCard] = field(default_factory=dict)
    memories: dict[Who, dict[str, bytes]] = field(default_factory=lambda: {who: {} for who in NUMBERS})
    books: dict[Who, Books] = field(default_factory=lambda: {who: Books() for who in NUMBERS})
    ledger: bytes = b""
    tapes: tuple[tuple[Line, Who, list[Message]], ...] = ()
    time: datetime = datetime(2030, 1, 1, 12)
    turn: int = 0


class World:
    """`home` is an empty folder for the ledger. Chips are copied and meters started only when a trial needs them."""

    def __init__(self, home: Path, suite: Suite, lab: bool) -> None:
        self.service = KeyService.in_memory(lab=lab)
        self.suite, self.for_field = suite, not lab
        self._home = home
        self._open(Moment())

    def _open(self, moment: Moment) -> None:
        self._saved_chips = dict(moment.chips)
        self._chips: dict[tuple[Who, Chip], SimulatedCard] = {}
        self._meters: dict[Who, Meter] = {}
        self._memories = {who: dict(memory) for who, memory in moment.memories.items()}
        self.books = {who: books.copy() for who, books in moment.books.items()}
        self._tapes, self._time, self._turn = list(moment.tapes), moment.time, moment.turn
        # Without its witness, the office cannot tell that the ledger was put back.
        for path in self._home.glob(f"{LEDGER_NAME}*"):
            path.unlink()
        (self._home / LEDGER_NAME).write_bytes(moment.ledger)
        self.office = Office(self.service, self._home, clock=self.now, on_warning=lambda _: None)

    def save(self) -> Moment:
        return Moment(
            self._saved_chips | {name: chip.copy() for name, chip in self._chips.items()},
            {who: dict(memory) for who, memory in self._memories.items()},
            {who: books.copy() for who, books in self.books.items()},
            _sqlite.snapshot(self._home / LEDGER_NAME),
            tuple(self._tapes),
            self._time,
            self._turn,
        )

    def go_back(self, moment: Moment) -> None:
        self.close()
        self._open(moment)

    def close(self) -> None:
        self.office.close()

    def now(self) -> datetime:
        return self._time

    def next_day(self) -> None:
        self._time += timedelta(days=1)

    def next_turn(self) -> int:
        """A number that rises, so that no two orders are alike."""
        self._turn += 1
        return self._turn

    def chip(self, who: Who, name: Chip) -> SimulatedCard:
        if (who, name) not in self._chips:
            self._chips[who, name] = self._saved_chips[who, name].copy()
        return self._chips[who, name]

    def has(self, who: Who, name: Chip) -> bool:
        return (who, name) in self._chips or (who, name) in self._saved_chips

    def has_touched(self, who: Who, name: Chip) -> bool:
        """Since the world was last put back."""
        return (who, name) in self._chips

    def blank(self, who: Who, name: Chip) -> SimulatedCard:
        """A new chip. The user card whose place it takes is the lost card from now on."""
        if name == "card" and self.has(who, name):
            self._chips[who, "lost card"] = self.chip(who, name)
        self._chips[who, name] = SimulatedCard()
        return self._chips[who, name]

    def meter(self, who: Who) -> Meter:
        if who not in self._meters:
            self._meters[who] = Meter(self.chip(who, "ESAM"), clock=self.now, memory=self._memories[who])
        return self._meters[who]

    def line(self, line: Line, who: Who, card: Chip = "card") -> Shim:
        """A line to this household's card or meter. All that crosses it is recorded."""
        other: Who = "neighbour" if who == "owner" else "owner"
        others: dict[str, Peer]
        if line == "bus":
            peer, others = partial(self._to_meter, who), {f"the {other}'s meter": partial(self._across, who, other)}
        else:
            cards: list[tuple[Who, Chip]] = [(who, "lost card"), (other, "card")]
            peer = partial(self._to_card, who, card)
            others = {"the {}'s {}".format(*each): partial(self._to_card, *each) for each in cards if self.has(*each)}
        self._tapes.append((line, who, log := list[Message]()))
        return Shim(line, peer, others, NUMBERS[who], log)

    def recordings(self, line: Line) -> dict[str, list[Message]]:
        return {who: [each for *of, log in self._tapes if of == [line, who] for each in log] for who in NUMBERS}

    def _to_card(self, who: Who, name: Chip, request: bytes) -> bytes:
        if request == RESET:
            return self.chip(who, name).reset()
        data, status = exchange(self.chip(who, name), request)
        return data + status.to_bytes(2)

    def _to_meter(self, who: Who, request: bytes) -> bytes:
        return unframed(self.meter(who).dlt645_session()(framed(request)))

    def _across(self, meant: Who, reached: Who, request: bytes) -> bytes:
        """Each end sees the address that it expects, and the office also the meter number."""
        ours, theirs = (bytes.fromhex(NUMBERS[who]) for who in (meant, reached))
        reply = self._to_meter(reached, request[:6].replace(ours, theirs) + request[6:])
        return reply[:6].replace(theirs, ours) + reply[6:].replace(theirs[::-1], ours[::-1])
