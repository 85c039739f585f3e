"""HDLC and wrapper frames, with the APDUs in them."""

from collections import deque
from collections.abc import Callable

from meterseal._errors import InputError
from meterseal._explaining import Decoded, Fields, Notes, Recent, Span, hexed, shown
from meterseal.dlms import Credentials
from meterseal.dlms._acse import AARQ, MAX_ACSE
from meterseal.dlms._wire import MAX_APDU
from meterseal.dlms.explain._association import Association
from meterseal.dlms.explain._parties import Knowledge
from meterseal.dlms.explain._secrets import apdu_secrets, stray_secrets
from meterseal.dlms.transport import ChecksumError, FrameKind, HdlcFrame, HdlcParameters, WrapperFrame
from meterseal.dlms.transport._connection import LLC_BROADCAST, LLC_REPLY, LLC_REQUEST, LLC_SIZE, Reason
from meterseal.dlms.transport._parameters import MOST_WINDOW
from meterseal.dlms.transport._wrapper import _HEADER, VERSION

_LLC = (LLC_REQUEST, LLC_REPLY, LLC_BROADCAST)
_FROM_SERVER = (FrameKind.UA, FrameKind.DM, FrameKind.FRMR)
_TRAILER = 3


class _Message:
    """The segments of one direction. A sender that goes back to an earlier number replaces what followed it."""

    def __init__(self) -> None:
        self.apdu = bytearray()
        self.is_open = self.has_secrets = False
        self._starts: deque[tuple[int | None, int]] = deque(maxlen=MOST_WINDOW)

    def add(self, frame: HdlcFrame) -> int | None:
        """Where in the APDU the frame's information starts, or None if what comes before it was not seen."""
        last = self._starts[-1][0] if self._starts else None
        follows = self.is_open and (frame.ns is None or last is None or frame.ns == (last + 1) % 8)
        start: int | None = len(self.apdu)
        if not follows:
            start = -LLC_SIZE if frame.information.startswith(_LLC) else dict(self._starts).get(frame.ns)
        if start is None or start > MAX_APDU:
            return None
        while self._starts and self._starts[-1][1] >= start:
            self._starts.pop()
        self._starts.append((frame.ns, start))
        self.apdu[max(start, 0) :] = frame.information[max(-start, 0) :]
        self.is_open = frame.segmented
        return start


class Listener:
    """Follows one line, as someone who is neither party.

    `credentials` gives the client's for a meter's system title, and for `b""` those for any meter. `server` is the
    meter's title, where the traffic does not say. `certificates` describes one in DER, and `secrets` finds what to
    hide in bytes that cannot be parsed.
    """

    def __init__(
        self,
        credentials: Callable[[bytes], Credentials | None] | None = None,
        server: bytes = b"",
        *,
        certificates: Callable[[bytes], Fields] = lambda der: {"der": hexed(der)},
        secrets: Callable[[bytes], list[Span]] = stray_secrets,
    ) -> None:
        keys, self._stray_secrets = Knowledge(credentials, server, certificates), secrets
        self._associations = Recent(32, lambda: Association(keys))
        self._messages = Recent(8, _Message)
        self._last = self._associations[None]
        self._asked_everyone = False

    def explain(self, protocol: str, raw: bytes) -> Decoded:
        """The next whole "hdlc" or "wrapper" frame, or bare "xdlms" APDU, in either direction."""
        notes, fill = Notes(protocol), {"hdlc": self._hdlc, "wrapper": self._wrapper, "xdlms": self._bare}[protocol]
        with notes.guarded(raw, self._stray_secrets):
            fill(notes, raw)
        return notes.finish(raw)

    def _bare(self, notes: Notes, raw: bytes) -> None:
        self._apdu(notes, self._last, raw, 0, 0)
        notes.fields |= notes.fields.pop("apdu")

    def _wrapper(self, notes: Notes, raw: bytes) -> None:
        try:
            frame = WrapperFrame.parse(raw)
        except InputError as error:
            if len(raw) <= _HEADER.size or not raw.startswith(VERSION):
                raise
            notes.problems.append(str(error))
            _, source, destination, _ = _HEADER.unpack_from(raw)
            frame = WrapperFrame(source, destination, raw[_HEADER.size :][:MAX_APDU])
        notes.fields.update(source=frame.source, destination=frame.destination)
        self._last = self._associations[frozenset((frame.source, frame.destination))]
        self._apdu(notes, self._last, frame.apdu, _HEADER.size, 0)

    def _hdlc(self, notes: Notes, raw: bytes) -> None:
        try:
            frame = HdlcFrame.parse(raw)
        except ChecksumError as error:
            notes.problems.append(str(error))
            frame = error.frame
        kind, fields, information = frame.kind, notes.fields, frame.information
        notes.summary = "I" if kind is FrameKind.INFORMATION else kind.name
        notes.is_reply = kind in _FROM_SERVER or frame.source.size > frame.destination.size
        fields.update(kind=notes.summary, destination=str(frame.destination), source=str(frame.source))
        fields |= {name: number for name, number in (("ns", frame.ns), ("nr", frame.nr)) if number is not None}
        fields.update(poll_final=frame.final, segmented=frame.segmented)
        if not information:
            return
        at = len(raw) - _TRAILER - len(information)
        if kind in (FrameKind.INFORMATION, FrameKind.UI):
            self._information(notes, frame, at)
        elif kind in (FrameKind.SNRM, FrameKind.UA):
            fields["parameters"] = shown(HdlcParameters.parse(information))
        elif kind is FrameKind.FRMR and len(information) == 3:
            fields.update(rejected_control=hexed(information[:1]), reason=str(Reason(information[2] & 0x0F)))
        else:
            notes.secrets += self._stray_secrets(raw)

    def _information(self, notes: Notes, frame: HdlcFrame, at: int) -> None:
        message, size = self._messages[frame.source, frame.destination], len(frame.information)
        start = message.add(frame)
        if start is None:
            notes.summary, notes.fields["segment"] = "segment", "its start was not seen"
            stray = _moved(self._stray_secrets(frame.information), at, at, at + size)
            notes.secrets += [(at, at + size)] if message.has_secrets else stray
            return
        if start < 0:
            notes.fields["llc"] = hexed(frame.information[:LLC_SIZE])
            notes.is_reply = frame.information.startswith(LLC_REPLY)
        if frame.segmented:
            notes.summary, notes.fields["segment"] = "segment", f"{len(message.apdu)} bytes so far"
            notes.secrets += _moved(apdu_secrets(bytes(message.apdu[:MAX_ACSE])), at - start, at, at + size)
        else:
            self._apdu(notes, self._association(frame, notes.is_reply), bytes(message.apdu), at, start)
        # Any part of an AARQ may hold a password, so its segments are hidden where their place is not known.
        message.has_secrets = bool(notes.secrets) or (frame.segmented and message.apdu[:1] == bytes([AARQ]))

    def _association(self, frame: HdlcFrame, is_reply: bool) -> Association:
        """Each meter on a bus has its own. One that was asked as "everyone" answers under its own address."""
        server = frame.source if is_reply else frame.destination
        if not is_reply:
            self._asked_everyone = server.lower == server.everyone
        if self._asked_everyone:
            self._associations[server] = self._last
        self._last = self._associations[server]
        return self._last

    def _apdu(self, notes: Notes, association: Association, apdu: bytes, at: int, start: int) -> None:
        """The APDU's byte `start` is the frame's byte `at`."""
        inner = Notes(notes.protocol, "APDU")
        inner.is_reply, inner.secrets = notes.is_reply, apdu_secrets(apdu)
        try:
            association.explain(inner, apdu)
        except InputError as error:
            inner.problems.append(str(error))
            inner.secrets += self._stray_secrets(apdu)
        notes.summary, notes.is_reply, notes.fields["apdu"] = inner.summary, inner.is_reply, inner.fields
        notes.problems += inner.problems
        notes.secrets += _moved(inner.secrets, at - start, at, at - start + len(apdu))


def _moved(spans: list[Span], by: int, first: int, end: int) -> list[Span]:
    moved = ((max(start + by, first), min(stop + by, end)) for start, stop in spans)
    return [(start, stop) for start, stop in moved if start < stop]
