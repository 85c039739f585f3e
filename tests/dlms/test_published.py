"""The standard's vectors, the paper's captures, and frames of real meters."""

import ctypes
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal.dlms import ImageClient, _axdr, _crypto
from meterseal.dlms._acse import Aare, Aarq, InitiateRequest, InitiateResponse
from meterseal.dlms._aria import AriaGcm, _find
from meterseal.dlms._envelopes import GLOBAL_TAGS, STATIC_AGREEMENT, GlobalCiphering, Header, parse_envelope
from meterseal.dlms._protection import Form, Protection
from meterseal.dlms._trust import PeerKey
from meterseal.dlms._xdlms import parse_request, parse_response
from meterseal.dlms.transport import HdlcReader
from tests.dlms.test_rig import CLIENT, Rig, need_aria
from tests.support import published

PROSE = {"id", "source", "verified_with", "made_by", "check"}
KINDS = ("glo-", "hls5", "hls7", "c0e2s-shared", "c0e2s-kdf", "c0e2s-cipher", "aria", "general-ciph", "general-sign")


def all_vectors():
    document = published("dlms-vectors.json")
    return {
        row["id"]: {name: bytes.fromhex(text) for name, text in row.items() if name not in PROSE}
        for row in document["vectors"] + document["generated_not_published"]
    }


def vectors(kind):
    assert kind in KINDS
    found = {name: row for name, row in all_vectors().items() if name.startswith(kind)}
    assert found
    return found


def private(scalar):
    return ec.derive_private_key(int.from_bytes(scalar), ec.SECP256R1())


def public(point):
    return PeerKey(ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), b"\x04" + point), True)


def party(title, peer, peer_key=None, aad="standard", **credentials):
    protection = Protection(replace(CLIENT, title=title, peer_title=None, **credentials), aad, peer)
    protection.peer_key = peer_key
    return protection


def apdu_in(frame):
    (frame,) = HdlcReader().feed(bytes.fromhex(frame["hex"]))
    return frame.information[3:]


def test_every_vector_has_a_test():
    assert [name for name in all_vectors() if not name.startswith(KINDS)] == []


def test_global_ciphering():
    for v in vectors("glo-").values():
        key = _crypto.CipherKey(v["ek"], v["ak"])
        content = key.seal(v["sc"][0], v["system_title"], int.from_bytes(v["ic"]), v["plaintext"])
        assert GlobalCiphering(GLOBAL_TAGS[v["plaintext"][0]], content).encode() == v["apdu"]
        assert key.open(parse_envelope(v["apdu"]).content, v["system_title"]) == v["plaintext"]
    for name, kind in (("glo-initiate-request", InitiateRequest), ("glo-initiate-response", InitiateResponse)):
        plain = all_vectors()[name]["plaintext"]
        assert kind.parse(plain).encode() == plain


def test_hls_5():
    for v in vectors("hls5").values():
        keys, title = {"encryption_key": v["ek"], "authentication_key": v["ak"]}, v["sender_system_title"]
        counter = int.from_bytes(v["response"][1:5])
        assert party(title, bytes(8), **keys).hls_answer(5, v["challenge"], b"", 0, counter) == v["response"]
        assert party(bytes(8), title, **keys).is_hls_answer(5, v["response"], v["challenge"], b"")


def test_hls_7():
    for name, v in vectors("hls7").items():
        sides = [(v["client_title"], v["ctos"]), (v["server_title"], v["stoc"])]
        (signer, own), (checker, other) = sides if name.endswith("StoC") else sides[::-1]
        assert party(checker, signer, public(v["public_key"])).is_hls_answer(7, v["signature"], other, own)
        ours = party(signer, checker, private_key=private(v["private_key"])).hls_answer(7, other, own, 1, 0)
        assert _crypto.is_signed(public(v["public_key"]).key, v["signed"], ours)


def test_the_agreed_key():
    (v,) = vectors("c0e2s-shared").values()
    for own, peer in (("client_private", "server_public"), ("server_private", "client_public")):
        assert party(bytes(8), b"", public(v[peer]), private_key=private(v[own]))._shared_secret == v["z"]
    for v in vectors("c0e2s-kdf").values():
        assert _crypto.agreed_key(v["z"], Header(v["transaction_id"], v["originator"], v["recipient"])) == v["key"]
    for v in vectors("c0e2s-cipher").values():
        content = _crypto.CipherKey(v["key"], bytes(16)).seal(0x31, v["iv"][:8], 0, v["plaintext"])
        assert content.text[:-12] == v["ciphertext"]


def test_general_ciphering_with_both_aads():
    (keys,) = vectors("c0e2s-shared").values()
    for name, v in vectors("general-ciph").items():
        header, aad = parse_envelope(v["apdu"]).header, "standard" if name.endswith("standard") else "short"
        own, peer = ("client", "server") if "request" in name else ("server", "client")
        secrets = {"private_key": private(keys[f"{own}_private"]), "authentication_key": v["ak"]}
        sender = party(header.originator, header.recipient, public(keys[f"{peer}_public"]), aad, **secrets)
        assert sender.protect(v["plaintext"], Form("agreed", None, 1), 0, header.transaction_id) == v["apdu"]


def test_general_signing_of_gurux_java():
    (v,) = vectors("general-sign").values()
    header, keys = parse_envelope(v["apdu"]).header, {"encryption_key": v["ek"], "authentication_key": v["ak"]}
    opened = party(header.recipient, header.originator, public(v["public_key"]), **keys).unprotect(v["apdu"])
    assert (opened.apdu, opened.form) == (v["inner_plaintext"], Form("specific", "outside", 1))


def test_aria():
    need_aria()

    for name, v in vectors("aria").items():
        if name.endswith("gcm"):
            assert AriaGcm(v["key"], 16).encrypt(v["iv"], v["plaintext"], v["aad"]) == v["ciphertext"] + v["tag"]
            assert AriaGcm(v["key"], 12).decrypt(v["iv"], v["ciphertext"], v["tag"][:12], v["aad"]) == v["plaintext"]
            assert AriaGcm(v["key"], 12).decrypt(v["iv"], v["ciphertext"], bytes(12), v["aad"]) is None
            continue
        # We use no bare block, so these check the library that was found.
        library, output = _find(), ctypes.create_string_buffer(32)
        cipher = getattr(library, f"EVP_aria_{8 * len(v['key'])}_ecb")
        cipher.restype, context = ctypes.c_void_p, library.EVP_CIPHER_CTX_new()
        library.EVP_CipherInit_ex(context, cipher(), None, v["key"], None, 1)
        library.EVP_CipherUpdate(context, output, ctypes.byref(ctypes.c_int()), v["plaintext"], 16)
        library.EVP_CIPHER_CTX_free(context)
        assert output.raw[:16] == v["ciphertext"]


def test_the_captures_of_table_9_parse_and_rebuild():
    for frame in published("paper-frames.json")["frames"]:
        envelope, told = parse_envelope(apdu_in(frame)), frame["general_ciphering"]
        assert envelope.encode() == apdu_in(frame)
        assert envelope.header.transaction_id.hex().upper() == told["transaction_id"]
        assert (envelope.key_info, envelope.content.control) == (STATIC_AGREEMENT, 0x3F)
        assert envelope.content.counter == int(told["invocation_counter"], 16)
        plain = bytes.fromhex(frame["plaintext_as_printed"])
        assert (parse_request if frame["direction"] == "Tx" else parse_response)(plain).encode() == plain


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
    for envelope, frame in zip(ours, published("paper-frames.json")["frames"], strict=True):
        theirs = parse_envelope(apdu_in(frame))
        assert len(envelope.encode()) == len(apdu_in(frame))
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
    plain = [bytes.fromhex(frame["plaintext_as_printed"]) for frame in published("paper-frames.json")["frames"]]
    assert [rig.channel.exchange(request) for request in plain[::2]] == plain[1::2]


@pytest.fixture
def real():
    return published("dlms-frames.json")["frames"]


def test_a_signed_pass_3_of_a_real_meter(real):
    envelope = parse_envelope(bytes.fromhex(real[0]["hex"]))
    assert (envelope.header.transaction_id, len(envelope.signature)) == (b"", 64)
    assert str(parse_request(envelope.content).target) == "15/1 of 0.0.40.0.0.255"


def test_association_apdus_of_real_meters(real):
    ziv, aarq, kamstrup = Aare.parse(apdu_in(real[3])), Aarq.parse(apdu_in(real[4])), Aare.parse(apdu_in(real[5]))
    assert (ziv.result, ziv.diagnostic, ziv.mechanism, ziv.title) == (0, 14, 0x85, b"ZIV47091")
    assert ziv.encode() == apdu_in(real[3])
    assert (aarq.mechanism, aarq.title, InitiateRequest.parse(aarq.information).max_pdu) == (6, None, 0xFFFF)
    assert InitiateResponse.parse(kamstrup.information).max_pdu == 2027
    assert _axdr.decode(parse_response(apdu_in(real[6])).data) == bytes.fromhex("0100202000FF")
    rig = Rig(mode="plain")
    assert Aare.parse(rig.channel.exchange(apdu_in(real[4]))).diagnostic == 3
