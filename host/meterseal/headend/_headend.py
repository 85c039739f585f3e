"""The head-end's identity, and each meter's keys, which it derives from the key service and stores nowhere."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TypeVar

from cryptography.hazmat.primitives.asymmetric import ec

from meterseal import _files, _home, _typed
from meterseal._errors import InputError, MetersealError
from meterseal._recorder import tap_link
from meterseal._typed import Number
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
from meterseal.link import Link, LocalLink, Peer, open_link

Line = str | Link | Peer
"""A line's name, which is opened afresh for each attempt; a link that is open; or a meter in this process."""
Image = bytes | PathLike[str]
Certificate = FirmwareCertificate | PathLike[str]

TITLE = b"MSH" + (1).to_bytes(5)
_N = TypeVar("_N", str, int)
_SERIAL_DEFAULT = "9600,8N1"


def _title(meter_number: Number) -> bytes:
    return b"MSL" + int(_typed.number(meter_number, "meter number")).to_bytes(5)


class HeadEnd:
    """`counters` must last as long as the keys do: `SqliteCounters` for a stored key service."""

    def __init__(
        self, authority: Authority, counters: Counters, *, clock: Callable[[], datetime] = lambda: datetime.now(UTC)
    ) -> None:
        self._authority = authority
        self._keys = authority.keys
        self._counters = counters
        self._clock = clock

    @cached_property
    def _identity(self) -> tuple[ec.EllipticCurvePrivateKey, bytes]:
        key = self._keys.head_end_key()
        return key, self._authority.certify_party(TITLE, key.public_key())

    def _credentials(
        self, meter: bytes, own: bytes, key: ec.EllipticCurvePrivateKey, certificate: bytes
    ) -> Credentials:
        secrets, shared = self._keys.dlms_keys(meter), self._keys.broadcast_keys()
        return Credentials(
            title=own,
            peer_title=TITLE if own == meter else meter,
            encryption_key=secrets[0],
            authentication_key=secrets[1],
            hls_secret=secrets[2],
            broadcast_key=shared[0],
            broadcast_authentication_key=shared[1],
            private_key=key,
            certificate=certificate,
            authority=self._authority.certificate,
        )

    def meter_credentials(self, meter_number: Number) -> Credentials:
        """What goes into a meter when it is built, with a fresh key pair."""
        title, key = _title(meter_number), ec.generate_private_key(ec.SECP256R1())
        own = self._credentials(title, title, key, self._authority.certify_party(title, key.public_key()))
        return replace(own, peer_certificate=self._identity[1])  # for a client that sends none

    def client_credentials(self, meter_number: Number) -> Credentials:
        """What a DLMS client needs to reach that meter."""
        return self._credentials(_title(meter_number), TITLE, *self._identity)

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
    return SqliteCounters(Path(home) / _home.COUNTERS_NAME)
