"""The meter's side: who may associate, and what protection each request must have. APDUs in, APDUs out."""

import secrets
import threading
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from meterseal._errors import InputError, MetersealError
from meterseal.dlms import _acse, _axdr
from meterseal.dlms._acse import Aare, Aarq, Conformance, Diagnostic, InitiateRequest, InitiateResponse, Release
from meterseal.dlms._counters import Counters, Sender
from meterseal.dlms._envelopes import SUITE
from meterseal.dlms._image import BLOCK_TRANSFER, IMAGE_CLASS
from meterseal.dlms._objects import ASSOCIATION_CLASS, CosemObject
from meterseal.dlms._protection import (
    CHALLENGE_SIZE,
    Form,
    Opened,
    Protection,
    check_challenge,
    check_title,
    open_broadcast,
)
from meterseal.dlms._replay import Replayed, ReplayGuard
from meterseal.dlms._services import Services, refusal
from meterseal.dlms._settings import Credentials, Policy
from meterseal.dlms._trust import trusted_key
from meterseal.dlms._wire import MAX_APDU, Unacceptable
from meterseal.dlms._xdlms import (
    CONFIRMED,
    HIGH_PRIORITY,
    ExceptionResponse,
    NextRequest,
    NextResponse,
    Objection,
    Request,
    Response,
    Result,
    Service,
    ServiceError,
    parse_request,
)
from meterseal.dlms.transport import ServerSession
from meterseal.link import Session

_DEFAULT_POLICY = Policy()
_OFFERED = Conformance.SERVICES | Conformance.GENERAL_PROTECTION
_SERVER_USER = 1
_ASSOCIATION_NAMES = bytes([0, 0, 40, 0])
_OBJECTIONS = {
    "out-of-order": Objection.OPERATION_NOT_POSSIBLE,
    "malformed": Objection.SERVICE_NOT_SUPPORTED,
    "too-large": Objection.PDU_TOO_LONG,
    "bad-tag": Objection.DECIPHERING_ERROR,
    "bad-signature": Objection.DECIPHERING_ERROR,
    "replay": Objection.INVOCATION_COUNTER_ERROR,
}


class Server:
    """One logical device. Any number of lines may have a session with it, each in its own thread."""

    def __init__(
        self,
        credentials: Credentials,
        objects: Iterable[CosemObject],
        counters: Counters,
        *,
        policy: Policy = _DEFAULT_POLICY,
        clock: Callable[[], datetime] = lambda: datetime.now(UTC),
        on_event: Callable[[str, str, bool], None] | None = None,
        lock: AbstractContextManager[object] | None = None,
    ) -> None:
        self.credentials, self.policy, self.clock, self.on_event = credentials, policy, clock, on_event
        self.lock = threading.RLock() if lock is None else lock
        self._objects: dict[bytes, CosemObject] = {}
        for each in objects:
            if self._objects.setdefault(each.name, each) is not each:
                raise InputError(f"two objects are named {each.obis}")
        own = credentials.title.hex().upper()
        self._sender = Sender(counters, credentials.title, credentials.encryption_key)
        self._unicast = ReplayGuard(counters, f"{own} from")
        self._broadcast = ReplayGuard(counters, f"{own} by broadcast from")
        self._boots = 0

    def session(self, *, physical: int = 17) -> Session:
        """For one line, with HDLC or the wrapper. `physical` is the meter's lower HDLC address."""
        # The transport lets more through than the policy does, so that an oversized APDU is answered and reported.
        return ServerSession(lambda _client_address: self.handler(), physical=physical, max_apdu=MAX_APDU)

    def handler(self) -> "Handler":
        """For one client on a transport of your own."""
        return Handler(self)

    def drop_associations(self) -> None:
        """As in a reboot. A reply under way still goes out, and then every client must associate again."""
        with self.lock:
            self._boots += 1
            self._unicast.store()


@dataclass
class _Association:
    protection: Protection
    ciphered: bool
    mechanism: int
    theirs: bytes
    ours: bytes
    client_pdu: int
    terms: InitiateResponse
    services: Services
    boot: int
    authenticated: bool = False


class Handler:
    """One client's association, from none through the four passes of HLS to its release."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._association: _Association | None = None

    def handle(self, apdu: bytes, broadcast: bool = False) -> bytes | None:
        server = self._server
        with server.lock:
            if self._association and self._association.boot != server._boots:
                self._association = None
            try:
                if not broadcast and apdu[:1] == bytes([_acse.AARQ]):
                    return self._associate(apdu).encode()
                if len(apdu) > server.policy.max_pdu:
                    limit = f"the limit of {server.policy.max_pdu:,}"
                    raise Unacceptable(f"an APDU of {len(apdu):,} bytes is larger than {limit}", "too-large")
                if broadcast:
                    self._take_broadcast(apdu)
                    return None
                return self._release(apdu) if apdu[:1] == bytes([_acse.RLRQ]) else self._serve(apdu)
            except MetersealError as error:
                event = _event(error)
                self._report(event, str(error), False if broadcast else None)
                objection = _OBJECTIONS.get(event, Objection.OTHER_REASON)
                counter = error.lowest_acceptable if isinstance(error, Replayed) else None
                return None if broadcast else ExceptionResponse(1 + (event == "malformed"), objection, counter).encode()

    def close(self) -> None:
        with self._server.lock:
            self._association = None
            with suppress(MetersealError):  # the next association raises the mark in any case
                self._server._unicast.store()

    def _report(self, event: str, detail: str, authenticated: bool | None = None) -> None:
        if authenticated is None:
            authenticated = bool(self._association and self._association.authenticated)
        if self._server.on_event:
            self._server.on_event(event, detail, authenticated)

    def _associate(self, apdu: bytes) -> Aare:
        """Passes 1 and 2. An AARQ that is refused leaves the present association as it is."""
        server, own, policy = self._server, self._server.credentials, self._server.policy
        context, diagnostic = _acse.CIPHERED_CONTEXT, Diagnostic.NO_REASON_GIVEN
        try:
            aarq = Aarq.parse(apdu)
            context, diagnostic = aarq.context or context, Diagnostic.APPLICATION_CONTEXT_NOT_SUPPORTED
            ciphered = aarq.context == _acse.CIPHERED_CONTEXT
            if not ciphered and (aarq.context != _acse.PLAIN_CONTEXT or policy.mode != "plain"):
                raise Unacceptable(f"the application context {aarq.context} is not allowed", "policy")

            diagnostic, mechanism = Diagnostic.AUTHENTICATION_MECHANISM_NOT_RECOGNIZED, aarq.mechanism or 0
            possible = {5: True, 6: own.hls_secret is not None, 7: own.private_key is not None}
            if mechanism not in policy.hls or not possible[mechanism]:
                raise Unacceptable(f"the authentication mechanism {mechanism} is not allowed", "policy")

            diagnostic = Diagnostic.CALLING_TITLE_NOT_RECOGNIZED
            protection = Protection(own, policy.aad, check_title(own, aarq.title))

            diagnostic = Diagnostic.AUTHENTICATION_FAILURE
            theirs = check_challenge(mechanism, aarq.challenge, policy.short_challenge)
            try:
                protection.peer_key = trusted_key(own, protection.peer_title, aarq.certificate, server.clock())
            except Unacceptable:
                if aarq.certificate or mechanism == 7 or policy.mode == "signed":
                    raise
            opened = self._open(protection, ciphered, aarq.information or b"", store=True)

            diagnostic = Diagnostic.NO_REASON_GIVEN
            proposal = _check_proposal(InitiateRequest.parse(opened.apdu))
            terms = InitiateResponse(proposal.conformance & _OFFERED, policy.max_pdu)
            information = self._protect(protection, terms.encode(), opened)
        except MetersealError as error:
            self._report(_event(error), str(error), False)
            cause = ServiceError(1, 0, 6) if _event(error) == "bad-tag" else ServiceError(1, 6, 0)
            information = cause.encode()
            if isinstance(error, Replayed) and aarq.sequence is not None:  # only our own clients expect this
                wanted = ExceptionResponse(1, Objection.INVOCATION_COUNTER_ERROR, error.lowest_acceptable).encode()
                information = protection.protect(wanted, Form("general-global", None, 0), server._sender.take())
            return Aare(context=context, result=1, diagnostic=diagnostic, information=information)

        ours, client_pdu = secrets.token_bytes(CHALLENGE_SIZE), proposal.max_pdu or MAX_APDU
        services = Services(server._objects, self._report)
        self._association = _Association(
            protection, ciphered, mechanism, theirs, ours, client_pdu, terms, services, server._boots
        )
        # The optional fields of table 4 go only to a client that sent its own: Gurux, for one, cannot read them.
        wants_certificate = protection.peer_key and (aarq.certificate or aarq.sequence is not None)
        return Aare(
            version=aarq.version,
            context=context,
            diagnostic=Diagnostic.AUTHENTICATION_REQUIRED,
            title=own.title,
            certificate=own.certificate if wants_certificate else None,
            sequence=aarq.sequence,
            user=None if aarq.sequence is None else _SERVER_USER,
            mechanism=mechanism,
            challenge=ours,
            information=information,
        )

    def _release(self, apdu: bytes) -> bytes:
        """Needs no protection, since anyone on the line could as well disconnect it."""
        association, information = self._association, None
        with suppress(Unacceptable):
            if association and (sent := Release.parse(apdu).information):
                opened = self._open(association.protection, association.ciphered, sent, store=True)
                information = self._protect(association.protection, association.terms.encode(), opened)
        self.close()
        return Release(_acse.RLRE, information).encode()

    def _serve(self, apdu: bytes) -> bytes | None:
        association = self._association
        if association is None:
            raise Unacceptable("a request came without an association", "out-of-order")
        opened = self._open(association.protection, association.ciphered, apdu, store=not association.authenticated)
        request, form = parse_request(opened.apdu), opened.form
        response: Response | NextResponse
        if not association.authenticated:
            response = self._pass_3(association, request)
        elif self._server.policy.mode == "signed" and not form.signing:
            self._report("policy", "the request is not signed")
            response = refusal(request, Result.READ_WRITE_DENIED)
        else:
            room = association.client_pdu - form.overhead(_reply_id_size(opened))
            response = association.services.serve(request, room)
        return self._protect(association.protection, response.encode(), opened) if _wants_reply(request) else None

    def _pass_3(self, association: _Association, request: Request | NextRequest) -> Response:
        if not (
            isinstance(request, Request)
            and _is_method(request, ASSOCIATION_CLASS, 1)
            and request.target
            and request.target.name.startswith(_ASSOCIATION_NAMES)
        ):
            self._report("out-of-order", "a request came before the client was authenticated")
            return refusal(request, Result.READ_WRITE_DENIED)
        self._association = None  # a challenge gets one try
        protection, mechanism, answer = association.protection, association.mechanism, _axdr.decode(request.data)
        if not protection.is_hls_answer(mechanism, answer, association.ours, association.theirs):
            self._report("authentication", f"the answer of {protection.peer_title.hex().upper()} to HLS is wrong")
            return refusal(request, Result.READ_WRITE_DENIED)
        counter = self._server._sender.take() if mechanism == 5 else 0
        ours = protection.hls_answer(mechanism, association.theirs, association.ours, answer[0] & SUITE, counter)
        self._association = replace(association, authenticated=True)
        return Response(Service.ACTION, request.invoke, data=_axdr.encode(ours))

    def _take_broadcast(self, apdu: bytes) -> None:
        server = self._server
        title, counter, plain = open_broadcast(server.credentials, apdu)
        # No association will raise this mark after a crash, so every counter is stored.
        server._broadcast.accept(title, counter, store=True)
        request = parse_request(plain)
        if not _is_method(request, IMAGE_CLASS, BLOCK_TRANSFER):
            raise Unacceptable("only image blocks may be broadcast", "access")
        Services(server._objects, lambda event, detail: self._report(event, detail, False)).serve(request, MAX_APDU)

    def _open(self, protection: Protection, ciphered: bool, apdu: bytes, store: bool) -> Opened:
        opened = protection.unprotect(apdu)
        if ciphered != (opened.form.ciphering is not None):
            raise Unacceptable(f"the APDU must {'' if ciphered else 'not '}be ciphered in this context", "policy")
        if ciphered:
            self._server._unicast.accept(protection.peer_title, opened.counter, store=store)
        return opened

    def _protect(self, protection: Protection, apdu: bytes, asked: Opened) -> bytes:
        """In the form of the request. Its counter is repeated only under the agreed key, which is new each time."""
        ciphering = asked.form.ciphering
        counter = asked.counter if ciphering in (None, "agreed") else self._server._sender.take()
        return protection.protect(apdu, asked.form, counter, secrets.token_bytes(_reply_id_size(asked)))


def _reply_id_size(asked: Opened) -> int:
    return max(len(asked.transaction_id), 8 if asked.form.ciphering == "agreed" else 0)


def _event(error: MetersealError) -> str:
    return error.event if isinstance(error, Unacceptable) else "fault"


def _check_proposal(proposal: InitiateRequest) -> InitiateRequest:
    if proposal.version < _acse.DLMS_VERSION:
        raise Unacceptable(f"the DLMS version {proposal.version} is too low", "policy")
    if proposal.dedicated_key:
        raise Unacceptable("dedicated keys are not supported", "policy")
    if not proposal.conformance & Conformance.ACTION:
        raise Unacceptable("the client does not propose ACTION, which HLS needs", "policy")
    return proposal


def _is_method(request: Request | NextRequest, class_id: int, method: int) -> bool:
    if not isinstance(request, Request) or request.service != Service.ACTION or request.block or not request.target:
        return False
    return (request.target.class_id, request.target.index) == (class_id, method)


def _wants_reply(request: Request | NextRequest) -> bool:
    if request.invoke & CONFIRMED:
        return True
    # The paper's client marks its requests 81, urgent and unconfirmed, and yet waits for the replies (table 9).
    return bool(request.invoke & HIGH_PRIORITY) and not _is_method(request, IMAGE_CLASS, BLOCK_TRANSFER)
