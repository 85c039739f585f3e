"""Makes the attacks on a flow from the messages of an honest run, and picks among them."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from meterseal._bench.hostile import attacks
from meterseal._bench.hostile.attacks import END, Edit
from meterseal._bench.hostile.shim import Attack, Shim
from meterseal._bench.hostile.wires import SIDES, Field, Message, Side

_EDITS: tuple[Edit, ...] = ("zero", "flip", "raise")
_ROUTINE = 8
"""Of a kind of message that comes more often than this, only the first two and the last are attacked."""
_LONGEST_GAP, _PAIR, _CREEP = 3, 8, 4
_LONG_FLOW, _LONG_FLOWS_SHARE = 100, 5
_QUOTAS = {
    "drop": 16,
    "repeat": 16,
    "fake": 36,
    "blank": 90,
    "change": 60,
    "throughout": 16,
    "creep": 8,
    "substitute": 16,
    "relay": 16,
    "splice": 20,
    "gap": 12,
}
"""How many attacks of each family a flow gets. The last three count for each card or meter that is relayed to."""


class Planned(NamedTuple):
    family: str
    attack: Attack
    description: str


class Plan:
    """`recordings` has, by its source, what crossed this kind of line in earlier flows."""

    def __init__(self, honest: Shim, recordings: dict[str, list[Message]]) -> None:
        self._wire, self._messages, self._others = honest.wire, honest.log, list(honest.others)
        self._recordings = recordings
        self._kinds = [self._wire.kind(message.request) for message in self._messages]
        self._places: dict[str, list[int]] = defaultdict(list)
        for number, kind in enumerate(self._kinds):
            self._places[kind].append(number)
        kept = (places if len(places) <= _ROUTINE else [*places[:2], places[-1]] for places in self._places.values())
        self._targets = sorted(number for places in kept for number in places)

    def every(self) -> list[Planned]:
        found = [
            each for at in self._targets for make in (self._whole, self._fields, self._relays) for each in make(at)
        ]
        return [Planned(family, attack, attack.describe(self._name)) for family, attack in found]

    def usual(self) -> list[Planned]:
        """Each family up to its quota. A trial of a long flow costs more, so that gets fewer."""
        families = defaultdict(list)
        for each in self.every():
            families[each.family, getattr(each.attack, "other", "")].append(each)
        share = _LONG_FLOWS_SHARE if len(self._messages) > _LONG_FLOW else 1
        return [each for (name, _), family in families.items() for each in sample(family, _QUOTAS[name] // share)]

    def _name(self, number: int) -> str:
        return f"message {number} ({self._kinds[number]})"

    def _whole(self, at: int) -> Iterator[tuple[str, Attack]]:
        message = self._messages[at]
        yield from (("drop", attacks.Drop(at, side)) for side in SIDES if side == "request" or message.reply)
        yield "repeat", attacks.Repeat(at)
        yield "repeat", attacks.RepeatLater(at, with_earlier=False)
        yield "fake", attacks.Fake(at, "once")
        yield "repeat", attacks.Fake(at, "held")
        if at:
            yield "repeat", attacks.RepeatLater(at, with_earlier=True)
        if at < len(self._messages) - 1:
            yield "fake", attacks.Fake(at, "onward")
        for whose, recording in self._recordings.items():
            alike = [each for each in recording if self._wire.kind(each.request) == self._kinds[at]]
            for side in SIDES:
                differing = [each.on(side) for each in alike if each.on(side) != message.on(side)]
                ages = dict(zip(differing[:1] + differing[-1:], ("first", "last"), strict=False))
                for recorded, age in ages.items():
                    yield "substitute", attacks.Substitute(at, side, recorded, f"the {whose}'s {age} recording")

    def _fields(self, at: int) -> Iterator[tuple[str, Attack]]:
        places = self._places[self._kinds[at]]
        for side in SIDES:
            data = self._messages[at].on(side)
            for field in self._wire.header(data, side):
                yield from (("change", attacks.Change(at, side, field, edit)) for edit in _edits(field.of(data)))
            for field in self._wire.chunks(data, side):
                recurs = self._recurs(at, side, field.of(data))
                for edit in _edits(field.of(data)):
                    # A blank answer is what a reader that checks nothing most readily believes.
                    is_blank = (side, edit) == ("reply", "zero") and field.end - field.start > 1
                    yield "blank" if is_blank else "change", attacks.Change(at, side, field, edit)
                    if recurs:
                        yield "throughout", attacks.ChangeEverywhere(at, side, field, edit)
                if at == places[0] and len(places) > 2:
                    yield "creep", attacks.Creep(at, side, field, _CREEP)
        start, end = self._wire.body(self._messages[at].reply, "reply")
        for offset in range(start + _PAIR, min(end - _PAIR, start + 2 * _PAIR) + 1, _PAIR // 2):
            yield "blank", attacks.Duplicate(at, "reply", Field(offset, offset + _PAIR))

    def _recurs(self, at: int, side: Side, value: bytes) -> bool:
        sides = SIDES if len(value) > 1 else (side,)
        later = ((message.on(each), each) for message in self._messages[at + 1 :] for each in sides)
        return any(value) and any(value in self._wire.body(data, each).of(data) for data, each in later)

    def _relays(self, at: int) -> Iterator[tuple[str, Attack]]:
        one, later = range(at, at + 1), [number for number in self._targets if number > at + 1]
        for other in self._others:
            for stretch in dict.fromkeys((one, range(at, END), range(at + 1))):
                yield "relay", attacks.Relay(other, (stretch,))
            # Two stretches mix the peers: one answer and the end of the flow, or all but a few answers.
            for resumed in later:
                if at and self._says_much(at):
                    yield "splice", attacks.Relay(other, (one, range(resumed, END)))
                if resumed - at - 1 <= _LONGEST_GAP and self._says_much(at + 1):
                    yield "gap", attacks.Relay(other, (range(at + 1), range(resumed, END)))

    def _says_much(self, at: int) -> bool:
        start, end = self._wire.body(self._messages[at].reply, "reply")
        return end - start > 2 * _PAIR


def _edits(value: bytes) -> Iterable[Edit]:
    return _EDITS if any(value) else _EDITS[1:]


def sample(planned: Sequence[Planned], count: int, seed: int = 0) -> list[Planned]:
    """By a hash of each description, so that an attack more or less does not change which others are picked."""
    return sorted(planned, key=lambda each: hashlib.sha256(f"{seed} {each.description}".encode()).digest())[:count]
