"""ACSE and xDLMS APDUs, followed through one association. Each protection holds the next under `content`."""

from meterseal._errors import InputError
from meterseal._explaining import Fields, Notes, hexed, shown, words
from meterseal._text import secret
from meterseal.dlms import _acse, _axdr, _envelopes, _xdlms
from meterseal.dlms._acse import Aare, Aarq, Conformance, Diagnostic, InitiateRequest, InitiateResponse, Release
from meterseal.dlms._crypto import AES_ECC_SUITE, AES_SUITE, ARIA_SUITE, TAG_SIZE
from meterseal.dlms._envelopes import Content, Envelope, GeneralCiphering, GeneralSigning, GlobalCiphering
from meterseal.dlms._wire import MAX_APDU
from meterseal.dlms._xdlms import NextRequest, NextResponse, Request, Response, Result, Service, word
from meterseal.dlms.explain._cosem import SECRET_MEMBERS, member_name, target_fields, value_of
from meterseal.dlms.explain._parties import Knowledge, Parties
from meterseal.dlms.explain._secrets import LOWEST_HLS

_INITIATE_REQUEST, _INITIATE_RESPONSE = 0x01, 0x08
_REQUESTS = {service.value for service in Service}
_RESPONSES = {service + _xdlms._TO_RESPONSE for service in Service}
_PLAIN_NAMES = {
    _INITIATE_REQUEST: "initiate-request",
    _INITIATE_RESPONSE: "initiate-response",
    _xdlms._SERVICE_ERROR: "confirmed-service-error",
    **{service.value: f"{words(service)}-request" for service in Service},
    **{service + _xdlms._TO_RESPONSE: f"{words(service)}-response" for service in Service},
}
_NAMES = {
    **_PLAIN_NAMES,
    **{ciphered: f"glo-{_PLAIN_NAMES[plain]}" for plain, ciphered in _envelopes.GLOBAL_TAGS.items()},
    _xdlms._EXCEPTION: "exception-response",
    _envelopes.GENERAL_GLOBAL: "general-glo-ciphering",
    _envelopes.GENERAL_CIPHERING: "general-ciphering",
    _envelopes.GENERAL_SIGNING: "general-signing",
    _acse.AARQ: "AARQ",
    _acse.AARE: "AARE",
    _acse.RLRQ: "RLRQ",
    _acse.RLRE: "RLRE",
}
_FROM_SERVER = {tag for tag, name in _NAMES.items() if name.endswith(("response", "error", "RE"))}
_CONTEXTS = {1: "logical names", 2: "short names", 3: "logical names, ciphered", 4: "short names, ciphered"}
_MECHANISMS = dict(enumerate(("none", "LLS", "HLS", "HLS MD5", "HLS SHA-1", "HLS GMAC", "HLS SHA-256", "HLS ECDSA")))
_RESULTS = {0: "accepted", 1: "rejected", 2: "rejected for now"}
_SUITES = {AES_SUITE: "0, AES-GCM", AES_ECC_SUITE: "1, AES-GCM and P-256", ARIA_SUITE: "15, ARIA-GCM"}
_CONTROL_BITS = {
    _envelopes.AUTHENTICATED: "authenticated",
    _envelopes.ENCRYPTED: "encrypted",
    _envelopes.BROADCAST_KEY: "broadcast key",
    _envelopes.COMPRESSED: "compressed",
}
_DEEPEST = 4


class Association:
    def __init__(self, keys: Knowledge) -> None:
        self._keys = keys
        self._parties = Parties(keys)
        self._mechanism = 0
        self._whole = b""
        self._challenges = {False: b"", True: b""}
        self._asked: tuple[Service, int, str] | None = None
        self._blocks: dict[bool, tuple[int, bytes]] = {}

    def explain(self, notes: Notes, apdu: bytes) -> None:
        self._whole = apdu
        self._apdu(notes, notes.fields, apdu, 0)

    def _apdu(self, notes: Notes, into: Fields, apdu: bytes, depth: int) -> None:
        if not apdu:
            raise InputError("the APDU is empty")
        if depth > _DEEPEST:
            raise InputError("the APDU is protected more often than makes sense")
        tag = apdu[0]
        name = into["type"] = notes.summary = _NAMES.get(tag, f"APDU {tag:02X}")
        if not name.startswith(("general", "APDU")):
            notes.is_reply = tag in _FROM_SERVER
        if tag in (_acse.AARQ, _acse.AARE, _acse.RLRQ, _acse.RLRE):
            self._acse(notes, into, apdu, depth)
        elif tag in _REQUESTS:
            self._request(notes, into, _xdlms.parse_request(apdu))
        elif tag in _RESPONSES:
            self._response(notes, into, _xdlms.parse_response(apdu))
        elif tag in (_INITIATE_REQUEST, _INITIATE_RESPONSE):
            terms = InitiateRequest.parse(apdu) if tag == _INITIATE_REQUEST else InitiateResponse.parse(apdu)
            known = [words(flag) for flag in Conformance if flag & terms.conformance]
            into.update(version=terms.version, max_pdu=f"{terms.max_pdu} bytes")
            into.update(conformance=f"{terms.conformance:06X}", services=known)
            if isinstance(terms, InitiateRequest) and terms.dedicated_key:
                into["dedicated_key"] = secret(terms.dedicated_key)
                _hide_value(notes, self._whole, terms.dedicated_key)
        elif error := _xdlms.parse_error(apdu):
            is_exception = isinstance(error, _xdlms.ExceptionResponse)
            into |= shown(error)
            into["reason"] = word(_xdlms.Objection, into.pop("objection")) if is_exception else str(error)
            notes.summary = f"error: {into['reason']}"
        elif envelope := _envelopes.parse_envelope(apdu):
            self._envelope(notes, into, envelope, depth)
        else:
            into["note"] = "meterseal does not know this kind of APDU"

    def _acse(self, notes: Notes, into: Fields, apdu: bytes, depth: int) -> None:
        tag, is_reply = apdu[0], notes.is_reply
        try:
            message = (Aarq if tag == _acse.AARQ else Aare if tag == _acse.AARE else Release).parse(apdu)
        except InputError:
            if not is_reply:  # a wrong length may have put the password anywhere
                notes.secrets[:] = [(2, len(self._whole))]
            raise
        if isinstance(message, Aarq | Aare):
            self._opening(notes, into, message)
        summary = notes.summary
        try:
            if message.information:
                self._apdu(notes, into.setdefault("information", {}), message.information, depth + 1)
        finally:
            notes.summary, notes.is_reply = summary, is_reply

    def _opening(self, notes: Notes, into: Fields, message: Aarq | Aare) -> None:
        title = message.title or b""
        if isinstance(message, Aarq):
            self._parties = Parties(self._keys, title)
            self._mechanism, self._challenges[True], self._asked = message.mechanism or 0, b"", None
        else:
            self._parties.server = title
            into["result"] = _RESULTS.get(message.result, message.result)
            known = not message.from_provider and message.diagnostic in tuple(Diagnostic)
            into["diagnostic"] = word(Diagnostic, message.diagnostic) if known else message.diagnostic
            notes.summary = f"AARE {into['result']}"
        if message.context is not None:
            into["context"] = _CONTEXTS.get(message.context, f"unknown ({message.context})")
        if message.mechanism is not None:
            into["mechanism"] = f"{_MECHANISMS.get(message.mechanism, 'unknown')} ({message.mechanism})"
        given = {"system_title": message.title, "sequence": message.sequence, "user": message.user}
        into |= shown({name: value for name, value in given.items() if value is not None})
        challenge = self._challenges[notes.is_reply] = message.challenge or b""
        if challenge and not notes.is_reply and (message.mechanism or 0) < LOWEST_HLS:
            into["password"] = secret(challenge)
        elif challenge:
            into["challenge"] = hexed(challenge)
        if message.certificate:
            try:
                into["certificate"] = self._keys.certificates(message.certificate)
                self._parties.certified(notes.is_reply, message.certificate)
            except InputError:  # the field may also hold a qualifier of another kind
                into.setdefault("certificate", hexed(message.certificate))

    def _envelope(self, notes: Notes, into: Fields, envelope: Envelope, depth: int) -> None:
        if isinstance(envelope, GlobalCiphering):
            sender = envelope.title
            into |= {"system_title": hexed(sender)} if sender else {}
        else:
            sender = envelope.header.originator
            into |= {name: hexed(value) for name, value in vars(envelope.header).items() if value}
        if sender and sender in (self._parties.client, self._parties.server):
            notes.is_reply = sender == self._parties.server
        plain: bytes | None
        if isinstance(envelope, GeneralSigning):
            into["signature"], plain = hexed(envelope.signature), envelope.content
            self._parties.verify(notes, into, envelope)
        else:
            if isinstance(envelope, GeneralCiphering):
                into["key_info"] = hexed(envelope.key_info)
            into |= _content_fields(envelope.content)
            plain = self._parties.open(notes, into, envelope)
        if plain is None:
            self._asked = self._asked if notes.is_reply else None
        else:
            self._apdu(notes, into.setdefault("content", {}), plain, depth + 1)

    def _request(self, notes: Notes, into: Fields, request: Request | NextRequest) -> None:
        service, verb = request.service, words(request.service)
        into.update(invoke_id=request.invoke & _xdlms.INVOKE_ID, confirmed=bool(request.invoke & _xdlms.CONFIRMED))
        if isinstance(request, NextRequest):
            into["block_number"], notes.summary = request.number, f"{verb}: block after {request.number}"
            return
        if target := request.target:
            member = member_name(service, target)
            self._asked = (service, request.invoke & _xdlms.INVOKE_ID, member)
            into |= target_fields(service, target)
            notes.summary = f"{verb} {target.class_id}/{target.index} {member or into['obis']}"
        elif request.block:
            notes.summary = f"{verb}: block {request.block.number}"
        if request.selection:
            into["selection"] = hexed(request.selection)
        self._value(notes, into, request)

    def _response(self, notes: Notes, into: Fields, response: Response | NextResponse) -> None:
        into["invoke_id"] = response.invoke & _xdlms.INVOKE_ID
        if isinstance(response, NextResponse):
            into["block_number"], notes.summary = response.number, f"block {response.number} taken"
            return
        into["result"] = word(Result, response.result)
        notes.summary = f"{words(response.service)} {into['result']}"
        self._value(notes, into, response)
        if isinstance(value := into.get("value"), str | int) and len(str(value)) <= 24:
            notes.summary = f"{words(response.service)}: {value}"

    def _value(self, notes: Notes, into: Fields, message: Request | Response) -> None:
        asked, data = self._asked, message.data
        member = asked[2] if asked and asked[:2] == (message.service, message.invoke & _xdlms.INVOKE_ID) else ""
        if member and notes.is_reply:
            into["reply_to"] = member
        if message.block:
            into.update(block_number=message.block.number, last_block=message.block.last)
        if data and member in SECRET_MEMBERS:
            into["value"] = secret(data)
            _hide_value(notes, self._whole, data)
            return
        if message.block:
            data = self._join(notes.is_reply, message.block, data)
        if not data:
            return
        try:
            value = _axdr.decode(data)
        except InputError:
            into["value"] = hexed(data)
            raise
        into["value"] = value_of(member, value, self._keys.certificates)
        if member == "reply_to_HLS_authentication" and self._mechanism in (5, 6, 7) and all(self._challenges.values()):
            theirs, own = self._challenges[not notes.is_reply], self._challenges[notes.is_reply]
            self._parties.check_hls(notes, into, self._mechanism, value, theirs, own)

    def _join(self, is_reply: bool, block: _xdlms.Block, data: bytes) -> bytes:
        """The whole value with its last block, if none was missed."""
        number, earlier = (0, b"") if block.number == 1 else self._blocks.get(is_reply, (0, b""))
        if block.number != number + 1 or len(earlier) > MAX_APDU:
            return b""
        self._blocks[is_reply] = (0, b"") if block.last else (block.number, earlier + data)
        return earlier + data if block.last else b""


def _hide_value(notes: Notes, apdu: bytes, value: bytes) -> None:
    """Under encryption it is not there to be found."""
    if (at := apdu.rfind(value)) >= 0:
        notes.secrets.append((at, at + len(value)))


def _content_fields(content: Content) -> Fields:
    control, text = content.control, content.text
    fields: Fields = {
        "security_control": f"{control:02X}",
        "protection": [name for bit, name in _CONTROL_BITS.items() if control & bit],
        "suite": _SUITES.get(control & _envelopes.SUITE, str(control & _envelopes.SUITE)),
        "invocation_counter": content.counter,
    }
    text, tag = (text[:-TAG_SIZE], text[-TAG_SIZE:]) if control & _envelopes.AUTHENTICATED else (text, b"")
    if control & _envelopes.ENCRYPTED:
        fields["ciphertext"] = hexed(text)
    return fields | ({"tag": hexed(tag)} if tag else {})
