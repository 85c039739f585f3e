"""One message, explained."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Decoded:
    """It holds no secret. Equal frames may share their `fields`, so copy those before changing them."""

    protocol: str
    """dlt645, hdlc, wrapper, xdlms, apdu, atr, certificate, card-file or unknown."""
    valid: bool
    summary: str
    """A label that is short enough for an arrow in a sequence diagram."""
    fields: dict[str, Any]
    """Ready for JSON. A quantity is text, with its unit."""
    problems: tuple[str, ...] = ()
    hex: str = ""
    is_reply: bool = False
    line: int | None = None
    time: str | None = None
    direction: str | None = None
