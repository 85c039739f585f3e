"""The settings and the saved state of a simulated card's manager, which itself is Java."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

# For each Java Card version, the minor version of its javacard.framework.
_FRAMEWORKS = {"2.2.1": 2, "2.2.2": 3, "3.0.1": 4, "3.0.4": 5, "3.0.5": 6}
_ALGORITHMS = {"aes", "sha-256", "p-256", "ecdsa", "ecdh"}
_APPLETS = {"eseal", "esam"}
_DEFAULT_KEY = bytes(range(0x40, 0x50)).hex()


@dataclass(frozen=True)
class Manager:
    scp: str = "03"
    """02-15, 02-55 or 03."""
    enc_key: str = field(default=_DEFAULT_KEY, repr=False)
    mac_key: str = field(default=_DEFAULT_KEY, repr=False)
    java_card: str = "3.0.4"
    capacity: int = 80_000
    """The bytes that there are for load files."""
    lacks: tuple[str, ...] = ()
    """Algorithms that an applet does not find when a loader installs it."""
    stages: Mapping[str, str] = field(default_factory=dict)
    """The applets that are not installed, each either loaded or absent."""
    default: str | None = None
    """The default-selected applet. Empty for the card manager, and None until a loader has changed the card."""
    sequence: int = 0

    def __post_init__(self) -> None:
        sizes = {len(bytes.fromhex(key)) for key in (self.enc_key, self.mac_key)}
        if not (
            self.scp in ("02-15", "02-55", "03")
            and sizes <= ({16, 24, 32} if self.scp == "03" else {16})
            and self.java_card in _FRAMEWORKS
            and set(self.lacks) <= _ALGORITHMS
            and all(name in _APPLETS and stage in ("loaded", "absent") for name, stage in self.stages.items())
            and (self.default in {"", *_APPLETS - set(self.stages)} or (self.default is None and not self.stages))
            and 0 <= self.sequence <= 0xFFFF
        ):
            raise ValueError(f"no card manager can be {self}")

    def stage(self, applet: str) -> str:
        return self.stages.get(applet, "installed")

    def apply(self, java: Any) -> None:
        """To a card that has its applets already, so that they are there whatever it lacks."""
        keys = bytes.fromhex(self.enc_key), bytes.fromhex(self.mac_key)
        java.configure(self.scp, *keys, _FRAMEWORKS[self.java_card], self.capacity)
        java.restoreManager(self.default, self.sequence)
        for algorithm in self.lacks:
            java.lack(algorithm)

    def to_json(self) -> dict[str, Any]:
        """Only what differs from a new card."""
        new = asdict(Manager())
        return {name: value for name, value in asdict(self).items() if value != new[name]}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        return cls(**{**saved, "lacks": tuple(saved.get("lacks", ()))})
