"""What the meter remembers outside its chips, and the file in which it does."""

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from meterseal import _files

METER_FILE = _files.Format("meter file", version=1)
FILE_NAME = "meter.json"


@dataclass
class State:
    esam: str = ""
    """The ESAM's card name. A relative sim:FILE lies in the meter's folder."""
    esam_serial: str = ""
    bound_card: str = ""
    retired_cards: list[str] = field(default_factory=list)
    illegal_cards: int = 0
    unfinished: str = ""
    """Names the card flow that has begun to change the ESAM and has not ended, so that it can be resumed."""

    @classmethod
    def load(cls, folder: Path) -> Self:
        return METER_FILE.load(folder / FILE_NAME, cls._decode)

    @classmethod
    def _decode(cls, document: dict[str, Any]) -> Self:
        return cls(**{each.name: document[each.name] for each in fields(cls) if each.name in document})

    def dump(self) -> bytes:
        return METER_FILE.dump(asdict(self))
