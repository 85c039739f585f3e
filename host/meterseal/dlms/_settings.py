"""Who a party is, how a client protects its requests, and what a server insists on."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal._errors import InputError
from meterseal.dlms._acse import MIN_PDU
from meterseal.dlms._axdr import logical_name
from meterseal.dlms._counters import LANES
from meterseal.dlms._crypto import AES_ECC_SUITE, AES_SUITE, ARIA_SUITE, KEY_SIZE, TITLE_SIZE
from meterseal.dlms._envelopes import MAX_TRANSACTION_ID
from meterseal.dlms._wire import MAX_APDU

Mode = Literal["plain", "ciphered", "signed"]
Aad = Literal["standard", "short"]
DEFAULT_PDU = 2048

_MODES = ("plain", "ciphered", "signed")
_AADS = ("standard", "short")
_MECHANISMS = (5, 6, 7)


def require(name: str, value: object, allowed: Collection[object]) -> None:
    if value not in allowed:
        choices = f"{allowed[0]} to {allowed[-1]}" if isinstance(allowed, range) else ", ".join(map(str, allowed))
        raise InputError(f"{name} cannot be {value!r}; choose from {choices}")


@dataclass(frozen=True, kw_only=True)
class Credentials:
    title: bytes
    """The party's own system title."""
    encryption_key: bytes = field(repr=False)
    authentication_key: bytes = field(repr=False)
    broadcast_key: bytes | None = field(default=None, repr=False)
    broadcast_authentication_key: bytes | None = field(default=None, repr=False)
    """Without it, broadcasts use `authentication_key`."""
    hls_secret: bytes | None = field(default=None, repr=False)
    private_key: ec.EllipticCurvePrivateKey | None = field(default=None, repr=False)
    certificate: bytes | None = field(default=None, repr=False)
    authority: x509.Certificate | None = field(default=None, repr=False)
    """What the peer's certificate is checked against."""
    peer_title: bytes | None = None
    peer_certificate: bytes | None = field(default=None, repr=False)
    """DER, for a peer that sends none. Without an authority it is the only certificate accepted."""
    former_authority: x509.Certificate | None = field(default=None, repr=False)
    """Trusted too, for peers that it certified before `authority` took over."""
    counter_lane: int | None = field(default=None, repr=False)
    """For clients that share these keys but not their `Counters`: each needs its own, from 0 to 63."""

    def __post_init__(self) -> None:
        keys = ("encryption_key", "authentication_key", "broadcast_key", "broadcast_authentication_key")
        for name, size in (dict.fromkeys(keys, KEY_SIZE) | {"title": TITLE_SIZE, "peer_title": TITLE_SIZE}).items():
            value, optional = getattr(self, name), name.startswith(("broadcast", "peer"))
            if not (value is None and optional) and not (isinstance(value, bytes) and len(value) == size):
                raise InputError(f"{name} must be {size} bytes")
        if self.counter_lane is not None:
            require("counter_lane", self.counter_lane, range(LANES))
        if self.title == self.peer_title:
            raise InputError("the two parties need different titles, or they would share IVs")
        if self.hls_secret is not None and not self.hls_secret:
            raise InputError("hls_secret must not be empty")
        if self.private_key is not None and not isinstance(getattr(self.private_key, "curve", None), ec.SECP256R1):
            raise InputError("private_key must be on the curve P-256")
        for name in ("certificate", "peer_certificate"):
            if not isinstance(getattr(self, name), bytes | None):
                raise InputError(f"{name} must be bytes, in DER")


@dataclass(frozen=True, kw_only=True)
class Security:
    mode: Mode = "signed"
    """The mode "signed" is signed and then ciphered."""
    hls: Literal[5, 6, 7] = 7
    key: Literal["agreed", "global"] = "agreed"
    cipher: Literal["aes", "aria"] = "aes"
    aad: Aad = "standard"
    """The variant "short" leaves the header of general-ciphering out of the AAD, as Gurux Java does."""
    signed_pass3: bool = False
    association_name: str = "0.0.40.0.0.255"
    general_global: bool = False
    """Send general-glo-ciphering even where a service-specific tag would do."""
    short_challenge: bool = False
    """Accept a meter's HLS 7 challenge of 16 bytes or more, where the standard asks for 32."""
    repeated_counter: bool = True
    """Under the agreed key a reply repeats its request's counter, as in the paper. If False, it must only rise."""
    transaction_id_size: int = 32
    user_id: int | None = 20
    """The calling AE invocation id. None leaves it, the AP invocation id and the protocol version out of the AARQ."""
    max_pdu: int = DEFAULT_PDU
    """The largest APDU that the meter is asked to send."""

    def __post_init__(self) -> None:
        require("mode", self.mode, _MODES)
        require("hls", self.hls, _MECHANISMS)
        require("key", self.key, ("agreed", "global"))
        require("cipher", self.cipher, ("aes", "aria"))
        require("aad", self.aad, _AADS)
        require("transaction_id_size", self.transaction_id_size, range(8, MAX_TRANSACTION_ID + 1))
        require("user_id", self.user_id or 0, range(256))
        require("max_pdu", self.max_pdu, range(MIN_PDU, MAX_APDU + 1))
        logical_name(self.association_name)

    @property
    def agrees_keys(self) -> bool:
        return self.mode != "plain" and self.key == "agreed"

    @property
    def needs_certificates(self) -> bool:
        return self.hls == 7 or self.mode == "signed" or self.signed_pass3 or self.agrees_keys

    @property
    def suite(self) -> int:
        if self.cipher == "aria":
            return ARIA_SUITE
        return AES_ECC_SUITE if self.needs_certificates else AES_SUITE


@dataclass(frozen=True, kw_only=True)
class Policy:
    mode: Mode = "ciphered"
    """The weakest mode allowed."""
    hls: Collection[int] = _MECHANISMS
    short_challenge: bool = False
    """Accept an HLS 7 challenge of 16 bytes or more, as Gurux sends, where the standard asks for 32."""
    aad: Aad = "standard"
    max_pdu: int = DEFAULT_PDU

    def __post_init__(self) -> None:
        require("mode", self.mode, _MODES)
        require("aad", self.aad, _AADS)
        require("max_pdu", self.max_pdu, range(MIN_PDU, MAX_APDU + 1))
        for mechanism in self.hls:
            require("hls", mechanism, _MECHANISMS)
