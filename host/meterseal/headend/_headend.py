"""The head-end's identity, and each meter's keys, which it derives from the key service and stores nowhere."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256

from meterseal import _files, _home
from meterseal._errors import InputError, MetersealError, Refused
from meterseal._issuing import Issuer
from meterseal._recorder import tap_link
from meterseal._typed import Number
from meterseal._update_objects import HEAD_END_TITLE, meter_title
from meterseal._x509 import load_x509
from meterseal.dlms import (
    Channel,
    Client,
    Counters,
    Credentials,
    HdlcChannel,
    SqliteCounters,
    WrapperChannel,
    broadcast_blocks,
)
from meterseal.eseal import Authority, FirmwareCertificate, read_certificate, read_image
from meterseal.headend._update import Options, Update, UpdateResult
from meterseal.keys import KeyService
from meterseal.link import Link, LocalLink, Peer, open_link

Line = str | Link | Peer
"""A line's name, which is opened afresh for each attempt; a link that is open; or a meter in this process."""
Image = bytes | PathLike[str]
Certificate = FirmwareCertificate | PathLike[str]

_N = TypeVar("_N", str, int)
_SERIAL_DEFAULT = "9600,8N1"


def _shared(keys: KeyService, title: bytes) -> Credentials:
    """The keys that a meter and the head-end both have, from the head-end's side."""
    own, broadcast = keys.dlms_keys(title) if title else (bytes(16),) * 3, keys.broadcast_keys()
    return Credentials(
        title=HEAD_END_TITLE,
        peer_title=title or None,
        encryption_key=own[0],
        authentication_key=own[1],
        hls_secret=own[2],
        broadcast_key=broadcast[0],
        broadcast_authentication_key=broadcast[1],
    )


def listener_credentials(keys: KeyService, meter: bytes | Number) -> Credentials | None:
    """For `dlms.explain.Listener`: by a meter's system title or number, if the home has its keys."""
    with suppress(InputError, Refused):
        title = meter if isinstance(meter, bytes) else meter_title(meter)
        if title in (b"", meter_title(int.from_bytes(title[-5:]))):
            return replace(_shared(keys, title), private_key=keys.head_end_key())
    return None


class HeadEnd:
    """`counters` must last as long as the keys do: `SqliteCounters` for a stored key service."""

    def __init__(
        self, authority: Authority, counters: Counters, *, clock: Callable[[], datetime] = lambda: datetime.now(UTC)
    ) -> None:
        authority.keys.require("update")
        self._authority = authority
        self._keys = authority.keys
        self._counters = counters
        self._clock = clock

    @cached_property
    def _ca(self) -> x509.Certificate:
        """Who certifies DLMS parties: the utility, or in an all-in-one home the root."""
        own = self._keys.certificate("utility")
        return load_x509(own) if own else self._authority.certificate

    @cached_property
    def _former_ca(self) -> x509.Certificate | None:
        return load_x509(former) if (former := self._keys.certificate("former")) else None

    @cached_property
    def _identity(self) -> tuple[ec.EllipticCurvePrivateKey, bytes]:
        key = self._keys.head_end_key()
        return key, self._keys.certificate("head-end") or self._issuer().dlms_party(HEAD_END_TITLE, key.public_key())

    def _issuer(self) -> Issuer:
        return Issuer(self._keys.signing_key("root" if self._keys.party == "all" else "utility"), self._ca.subject)

    @property
    def fingerprint(self) -> str:
        """The same for all head-ends of one utility, also after its home was split."""
        return (self._former_ca or self._ca).fingerprint(SHA256()).hex()

    def meter_credentials(self, meter_number: Number) -> Credentials:
        """What goes into a meter when it is built, with a fresh key pair."""
        self._keys.require("seal")
        title, key = meter_title(meter_number), ec.generate_private_key(ec.SECP256R1())
        return replace(
            _shared(self._keys, title),
            title=title,
            peer_title=HEAD_END_TITLE,
            private_key=key,
            certificate=self._issuer().dlms_party(title, key.public_key()),
            authority=None if self._former_ca else self._ca,  # after a split, the head-end's is not from this CA
            peer_certificate=self._identity[1],  # for a client that sends none
        )

    def client_credentials(self, meter_number: Number) -> Credentials:
        """What a DLMS client needs to reach that meter."""
        return replace(
            _shared(self._keys, meter_title(meter_number)),
            private_key=self._identity[0],
            certificate=self._identity[1],
            authority=self._ca,
            former_authority=self._former_ca,
            counter_lane=self._keys.counter_lane,
        )

    @contextmanager
    def _channel(self, line: Line, options: Options) -> Iterator[Channel]:
        with ExitStack() as stack:
            link = (
                stack.enter_context(open_link(line, serial_default=_SERIAL_DEFAULT)) if isinstance(line, str) else line
            )
            link = LocalLink(getattr(link, "dlms_session", link.session)()) if isinstance(link, Peer) else link
            clock = {"clock": link.now} if hasattr(link, "now") else {}  # an emulated line has a time of its own
            link = tap_link(link)
            if options.transport == "wrapper":
                yield WrapperChannel(link, timeout=options.timeout, **clock)
            else:
                yield HdlcChannel(
                    link,
                    physical=options.physical,
                    window=options.window,
                    bit_rate=options.bit_rate,
                    timeout=options.timeout,
                    **clock,
                )

    def _update(
        self,
        line: Line,
        meter_number: Number,
        image: Image,
        certificate: Certificate,
        options: Options,
        on_step: Callable[[str], None] | None = None,
    ) -> Update:
        credentials = self.client_credentials(meter_number)

        @contextmanager
        def connect() -> Iterator[Client]:
            with self._channel(line, options) as channel:
                client = Client(
                    channel, credentials, options.security, self._counters, clock=self._clock, on_step=on_step
                )
                try:
                    client.associate()
                    yield client
                finally:
                    client.release()

        return Update(
            connect,
            _files.loaded(image, read_image),
            _files.loaded(certificate, read_certificate),
            options,
            self._clock,
        )

    def update(
        self,
        line: Line,
        meter_number: Number,
        image: Image,
        certificate: Certificate,
        options: Options | None = None,
        *,
        on_progress: Callable[[int, int], None] | None = None,
        on_step: Callable[[str], None] | None = None,
    ) -> UpdateResult:
        """Bring one meter to this firmware. Safe to run again: it resumes, and what is installed is left alone.

        The line is a name, an open `Link`, or a `Meter` in this process.
        Raises `Refused` with the eSeal's reason, or `LinkError` when the last attempt has failed.
        """
        return self._update(line, meter_number, image, certificate, options or Options(), on_step).run(on_progress)

    def broadcast(
        self,
        line: Line,
        addresses: Mapping[_N, int],
        image: Image,
        certificate: Certificate,
        options: Options | None = None,
    ) -> dict[_N, UpdateResult | MetersealError]:
        """Update the meters on one HDLC bus, given by number and address: all blocks once, then the missing ones."""
        options = options or Options()
        if options.transport != "hdlc" or options.paper:
            raise InputError("a broadcast needs HDLC, and cannot keep to the paper's steps")
        updates = {
            number: self._update(line, number, image, certificate, options._at(address))
            for number, address in addresses.items()
        }
        sizes = [size for update in updates.values() if (size := update.prepare())]
        if sizes:  # a meter with another block size refuses them, and gets its own later
            credentials = self.client_credentials(next(iter(addresses)))
            with self._channel(line, options) as channel:
                broadcast_blocks(channel, credentials, self._counters, next(iter(updates.values())).payload, sizes[0])
        results: dict[_N, UpdateResult | MetersealError] = {}
        for number, update in updates.items():
            try:
                results[number] = update.run(None)
            except MetersealError as error:
                results[number] = error
        return results


def open_counters(home: _files.StrPath) -> SqliteCounters:
    """A home's invocation counters, unless a PostgreSQL database has taken them over."""
    _home.check_not_moved(Path(home))
    return SqliteCounters(_home.counter_file(Path(home)))
