"""COSEM objects. An object's three tables are also its access rights: what is not in them is refused."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from meterseal.dlms._axdr import decode_time, encode_time, logical_name
from meterseal.dlms._wire import Unacceptable
from meterseal.dlms._xdlms import Result

DATA_CLASS, CLOCK_CLASS, ASSOCIATION_CLASS = 1, 8, 15
CLOCK_NAME = "0.0.1.0.0.255"


class Denied(Unacceptable):
    """A request that gets `result` as its answer."""

    def __init__(self, detail: str, event: str, result: Result = Result.OTHER_REASON) -> None:
        super().__init__(detail, event)
        self.result = result


class CosemObject:
    """Subclass it and fill the tables, by attribute or method number. Raise Refused to answer other-reason."""

    def __init__(self, class_id: int, obis: str) -> None:
        self.class_id, self.obis, self.name = class_id, obis, logical_name(obis)
        self.readers: dict[int, Callable[[], object]] = {1: lambda: self.name}
        self.writers: dict[int, Callable[[Any], object]] = {}
        self.methods: dict[int, Callable[[Any], object]] = {}


class Data(CosemObject):
    """Class 1, read-only."""

    def __init__(self, obis: str, read: Callable[[], bytes | str | int]) -> None:
        super().__init__(DATA_CLASS, obis)
        self.readers[2] = read


class Clock(CosemObject):
    """Class 8: the time alone."""

    def __init__(self, read: Callable[[], datetime], write: Callable[[datetime], object]) -> None:
        super().__init__(CLOCK_CLASS, CLOCK_NAME)
        self.readers[2] = lambda: encode_time(read())
        self.writers[2] = lambda value: write(decode_time(value))
