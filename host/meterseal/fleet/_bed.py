"""A test bed: reference meters on loopback, each with its own eSeal applet, behind gateways."""

import csv
import io
from collections.abc import Callable, Collection
from contextlib import ExitStack
from functools import partial
from itertools import count
from typing import Self

from meterseal import link
from meterseal._emulated_line import faulty
from meterseal._errors import InputError, LinkError
from meterseal.card import open_card
from meterseal.dlms import MemoryCounters
from meterseal.dlms.transport import HdlcReader
from meterseal.esam import MeterKeys, issue_esam
from meterseal.eseal import Authority
from meterseal.fleet._model import Target
from meterseal.headend import HeadEnd
from meterseal.meter import Meter

MOST_METERS = 5000
_FIRST_ADDRESS = 16
_FACTORY_FIRMWARE = b"factory firmware"


class Bed:
    """Meters 1 to `meters` run release 0. A gateway is a TCP port, behind which its meters have HDLC addresses."""

    def __init__(
        self,
        authority: Authority,
        meter_type: str,
        meters: int,
        *,
        per_gateway: int = 25,
        loss: float = 0,
        dead: Collection[int] = (),
        on_progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> None:
        if not (1 <= meters <= MOST_METERS and 1 <= per_gateway <= 100 and 0 <= loss < 1):
            raise InputError(f"a bed has 1 to {MOST_METERS:,} meters, 1 to 100 for each gateway, and a loss below 1")
        self.dead = set(dead)
        self.meters: dict[int, Meter] = {}
        self.targets: list[Target] = []
        self._loss, self._seeds = loss, count()
        head_end, certificate = (
            HeadEnd(authority, MemoryCounters()),
            authority.certify(_FACTORY_FIRMWARE, meter_type, 0),
        )
        with ExitStack() as servers:
            for number in range(1, meters + 1):
                gateway, place = divmod(number - 1, per_gateway)
                if not place:
                    server = servers.enter_context(link.serve("tcp:0", partial(self._connection, number)))
                card = open_card("sim:")
                issue_esam(card, MeterKeys(number))
                authority.personalize(card, meter_type)
                meter = self.meters[number] = Meter(card)
                credentials, address = head_end.meter_credentials(number), _FIRST_ADDRESS + place
                meter.seal(card, _FACTORY_FIRMWARE, certificate, credentials, physical=address)
                self.targets.append(Target(f"{number:012d}", server.name, f"gateway-{gateway + 1}", address))
                on_progress(number, meters)
            self._servers = servers.pop_all()

    def _connection(self, first_number: int) -> link.Session:
        """A connection's first frame picks the meter. The gateway hangs up if that one is dead."""
        reader, routed = HdlcReader(), list[link.Session]()

        def session(data: bytes) -> bytes:
            if not routed:
                if not (frames := reader.feed(data)):
                    return b""
                number = first_number + (frames[0].destination.lower or 0) - _FIRST_ADDRESS
                if number in self.dead or number not in self.meters:
                    raise LinkError("no such meter answers")
                routed.append(self._line_to(number))
                data = b"".join(frame.encode() for frame in frames)
            return routed[0](data)

        return session

    def _line_to(self, number: int) -> link.Session:
        line = self.meters[number].dlms_session()
        return faulty(line, self._loss, next(self._seeds)) if self._loss else line

    def meter_list(self) -> bytes:
        text = io.StringIO()
        rows = ((each.meter_number, each.line, each.gateway, each.address) for each in self.targets)
        csv.writer(text).writerows([("meter number", "line", "gateway", "HDLC address"), *rows])
        return text.getvalue().encode()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._servers.close()
