"""A card manager's status words, in words. Cards are terse, so the same word means different things at each step."""

from typing import Literal

from meterseal._errors import Refused
from meterseal._status import Meanings

Step = Literal["greet", "authenticate", "list", "delete", "load", "install"]

_NO_MEMORY = ("memory", "the card has too little free memory; remove other applets, or use a larger card")
_OLD = "it is most likely older than Java Card 3.0.4"
_VERSION = ("java-card-version", f"the card cannot link the package: {_OLD}, or the load file is damaged")
# Many cards replace the status word that an applet's constructor throws with one of their own.
_MASKED = ("install", f"the card gives no reason: {_OLD}, or lacks memory or an algorithm that the applet needs")
_LEVEL = ("security-level", "the card wants more than a MAC on each command; use GlobalPlatformPro")
_LOCKED = ("locked", "the card manager is locked, perhaps after too many wrong keys")


def _lacks(algorithm: str) -> tuple[str, str]:
    return "algorithm", f"the card lacks {algorithm}; use another model of card"


_ANY_STEP: Meanings = {
    0x6581: ("memory", "the card's memory failed or is full"),
    0x6982: ("mac", "the card rejected a command's MAC: the command was changed on its way; check the reader"),
    0x6A84: _NO_MEMORY,
}
_BY_STEP: dict[Step, Meanings] = {
    "greet": {
        0x6700: ("protocol", "the card wants SCP03 in 16-byte mode; use GlobalPlatformPro"),
        0x6982: _LOCKED,
        0x6983: _LOCKED,
        **dict.fromkeys((0x6A86, 0x6A88), ("key-version", "the card has no keys of that version")),
    },
    "authenticate": {
        **dict.fromkeys((0x6300, 0x6982), ("wrong-key", "the card rejected our MAC key. Do not guess another")),
        0x6985: _LEVEL,
        0x6A86: _LEVEL,
    },
    "list": {},
    "delete": {0x6985: ("in-use", "another applet on the card depends on it; remove that one with GlobalPlatformPro")},
    "load": dict.fromkeys((0x6438, 0x6985, 0x6A80), _VERSION),
    "install": {
        **dict.fromkeys((0x6438, 0x6985, 0x6A80, 0x6F00), _MASKED),
        0x9601: _lacks("AES-128 in CBC mode"),
        0x9602: _lacks("SHA-256"),
        0x9603: _lacks("P-256 keys"),
        0x9604: _lacks("ECDSA with SHA-256"),
        0x9605: _lacks("plain ECDH"),
    },
}


def refusal(step: Step, doing: str, status: int) -> Refused:
    unknown = ("unknown", "the card gave a status word that we do not know; see its manual")
    reason, meaning = {**_ANY_STEP, **_BY_STEP[step]}.get(status, unknown)
    return Refused(f"cannot {doing} ({status:04X}): {meaning}", reason, status)
