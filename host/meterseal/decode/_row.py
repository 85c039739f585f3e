"""What reading input hands to finding messages."""

from dataclasses import dataclass

TX, RX = "TX", "RX"


@dataclass(slots=True)
class Row:
    """Bytes that were written down together. A row with none is a heading for the rows below it, or a reset."""

    data: bytes = b""
    line: int | None = None
    time: str | None = None
    direction: str | None = None
    label: str = ""
    joined: bool = False
    """Whether the layout says that it carries on the row before."""
    shown: str = ""
    """The row as it was written, if a trace hid some of its bytes. Zeros stand in for those."""
    kind: str | None = None
    """The protocol, if the layout gives it; or "reset"; or "fault", and then `shown` says what is wrong."""
