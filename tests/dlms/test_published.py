"""The standard's vectors, the paper's captures, and frames of real meters."""

import ctypes
import re
from dataclasses import replace
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import ec

from meterseal.dlms import ImageClient, _axdr, _crypto
from meterseal.dlms._acse import Aare, Aarq, InitiateRequest, InitiateResponse
from meterseal.dlms._aria import AriaGcm, _find
from meterseal.dlms._envelopes import GLOBAL_TAGS, STATIC_AGREEMENT, GlobalCiphering, Header, parse_envelope
from meterseal.dlms._protection import Form, Protection
from meterseal.dlms._trust import PeerKey
from meterseal.dlms._xdlms import parse_request, parse_response
from meterseal.dlms.transport import HdlcReader
from tests.dlms import captures, vectors
from tests.dlms.test_rig import CLIENT, Rig, need_aria

KEYS = {"encryption_key": vectors.ENCRYPTION_KEY, "authentication_key": vectors.AUTHENTICATION_KEY}


def private(scalar):
    return ec.derive_private_key(int.from_bytes(scalar), ec.SECP256R1())


def public(point):
    return PeerKey(ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), b"\x04" + point), True)


def party(title, peer, peer_key=None, aad="standard", **credentials):
    protection = Protection(replace(CLIENT, title=title, peer_title=None, **credentials), aad, peer)
    protection.peer_key = peer_key
    return protection


def apdu_in(raw):
    (frame,) = HdlcReader().feed(raw)
    return frame.information[3:]


def test_every_vector_has_a_test():
    used = re.findall(r"\bvectors\.(\w+)", Path(__file__).read_text(encoding="utf-8"))
    held = {name: value for name, value in vars(vectors).items() if name.isupper() and not name.startswith("_")}
    assert [name for name, value in held.items() if name not in used or not value] == []


def test_global_ciphering():
    key = _crypto.CipherKey(vectors.ENCRYPTION_KEY, vectors.AUTHENTICATION_KEY)
    for v in (*vectors.GETS, vectors.INITIATE_REQUEST, vectors.INITIATE_RESPONSE):
        content = key.seal(v.control, vectors.TITLE, vectors.COUNTER, v.plain)
        assert GlobalCiphering(GLOBAL_TAGS[v.plain[0]], content).encode() == v.apdu
        assert key.open(parse_envelope(v.apdu).content, vectors.TITLE) == v.plain
    for v, kind in ((vectors.INITIATE_REQUEST, InitiateRequest), (vectors.INITIATE_RESPONSE, InitiateResponse)):
        assert kind.parse(v.plain).encode() == v.plain


def test_hls_5():
    for title, challenge, answer in vectors.HLS_5:
        counter = int.from_bytes(answer[1:5])
        assert party(title, bytes(8), **KEYS).hls_answer(5, challenge, b"", 0, counter) == answer
        assert party(bytes(8), title, **KEYS).is_hls_answer(5, answer, challenge, b"")


def test_hls_7():
    for signer, checker, signature in vectors.HLS_7:
        own, other = signer.challenge, checker.challenge
        assert party(checker.title, signer.title, public(signer.point)).is_hls_answer(7, signature, other, own)
        ours = party(signer.title, checker.title, private_key=private(signer.scalar)).hls_answer(7, other, own, 1, 0)
        assert _crypto.is_signed(public(signer.point).key, signer.title + checker.title + other + own, ours)


def test_the_agreed_key():
    secret = vectors.SHARED_SECRET
    for v in vectors.AGREED:
        sender = party(bytes(8), b"", public(v.recipient.point), private_key=private(v.sender.scalar))
        assert sender._shared_secret == secret
        assert _crypto.agreed_key(secret, Header(v.transaction, v.sender.title, v.recipient.title)) == v.key
        content = _crypto.CipherKey(v.key, bytes(16)).seal(0x31, v.sender.title, 0, v.plain)
        assert content.text[:-12] == v.ciphered


def test_general_ciphering_with_both_aads():
    for v in vectors.AGREED:
        secrets = {"private_key": private(v.sender.scalar), "authentication_key": vectors.AUTHENTICATION_KEY}
        for aad in "standard", "short":
            apdu = v.head + v.ciphered + v.tags[aad]
            header = parse_envelope(apdu).header
            sender = party(header.originator, header.recipient, public(v.recipient.point), aad, **secrets)
            assert sender.protect(v.plain, Form("agreed", None, 1), 0, header.transaction_id) == apdu


def test_general_signing_of_gurux_java():
    v = vectors.SIGNED
    header = parse_envelope(v.apdu).header
    opened = party(header.recipient, header.originator, public(v.point), **KEYS).unprotect(v.apdu)
    assert (opened.apdu, opened.form) == (v.plain, Form("specific", "outside", 1))


def test_aria():
    need_aria()

    v = vectors.ARIA_GCM
    assert AriaGcm(v.key, 16).encrypt(v.iv, v.plain, v.aad) == v.ciphered + v.tag
    assert AriaGcm(v.key, 12).decrypt(v.iv, v.ciphered, v.tag[:12], v.aad) == v.plain
    assert AriaGcm(v.key, 12).decrypt(v.iv, v.ciphered, bytes(12), v.aad) is None
    for key, ciphered in vectors.ARIA_BY_KEY.items():
        # We use no bare block, so these check the library that was found.
        library, output = _find(), ctypes.create_string_buffer(32)
        cipher = getattr(library, f"EVP_aria_{8 * len(key)}_ecb")
        cipher.restype, context = ctypes.c_void_p, library.EVP_CIPHER_CTX_new()
        library.EVP_CipherInit_ex(context, cipher(), None, key, None, 1)
        library.EVP_CipherUpdate(context, output, ctypes.byref(ctypes.c_int()), vectors.ARIA_PLAIN, 16)
        library.EVP_CIPHER_CTX_free(context)
        assert output.raw[:16] == ciphered


def test_the_captures_of_table_9_parse_and_rebuild():
    for frame in captures.TABLE_9:
        envelope = parse_envelope(apdu_in(frame.raw))
        assert envelope.encode() == apdu_in(frame.raw)
        assert envelope.header.transaction_id.hex().upper() == frame.transaction
        assert (envelope.key_info, envelope.content.control) == (STATIC_AGREEMENT, 0x3F)
        assert envelope.content.counter == frame.counter
        assert (parse_response if frame.way.is_reply else parse_request)(frame.plain).encode() == frame.plain


def test_our_messages_are_those_of_table_9():
    need_aria()
    rig = Rig(mode="ciphered", cipher="aria").associated()
    images = ImageClient(rig.client)
    images.transfer(b"id", b"image")
    rig.channel.log.clear()
    images.verify()
    images.activate()
    images.status()
    ours = [parse_envelope(apdu) for pair in rig.channel.log for apdu in pair]
    for envelope, frame in zip(ours, captures.TABLE_9, strict=True):
        theirs = parse_envelope(apdu_in(frame.raw))
        assert len(envelope.encode()) == len(apdu_in(frame.raw))
        assert replace(envelope.header, transaction_id=b"") == replace(theirs.header, transaction_id=b"")
        assert (envelope.key_info, envelope.content.control) == (theirs.key_info, theirs.content.control)
    requests, replies = ours[::2], ours[1::2]
    assert [each.content.counter for each in requests] == [each.content.counter for each in replies]
    assert [each.header.transaction_id for each in requests[1:]] == [
        each.header.transaction_id for each in replies[:-1]
    ]


def test_the_server_gives_the_plain_replies_of_table_9():
    rig = Rig(mode="plain").associated()
    ImageClient(rig.client).transfer(b"id", b"image")
    plain = [frame.plain for frame in captures.TABLE_9]
    assert [rig.channel.exchange(request) for request in plain[::2]] == plain[1::2]


def test_a_signed_pass_3_of_a_real_meter():
    envelope = parse_envelope(captures.SIGNED_PASS_3)
    assert (envelope.header.transaction_id, len(envelope.signature)) == (b"", 64)
    assert str(parse_request(envelope.content).target) == "15/1 of 0.0.40.0.0.255"


def test_association_apdus_of_real_meters():
    ziv, kamstrup = Aare.parse(apdu_in(captures.ZIV_AARE)), Aare.parse(apdu_in(captures.KAMSTRUP_AARE))
    aarq = Aarq.parse(apdu_in(captures.UNTITLED_AARQ))
    assert (ziv.result, ziv.diagnostic, ziv.mechanism, ziv.title) == (0, 14, 0x85, b"ZIV47091")
    assert ziv.encode() == apdu_in(captures.ZIV_AARE)
    assert (aarq.mechanism, aarq.title, InitiateRequest.parse(aarq.information).max_pdu) == (6, None, 0xFFFF)
    assert InitiateResponse.parse(kamstrup.information).max_pdu == 2027
    assert _axdr.decode(parse_response(apdu_in(captures.GET_RESPONSE)).data) == bytes.fromhex("0100202000FF")
    rig = Rig(mode="plain")
    assert Aare.parse(rig.channel.exchange(apdu_in(captures.UNTITLED_AARQ))).diagnostic == 3
