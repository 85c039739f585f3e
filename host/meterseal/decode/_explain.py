"""Explains whole messages, one after the other."""

from collections.abc import Callable

from meterseal._files import StrPath
from meterseal.card._trace import show_command
from meterseal.decode._decoded import Decoded
from meterseal.esam import MeterKeys
from meterseal.keys import KeyService


class Explainer:
    def __init__(
        self,
        keys: KeyService | None = None,
        *,
        meter_number: str | None = None,
        accounts: Callable[[str], MeterKeys | None] | None = None,
    ) -> None:
        self._keys = keys

    def explain(self, protocol: str, raw: bytes, *, line: str = "") -> Decoded:
        shown = show_command(raw) if protocol == "apdu" else raw.hex(" ").upper()
        name = protocol.removesuffix("-reply")
        return Decoded(name, name != "unknown", name, {"length": len(raw)}, (), shown, name != protocol)

    def explain_file(self, path: StrPath) -> Decoded:
        return Decoded("card-file", True, "card file", {})
