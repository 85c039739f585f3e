"""The head-end's side of an association. No request is ever sent twice: only the caller knows whether that is safe."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

from meterseal._errors import InputError, LinkError, MetersealError, Refused
from meterseal.dlms import _acse, _axdr
from meterseal.dlms._acse import Aare, Aarq, Conformance, Diagnostic, InitiateRequest, InitiateResponse, Release
from meterseal.dlms._counters import Counters, Sender
from meterseal.dlms._objects import ASSOCIATION_CLASS, CLOCK_CLASS, CLOCK_NAME
from meterseal.dlms._protection import CHALLENGE_SIZE, Ciphering, Form, Protection, check_challenge, check_title
from meterseal.dlms._settings import Credentials, Security, require
from meterseal.dlms._trust import trusted_key, untrusted
from meterseal.dlms._wire import MAX_APDU, Unacceptable
from meterseal.dlms._xdlms import (
    BLOCK_HEAD,
    CONFIRMED,
    HIGH_PRIORITY,
    INVOKE_ID,
    REQUEST_HEAD,
    Block,
    ExceptionResponse,
    NextRequest,
    NextResponse,
    Objection,
    Request,
    Response,
    Result,
    Service,
    ServiceError,
    Target,
    parse_error,
    parse_response,
    word,
)
from meterseal.dlms.transport import Channel

UNCONFIRMED_INVOKE = 0x01
_INVOKE = HIGH_PRIORITY | CONFIRMED | 0x01
_BLOCKS = {Service.SET: Conformance.SET_BLOCKS, Service.ACTION: Conformance.ACTION_BLOCKS}


@dataclass
class _Association:
    protection: Protection
    sender: Sender
    form: Form
    """Of requests."""
    transaction_id: bytes = b""
    signed_replies: bool = False
    last_reply_counter: int = -1
    terms: InitiateResponse = InitiateResponse(Conformance.SERVICES, _acse.MIN_PDU)  # noqa: RUF009 (it is frozen)

    @property
    def overhead(self) -> int:
        return self.form.overhead(len(self.transaction_id))

    @property
    def room(self) -> int:
        """For a plain APDU. A PDU size of 0 means no limit."""
        return (self.terms.max_pdu or MAX_APDU) - self.overhead

    def protect(self, apdu: bytes) -> tuple[bytes, int]:
        counter = self.sender.take() if self.form.ciphering else 0
        return self.protection.protect(apdu, self.form, counter, self.transaction_id), counter


class Client:
    """Talks to one meter. As a context manager it associates on entry and releases on exit.

    A refusal raises Refused. Silence, or a reply that is broken or forged, raises LinkError and ends the association,
    since the true reply might still come and be taken for that of the next request.
    """

    def __init__(
        self,
        channel: Channel,
        credentials: Credentials,
        security: Security,
        counters: Counters,
        *,
        clock: Callable[[], datetime] = lambda: datetime.now(UTC),
        on_step: Callable[[str], None] | None = None,
    ) -> None:
        if security.hls == 6 and credentials.hls_secret is None:
            raise InputError("HLS 6 needs hls_secret")
        if security.needs_certificates and credentials.private_key is None:
            raise InputError("HLS 7, signing and the agreed key need private_key")
        if security.needs_certificates and credentials.authority is None and credentials.peer_certificate is None:
            raise InputError("HLS 7, signing and the agreed key need authority or peer_certificate")
        self.channel, self.credentials, self.security, self.on_step = channel, credentials, security, on_step
        self._counters, self._clock = counters, clock
        self._association: _Association | None = None
        self._sequence = 0

    @property
    def associated(self) -> bool:
        return self._association is not None

    def __enter__(self) -> Self:
        try:
            if not self.associated:
                self.associate()
        except BaseException:
            self.release()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.release()

    def associate(self) -> None:
        """Steps 1 to 5 of table 7. Any earlier association is forgotten."""
        self._association = None
        own, security = self.credentials, self.security
        ciphered, signed = security.mode != "plain", security.mode == "signed"
        association = _Association(
            Protection(own, security.aad),
            Sender(self._counters, own.title, own.encryption_key, own.peer_title, own.counter_lane),
            Form("specific" if ciphered else None, None, security.suite),
        )
        step = "SNRM"
        try:
            self._report(step)
            self.channel.connect()
            self._report(step := "AARQ")
            ours = secrets.token_bytes(CHALLENGE_SIZE)
            reply = self.channel.exchange(self._aarq(association, ours).encode())
            if lowest := self._lowest_counter(reply):
                association.sender.catch_up(lowest)
                reply = self.channel.exchange(self._aarq(association, ours).encode())
            self._report(step := "AARE")
            theirs = self._accept(association, reply)
            self._report(step := "f(StoC)")
            by_global: Ciphering | None = "general-global" if security.general_global else "specific"
            by_global = by_global if ciphered else None
            association.form = Form(by_global, "inside" if security.signed_pass3 else None, security.suite)
            answer = self._pass_3(association, theirs, ours)
            self._report(step := "f(CtoS)")
            if not association.protection.is_hls_answer(security.hls, answer, ours, theirs):
                raise Refused(f"{step}: the meter's answer to the challenge is wrong", "authentication")
        except (LinkError, Unacceptable) as error:
            raise _link_error(step, error) from error
        ciphering = "agreed" if security.agrees_keys else by_global
        association.form = Form(ciphering, "inside" if signed else None, security.suite)
        association.signed_replies = signed
        association.transaction_id = secrets.token_bytes(security.transaction_id_size)
        self._association = association

    def release(self) -> None:
        """End the association and disconnect the channel, as far as the meter still answers."""
        association, self._association = self._association, None
        if association:
            with suppress(MetersealError, OSError):
                ciphered = association.form.ciphering is not None
                association.form = Form("specific", None, association.form.suite)
                information = association.protect(self._proposal())[0] if ciphered else None
                self.channel.exchange(Release(_acse.RLRQ, information).encode())
        with suppress(MetersealError, OSError):
            self.channel.disconnect()

    def get(self, class_id: int, obis: str, attribute: int) -> Any:
        return self._call(Service.GET, class_id, obis, attribute, b"")

    def set(self, class_id: int, obis: str, attribute: int, value: object) -> None:
        self._call(Service.SET, class_id, obis, attribute, _axdr.encode(value))

    def action(self, class_id: int, obis: str, method: int, value: object = None, *, confirmed: bool = True) -> Any:
        """None sends no parameter. An unconfirmed action must fit one PDU, and nothing tells whether it arrived."""
        data = b"" if value is None else _axdr.encode(value)
        return self._call(Service.ACTION, class_id, obis, method, data, confirmed)

    def set_clock(self, time: datetime) -> None:
        self.set(CLOCK_CLASS, CLOCK_NAME, 2, _axdr.encode_time(time))

    def read_clock(self) -> datetime:
        try:
            return _axdr.decode_time(self.get(CLOCK_CLASS, CLOCK_NAME, 2))
        except Unacceptable as error:
            raise _link_error(f"get {CLOCK_CLASS}/2", error) from error

    def can_stream(self, size: int) -> bool:
        """Whether an action whose encoded parameter has `size` bytes can go unconfirmed."""
        association, size = self._association, REQUEST_HEAD + size
        if association is None or size > association.room:
            return False
        return self.channel.can_stream(size + association.overhead)

    def _report(self, step: str) -> None:
        if self.on_step:
            self.on_step(step)

    def _proposal(self) -> bytes:
        security, conformance = self.security, Conformance.SERVICES
        if security.mode == "signed" or security.agrees_keys or security.general_global or security.signed_pass3:
            conformance |= Conformance.GENERAL_PROTECTION
        return InitiateRequest(conformance, security.max_pdu).encode()

    def _aarq(self, association: _Association, challenge: bytes) -> Aarq:
        own, security = self.credentials, self.security
        self._sequence = self._sequence % 127 + 1
        return Aarq(
            version=None if security.user_id is None else Aarq.version,  # Gurux Java refuses the default, if stated
            context=_acse.CIPHERED_CONTEXT if association.form.ciphering else _acse.PLAIN_CONTEXT,
            title=own.title,
            certificate=own.certificate if security.needs_certificates else None,
            sequence=None if security.user_id is None else self._sequence,
            user=security.user_id,
            mechanism=security.hls,
            challenge=challenge,
            information=association.protect(self._proposal())[0],
        )

    def _lowest_counter(self, reply: bytes) -> int | None:
        """What a meter wants that has rejected ours as too low. Only under a tag: a forged one would use ours up."""
        own = self.credentials
        with suppress(Unacceptable):
            if own.peer_title and (aare := Aare.parse(reply)).result and aare.information:
                opened = Protection(own, self.security.aad, own.peer_title).unprotect(aare.information)
                error = parse_error(opened.apdu) if opened.form.ciphering else None
                return error.counter if isinstance(error, ExceptionResponse) else None
        return None

    def _accept(self, association: _Association, reply: bytes) -> bytes:
        """The meter's challenge. The mechanism that it names is ignored: some name it wrongly, and pass 4 decides."""
        if error := parse_error(reply):
            raise Refused(f"AARQ: the meter refused the association: {_objection(error)[0]}", "association")
        aare, security, protection = Aare.parse(reply), self.security, association.protection
        if aare.result:
            raise Refused(f"AARQ: the meter refused the association: {_why_rejected(aare)}", "association")
        try:
            protection.peer_title = check_title(self.credentials, aare.title or self.credentials.peer_title)
            challenge = check_challenge(security.hls, aare.challenge, security.short_challenge)
            if security.needs_certificates:
                key = trusted_key(self.credentials, protection.peer_title, aare.certificate, self._clock())
                if security.agrees_keys and not key.may_agree:
                    raise untrusted("its certificate does not allow key agreement")
                protection.peer_key = key
        except Unacceptable as flaw:
            raise Refused(f"AARE: the meter is not trusted: {flaw}", "authentication") from flaw
        if aare.information:
            association.terms = InitiateResponse.parse(self._open("AARE", association, aare.information, 0))
        return challenge

    def _pass_3(self, association: _Association, theirs: bytes, ours: bytes) -> object:
        security = self.security
        counter = association.sender.take() if security.hls == 5 else 0
        answer = association.protection.hls_answer(security.hls, theirs, ours, security.suite, counter)
        target = Target(ASSOCIATION_CLASS, _axdr.logical_name(security.association_name), 1)
        try:
            return self._converse("f(StoC)", association, Service.ACTION, target, _axdr.encode(answer))
        except Refused as error:
            if error.reason == "counter-exhausted":
                raise
            raise Refused(f"{error}; check the keys and the association's name", "authentication") from error

    def _call(self, service: Service, class_id: int, obis: str, index: int, data: bytes, confirmed: bool = True) -> Any:
        require("the class", class_id, range(1 << 16))
        require("the attribute or method", index, range(256))
        target, association = Target(class_id, _axdr.logical_name(obis), index), self._association
        step = f"{service.name.lower()} {class_id}/{index}"
        if association is None:
            raise LinkError(f"{step}: there is no association; associate first")
        self._report(step)
        try:
            if confirmed:
                return self._converse(step, association, service, target, data)
            if REQUEST_HEAD + len(data) > association.room:
                raise InputError(f"{step}: {len(data)} bytes do not fit one PDU, so they cannot go unconfirmed")
            self.channel.send(association.protect(Request(service, UNCONFIRMED_INVOKE, target, data).encode())[0])
        except (LinkError, Unacceptable) as error:
            self._association = None
            raise _link_error(step, error) from error
        return None

    def _converse(self, step: str, association: _Association, service: Service, target: Target, data: bytes) -> Any:
        """One service, in as many blocks as it takes in either direction."""
        if REQUEST_HEAD + len(data) <= association.room:
            response = self._ask(step, association, Request(service, _INVOKE, target, data))
        else:
            response = self._ask_in_blocks(step, association, service, target, data)
        value, number = bytearray(), 0
        while True:
            if isinstance(response, NextResponse):
                raise Unacceptable("it asks for a block that there is not")
            if response.result:
                reason = word(Result, response.result)
                raise Refused(f"{step}: the meter refused: {reason.replace('-', ' ')}", reason)
            if service == Service.SET:
                return None
            value += response.data
            number += 1
            block = response.block
            if (block.number if block else 1) != number or (block and not block.last and not response.data):
                raise Unacceptable(f"block {number} of the value is missing or empty")
            if block is None or block.last or len(value) > _axdr.MAX_VALUE:  # decoding refuses what is too large
                return _axdr.decode(bytes(value)) if value else None
            response = self._ask(step, association, NextRequest(service, _INVOKE, number))

    def _ask_in_blocks(
        self, step: str, association: _Association, service: Service, target: Target, data: bytes
    ) -> Response | NextResponse:
        number, at = 0, 0
        while True:
            size = association.room - BLOCK_HEAD
            if size < 1 or not association.terms.conformance & _BLOCKS.get(service, 0):
                limit = f"the meter's PDU of {association.terms.max_pdu} bytes"
                raise Refused(f"{step}: the request does not fit {limit}, and cannot go in blocks", "too-large")
            number, piece, at = number + 1, data[at : at + size], at + size
            block = Block(at >= len(data), number)
            response = self._ask(
                step, association, Request(service, _INVOKE, None if number > 1 else target, piece, block)
            )
            if block.last or (isinstance(response, Response) and response.result):
                return response
            if not isinstance(response, NextResponse) or response.number != number:
                raise Unacceptable(f"it does not acknowledge block {number}")

    def _ask(self, step: str, association: _Association, request: Request | NextRequest) -> Response | NextResponse:
        apdu, counter = association.protect(request.encode())
        response = parse_response(self._open(step, association, self.channel.exchange(apdu), counter))
        if response.service != request.service or (response.invoke ^ request.invoke) & INVOKE_ID:
            raise Unacceptable("it answers another request")
        return response

    def _open(self, step: str, association: _Association, reply: bytes, request_counter: int) -> bytes:
        opened, asked = association.protection.unprotect(reply), association.form
        if error := parse_error(opened.apdu):
            self._association = None  # anyone can send these, so the true reply may still come
            text, reason = _objection(error)
            raise Refused(f"{step}: the meter refused: {text}", reason)
        form = opened.form
        if asked.ciphering and not form.ciphering:
            raise Unacceptable("it is not ciphered")
        if asked.ciphering == "agreed" and form.ciphering != "agreed":
            raise Unacceptable("it is not under the agreed key")
        if association.signed_replies and not form.signing:
            raise Unacceptable("it is not signed")
        if form.ciphering == "agreed" and self.security.repeated_counter:
            if opened.counter != request_counter:
                raise Unacceptable("it does not repeat the request's counter, and may be a replay")
        elif form.ciphering:
            if opened.counter <= association.last_reply_counter:
                raise Unacceptable("its counter does not rise, so it may be a replay")
            association.last_reply_counter = opened.counter
        if association.transaction_id:
            association.transaction_id = opened.transaction_id or association.transaction_id
        return opened.apdu


def _link_error(step: str, error: MetersealError) -> LinkError:
    blame = "the meter's reply cannot be accepted: " if isinstance(error, Unacceptable) else ""
    return LinkError(f"{blame}{error}" if f"({step})" in str(error) else f"{step}: {blame}{error}")


def _objection(error: ExceptionResponse | ServiceError) -> tuple[str, str]:
    """In words, and as a reason."""
    if isinstance(error, ServiceError):
        return str(error), "service-error"
    if error.objection == Objection.OPERATION_NOT_POSSIBLE:
        return "operation not possible; associate again", "association"
    reason = word(Objection, error.objection)
    return reason.replace("-", " "), reason


def _why_rejected(aare: Aare) -> str:
    why = "no common ACSE version" if aare.from_provider else word(Diagnostic, aare.diagnostic).replace("-", " ")
    with suppress(Unacceptable):
        if error := parse_error(aare.information or b""):
            why += f" ({_objection(error)[0]})"
    return f"{why}; check the mode, the keys, the certificate and the counters"
