"""What a shim can do to a flow. Messages are counted from 0, and `at` is the first that an attack touches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from meterseal._bench.hostile.shim import Attack, Shim
from meterseal._bench.hostile.wires import Field, Message, Side, Wire

Names = Callable[[int], str]
Edit = Literal["zero", "flip", "raise"]
END = 1 << 16
"""Past the last message of any flow."""


@dataclass(frozen=True)
class Drop(Attack):
    at: int
    side: Side

    def meet(self, shim: Shim, number: int, request: bytes) -> bytes:
        if number != self.at:
            return shim.peer(request)
        shim.struck = True
        if self.side == "reply":
            shim.peer(request)
        return b""

    def describe(self, name: Names) -> str:
        return f"drop the {self.side} of {name(self.at)}"


@dataclass(frozen=True)
class Repeat(Attack):
    at: int

    def meet(self, shim: Shim, number: int, request: bytes) -> bytes:
        if number == self.at:
            shim.struck = True
            shim.peer(request)
        return shim.peer(request)

    def describe(self, name: Names) -> str:
        return f"repeat {name(self.at)}"


@dataclass(frozen=True)
class RepeatLater(Attack):
    at: int
    with_earlier: bool

    def afterwards(self, shim: Shim) -> None:
        for message in shim.log[0 if self.with_earlier else self.at : self.at + 1]:
            shim.struck = True
            shim.peer(message.request)

    def describe(self, name: Names) -> str:
        return f"repeat {'all up to ' * self.with_earlier}{name(self.at)} after the flow"


@dataclass(frozen=True)
class Fake(Attack):
    """Swallows a request, and answers as the peer did in the honest run. That is more than a real shim could know."""

    at: int
    reach: Literal["once", "onward", "held"]

    def meet(self, shim: Shim, number: int, request: bytes) -> bytes:
        if number != self.at and not (self.reach == "onward" and self.at < number < len(shim.honest)):
            return shim.peer(request)
        shim.struck = True
        return shim.honest[number].reply

    def afterwards(self, shim: Shim) -> None:
        if self.reach == "held" and self.at < len(shim.log):
            shim.peer(shim.log[self.at].request)

    def describe(self, name: Names) -> str:
        more = {"once": "", "onward": " and all later ones", "held": ", and send it after the flow"}
        return f"fake success of {name(self.at)}{more[self.reach]}"


@dataclass(frozen=True)
class _Rewrite(Attack):
    at: int
    side: Side

    def rewrite(self, shim: Shim, number: int, message: Message, side: Side) -> bytes:
        """What to send in place of this side of a message from `at` on."""
        raise NotImplementedError

    def meet(self, shim: Shim, number: int, request: bytes) -> bytes:
        if number < self.at:
            return shim.peer(request)
        sent = self.rewrite(shim, number, Message(request, b""), "request")
        given = self.rewrite(shim, number, Message(request, reply := shim.peer(sent)), "reply")
        shim.struck |= (sent, given) != (request, reply)
        return given


@dataclass(frozen=True)
class Substitute(_Rewrite):
    recorded: bytes
    source: str

    def rewrite(self, shim: Shim, number: int, message: Message, side: Side) -> bytes:
        return self.recorded if (number, side) == (self.at, self.side) else message.on(side)

    def describe(self, name: Names) -> str:
        return f"substitute {self.source} for the {self.side} of {name(self.at)}"


def _raised(wire: Wire, value: bytes, by: int) -> bytes:
    """Decimal digits stay decimal."""
    changed, digits = bytearray(value), f"{value[wire.lowest]:02x}"
    changed[wire.lowest] = int(str((int(digits) + by) % 100), 16) if digits.isdigit() else (int(digits, 16) + by) % 256
    return bytes(changed)


def _edited(wire: Wire, value: bytes, edit: Edit) -> bytes:
    if edit == "raise":
        return _raised(wire, value, 1)
    return bytes(0 if edit == "zero" else byte ^ 0xFF for byte in value)


@dataclass(frozen=True)
class _OnField(_Rewrite):
    field: Field

    def replaced(self, shim: Shim, message: bytes, change: Callable[[bytes], bytes]) -> bytes:
        if len(message) < self.field.end:
            return message
        return shim.wire.mended(message, self.field.put(message, change(self.field.of(message))), self.side)

    def where(self, name: Names) -> str:
        return f"bytes {self.field.start}:{self.field.end} of the {self.side} of {name(self.at)}"


@dataclass(frozen=True)
class Change(_OnField):
    edit: Edit

    def rewrite(self, shim: Shim, number: int, message: Message, side: Side) -> bytes:
        if (number, side) != (self.at, self.side):
            return message.on(side)
        return self.replaced(shim, message.on(side), lambda value: _edited(shim.wire, value, self.edit))

    def describe(self, name: Names) -> str:
        return f"{self.edit} {self.where(name)}"


@dataclass(frozen=True)
class ChangeEverywhere(Change):
    """Also wherever the value that the field had in the honest run turns up again, in either direction."""

    def rewrite(self, shim: Shim, number: int, message: Message, side: Side) -> bytes:
        if number == self.at:
            return super().rewrite(shim, number, message, side)
        wire, data = shim.wire, message.on(side)
        value, body = self.field.of(shim.honest[self.at].on(self.side)), wire.body(data, side)
        if len(value) == 1 and side != self.side:  # one byte says too little to be known again
            return data
        return wire.mended(data, body.put(data, body.of(data).replace(value, _edited(wire, value, self.edit))), side)

    def describe(self, name: Names) -> str:
        return f"{super().describe(name)}, and that value from then on"


@dataclass(frozen=True)
class Creep(_OnField):
    """Raises a field in every message of one kind, and further each time."""

    step: int

    def rewrite(self, shim: Shim, number: int, message: Message, side: Side) -> bytes:
        wire = shim.wire
        kind = wire.kind(shim.honest[self.at].request)
        if side != self.side or wire.kind(message.request) != kind:
            return message.on(side)
        times = 1 + sum(wire.kind(earlier.request) == kind for earlier in shim.log[self.at :])
        return self.replaced(shim, message.on(side), lambda value: _raised(wire, value, self.step * times))

    def describe(self, name: Names) -> str:
        return f"raise {self.where(name)}, by {self.step} more in each of its kind"


@dataclass(frozen=True)
class Duplicate(_OnField):
    """Overwrites a field with the bytes before it, so that a value and its MAC can stand in for the next pair."""

    def rewrite(self, shim: Shim, number: int, message: Message, side: Side) -> bytes:
        data, (start, end) = message.on(side), self.field
        if (number, side) != (self.at, self.side):
            return data
        return self.replaced(shim, data, lambda _: data[2 * start - end : start])

    def describe(self, name: Names) -> str:
        return f"copy the bytes before them over {self.where(name)}"


@dataclass(frozen=True)
class Relay(Attack):
    """Lets another card or meter take some stretches of the flow."""

    other: str
    stretches: tuple[range, ...]

    def meet(self, shim: Shim, number: int, request: bytes) -> bytes:
        answering, idle = shim.peer, shim.others[self.other]
        if any(number in stretch for stretch in self.stretches):
            answering, idle, shim.struck = idle, answering, True
        if shim.wire.is_greeting(request):
            idle(request)
        return answering(request)

    def describe(self, name: Names) -> str:
        def stretch(numbers: range) -> str:
            if numbers.stop == END:
                return f"all from {name(numbers.start)}"
            return "all up to " * (len(numbers) > 1) + name(numbers[-1])

        return f"relay {' and '.join(map(stretch, self.stretches))} to {self.other}"
