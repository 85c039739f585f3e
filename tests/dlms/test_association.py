"""Our client against our server: what is served, and what is refused."""

from dataclasses import replace
from datetime import timedelta, timezone

import pytest

from meterseal import InputError, LinkError, MetersealError
from meterseal.dlms import MemoryCounters, Policy, Security, WrapperChannel, _aria, _crypto
from meterseal.dlms._acse import Aare, Aarq
from meterseal.dlms._counters import Sender
from meterseal.dlms._envelopes import parse_envelope
from meterseal.dlms._protection import Form
from meterseal.dlms._xdlms import (
    Block,
    ExceptionResponse,
    NextRequest,
    Request,
    Result,
    Service,
    Target,
    parse_response,
)
from meterseal.link import LocalLink
from tests.dlms.test_rig import (
    CLIENT,
    HEAD_END,
    HEAD_END_KEY,
    METER,
    METER_KEY,
    NOW,
    OTHER_KEY,
    SERVER,
    STORE,
    VERSION,
    Direct,
    Rig,
    certify,
    need_aria,
)
from tests.support import refused

GET_VERSION = bytes.fromhex("C001C100010100000200FF0200")
STORED = Target(1, bytes([0, 0, 96, 50, 0, 255]), 2)
keys = pytest.mark.parametrize("key", ["agreed", "global"])


def flipped(apdu):
    return apdu[:-1] + bytes([apdu[-1] ^ 1])


@keys
@pytest.mark.parametrize("mode", ["plain", "ciphered", "signed"])
@pytest.mark.parametrize("hls", [5, 6, 7])
@pytest.mark.parametrize("cipher", ["aes", "aria"])
def test_every_combination_with_blocks_both_ways(mode, hls, key, cipher):
    if cipher == "aria":
        need_aria()
    rig = Rig(policy=Policy(mode=mode, max_pdu=400), mode=mode, hls=hls, key=key, cipher=cipher, max_pdu=400)
    value = [(1, -2, "three", "넷", True, None), bytes(range(256)) * 5]
    with rig.client as client:
        client.set(1, STORE, 2, value)
        assert client.get(1, STORE, 2) == client.action(1, STORE, 1, value) == value
    assert rig.events == []
    assert max(len(apdu) for pair in rig.channel.log[1:] for apdu in pair) <= 400
    assert rig.channel.log[-1][1][0] == 0x63


@pytest.mark.parametrize(
    "settings",
    [
        {"signed_pass3": True},
        {"signed_pass3": True, "mode": "plain"},
        {"general_global": True, "key": "global", "mode": "ciphered"},
        {"aad": "short", "policy": Policy(aad="short")},
        {"association_name": "0-0:40.0.3*255", "user_id": None, "transaction_id_size": 8},
        {"client": {"peer_title": None}, "server": {"peer_title": None}},
        {"client": {"certificate": None}, "server": {"peer_certificate": CLIENT.certificate}},
        {"client": {"authority": None, "peer_certificate": SERVER.certificate}, "server": {"certificate": None}},
        {"hls": 5, "key": "global", "mode": "ciphered", "server": {"private_key": None, "authority": None}},
    ],
)
def test_settings(settings):
    assert Rig(**settings).associated().read() == "1.0"


@pytest.mark.parametrize("form", [Form("specific", "outside", 1), Form("identified", "inside", 0)])
def test_a_reply_has_the_form_of_its_request(form):
    rig = Rig().associated()
    protection = rig.client._association.protection
    assert (
        protection.unprotect(rig.channel.exchange(protection.protect(GET_VERSION, form, 99, b"12345678"))).form == form
    )


def test_the_fields_of_table_4():
    request, reply = Rig().associated().channel.log[0]
    aarq, aare = Aarq.parse(request), Aare.parse(reply)
    assert (aarq.title, aarq.certificate, aarq.user) == (HEAD_END, CLIENT.certificate, 20)
    assert (aare.title, aare.certificate, aare.result, aare.diagnostic) == (METER, SERVER.certificate, 0, 0x0E)
    for each in (aarq, aare):
        assert (each.version, each.context, each.mechanism, each.sequence) == (b"\x07\x80", 3, 7, 1)
        assert len(each.challenge) == 32


def test_a_bare_aarq_gets_a_bare_aare():
    client = {"certificate": None, "peer_certificate": SERVER.certificate}
    rig = Rig(user_id=None, client=client, server={"peer_certificate": CLIENT.certificate}).associated()
    aare = Aare.parse(rig.channel.log[0][1])
    assert (aare.version, aare.certificate, aare.sequence, aare.user) == (None,) * 4


def test_the_clock():
    rig, time = Rig().associated(), (NOW + timedelta(days=3)).astimezone(timezone(timedelta(hours=9)))
    rig.client.set_clock(time)
    assert rig.client.read_clock() == rig.time == time
    with pytest.raises(InputError, match="time zone"):
        rig.client.set_clock(time.replace(tzinfo=None))
    with refused("type-unmatched"):
        rig.client.set(8, "0.0.1.0.0.255", 2, b"\xff" * 12)


def test_access_rights():
    rig = Rig().associated()
    with refused("read-write-denied") as caught:
        rig.client.set(1, VERSION, 2, "2.0")
    assert str(caught.value).startswith("set 1/2")
    for arguments in ((1, "1.2.3.4.5.6", 2), (1, VERSION, 3)):
        with refused("object-undefined"):
            rig.client.get(*arguments)
    with refused("object-undefined"):
        rig.client.action(1, VERSION, 1)
    with refused("object-class-inconsistent"):
        rig.client.get(3, VERSION, 2)
    assert rig.events == ["access"] * 5
    assert all(authenticated for _, authenticated in rig.details)
    assert rig.read() == "1.0"


def flawed(title, key):
    return [
        certify(title.hex(), key, signer=OTHER_KEY),
        certify(title.hex(), key, days=(-9, -1)),
        certify(title.hex(), key, days=(1, 9)),
        certify(title.hex(), key, sign=False),
        certify("00" * 8, key),
        b"no certificate",
        None,
    ]


@pytest.mark.parametrize("flaw", range(7))
def test_untrusted_certificates(flaw):
    rig = Rig(client={"certificate": flawed(HEAD_END, HEAD_END_KEY)[flaw]})
    with refused("association"):
        rig.client.associate()
    assert (rig.events, rig.details[0][1]) == (["untrusted-client"], False)
    with refused("authentication"):
        Rig(server={"certificate": flawed(METER, METER_KEY)[flaw]}).associated()


def test_a_certificate_for_signing_only_agrees_no_key():
    rig = Rig(client={"certificate": certify(HEAD_END.hex(), HEAD_END_KEY, agree=False)}).associated()
    with refused("other-reason"):
        rig.read()
    assert rig.events == ["untrusted-client"]


@pytest.mark.parametrize(
    ("settings", "reason", "event"),
    [
        ({"client": {"title": bytes(8)}}, "association", "untrusted-client"),
        ({"client": {"encryption_key": bytes(16)}}, "association", "bad-tag"),
        ({"client": {"authentication_key": bytes(16)}, "mode": "plain", "hls": 5}, "authentication", "authentication"),
        ({"client": {"hls_secret": b"wrong"}, "hls": 6}, "authentication", "authentication"),
        ({"client": {"private_key": OTHER_KEY}}, "authentication", "authentication"),
        ({"policy": Policy(), "mode": "plain"}, "association", "policy"),
        ({"policy": Policy(hls=[7]), "hls": 5}, "association", "policy"),
        ({"policy": Policy(mode="signed"), "mode": "ciphered"}, "read-write-denied", "policy"),
        ({"aad": "short"}, "deciphering-error", "bad-tag"),
    ],
)
def test_refused_clients(settings, reason, event):
    rig = Rig(**settings)
    with refused(reason):
        rig.associated().read()
    assert rig.events == [event]


def test_a_meter_without_its_private_key():
    with refused("authentication"):
        Rig(server={"private_key": OTHER_KEY}).associated()


@pytest.mark.parametrize("allowed", [False, True])
def test_a_short_challenge_needs_the_setting(allowed):
    rig = Rig(policy=Policy(mode="plain", short_challenge=allowed), mode="plain").associated()
    aarq = replace(Aarq.parse(rig.channel.log[0][0]), challenge=bytes(16))
    assert Aare.parse(rig.channel.exchange(aarq.encode())).result == (not allowed)


def test_only_pass_3_is_served_before_hls_ends_and_it_has_one_try():
    rig = Rig(mode="plain").associated()
    (aarq, _), (pass_3, _) = rig.channel.log
    rig.channel.exchange(aarq)
    assert parse_response(rig.channel.exchange(GET_VERSION)).result == Result.READ_WRITE_DENIED
    assert parse_response(rig.channel.exchange(pass_3)).result == Result.READ_WRITE_DENIED
    assert rig.channel.exchange(pass_3) == b"\xd8\x01\x01"
    assert rig.events == ["out-of-order", "authentication", "out-of-order"]


@keys
def test_a_wrong_tag_either_way(key):
    rig = Rig(key=key).associated()
    rig.channel.on_reply = flipped
    with pytest.raises(LinkError, match=r"get 1/2: .* tag is wrong"):
        rig.read()
    assert not rig.client.associated
    rig = Rig(key=key).associated()
    rig.channel.on_request = flipped
    with refused("deciphering-error"):
        rig.read()
    assert rig.events == ["bad-tag"]


def test_a_wrong_signature_either_way():
    rig = Rig(key="global").associated()
    rig.client._association.protection._own = replace(CLIENT, private_key=OTHER_KEY)
    with refused("deciphering-error"):
        rig.read()
    assert rig.events == ["bad-signature"]
    rig.associated().channel.handler._association.protection._own = replace(SERVER, private_key=OTHER_KEY)
    with pytest.raises(LinkError, match="signature is wrong"):
        rig.read()


def test_no_downgrade_within_an_association():
    rig = Rig(policy=Policy(mode="plain")).associated()
    key = _crypto.CipherKey(CLIENT.encryption_key, CLIENT.authentication_key)
    weak = [b"\xc8" + key.seal(control, HEAD_END, 99, GET_VERSION).encode() for control in (0x00, 0x10, 0x20)]
    assert {rig.channel.exchange(apdu)[0] for apdu in [GET_VERSION, *weak]} == {0xD8}
    assert rig.events == ["policy"] * 4
    for form, complaint in ((Form(), "not ciphered"), (Form("specific"), "agreed key"), (Form("agreed"), "not signed")):
        rig = Rig().associated()
        reply = rig.channel.handler._association.protection.protect(bytes.fromhex("C401C1000900"), form, 99)
        rig.channel.on_reply = lambda _, reply=reply: reply
        with pytest.raises(LinkError, match=complaint):
            rig.read()


@keys
def test_replayed_requests_also_after_a_crash(key):
    rig = Rig(key=key).associated()
    for value in range(3):
        rig.client.set(1, STORE, 2, value)
    recorded = [request for request, _ in rig.channel.log]

    def replay():
        rig.events.clear()
        assert {rig.channel.exchange(request)[0] for request in recorded} == {0x61, 0xD8}
        assert rig.value == 2
        return rig.events

    assert replay() == ["replay"] * 5
    assert rig.channel.log[-1][1] == bytes.fromhex("D8010600000006")
    rig.boot()
    rig.channel.connect()
    assert replay() == ["replay"] + ["out-of-order"] * 4
    rig.client.associate()
    assert replay() == ["replay"] * 5


@keys
def test_replayed_replies(key):
    rig = Rig(key=key).associated()
    rig.read()
    old = rig.channel.log[-1][1]
    for _ in range(2):  # in the same association, and in the next
        rig.channel.on_reply = lambda _: old
        with pytest.raises(LinkError, match="replay"):
            rig.read()
        rig.channel.on_reply = lambda apdu: apdu
        rig.client.associate()


def test_no_iv_is_used_twice(monkeypatch):
    used, seal = [], _crypto.CipherKey.seal

    def recording(self, control, title, counter, *rest):
        used.append((self._key, title, counter))
        return seal(self, control, title, counter, *rest)

    monkeypatch.setattr(_crypto.CipherKey, "seal", recording)
    rig = Rig()
    for key in ("agreed", "global") * 2:
        for peer in (METER, None):
            rig.security, rig.own = Security(key=key), replace(CLIENT, peer_title=peer)
            rig.boot()
            with rig.new_client(Direct(rig)) as client:
                client.action(1, STORE, 1, confirmed=False)
                client.action(1, STORE, 1, confirmed=False)
                client.get(1, VERSION, 2)
    assert len(used) == len(set(used)) == 80


def test_hls_5_has_a_counter_of_its_own():
    rig = Rig(hls=5).associated()
    protection = rig.channel.handler._association.protection
    opened = protection.unprotect(rig.channel.log[1][0])
    assert int.from_bytes(opened.apdu[-16:-12]) not in (opened.counter, 1)


def test_the_mark_is_not_stored_for_each_apdu():
    rig = Rig().associated()
    stored = dict(rig.server_counters._seen)
    rig.read()
    assert rig.server_counters._seen == stored
    rig.client.release()
    assert rig.server_counters._seen != stored


def test_a_client_that_is_behind_catches_up_if_the_meter_can_tell_it():
    rig = Rig().associated()
    rig.client_counters = MemoryCounters()
    rig.new_client(Direct(rig)).associate()
    assert rig.events == ["replay"]
    rig.client_counters, rig.security = MemoryCounters(), replace(rig.security, user_id=None)
    with refused("association"):
        rig.new_client(Direct(rig)).associate()


def test_a_counter_without_a_tag_is_not_believed():
    rig = Rig()
    wanted = ExceptionResponse(1, 6, 0xFFFFFF00).encode()
    rig.channel.exchange = lambda _: Aare(context=3, result=1, diagnostic=13, information=wanted).encode()
    with refused("association"):
        rig.client.associate()
    assert max(rig.client_counters._seen.values()) < 10_000


def test_lanes_never_meet():
    taken = []
    for lane in (0, 1, 63):
        sender = Sender(MemoryCounters(), b"title", b"key", b"peer", lane)
        own = [sender.take() for _ in range(3000)]
        sender.catch_up(10**6)
        own += [sender.take() for _ in range(3000)]
        assert (own == sorted(own), own[3000] >= 10**6) == (True, True)
        taken += own
    assert len(set(taken)) == len(taken)


def test_a_short_association_in_a_lane_leaves_room_for_a_million():
    counters = MemoryCounters()
    assert [Sender(counters, b"title", b"key", b"peer", 63).take() for _ in range(100)][-1] < 100 * 2**32 // 10**6


def test_a_reboot_ends_associations():
    rig = Rig()
    client = rig.new_client(WrapperChannel(LocalLink(rig.server.session())))
    client.associate()
    rig.server.drop_associations()
    with refused("association"):
        client.get(1, VERSION, 2)
    with pytest.raises(LinkError, match="associate first"):
        client.get(1, VERSION, 2)
    client.associate()
    assert client.get(1, VERSION, 2) == "1.0"


def test_release_never_raises():
    rig = Rig().associated()
    rig.channel.on_reply = lambda _: None
    rig.client.release()
    rig.client.release()


def test_limits():
    rig = Rig(mode="plain").associated()
    assert rig.channel.exchange(bytes(2049)) == b"\xd8\x01\x04"
    assert Aare.parse(rig.channel.exchange(b"\x60" + bytes(9000))).result == 1
    deep = Request(Service.SET, 0xC1, STORED, b"\x01\x01" * 17 + b"\x00")
    assert parse_response(rig.channel.exchange(deep.encode())).result == Result.OTHER_REASON
    with refused("other-reason"):
        rig.client.set(1, STORE, 2, bytes(70_000))
    assert rig.events == ["too-large"] * 4
    rig.value = bytes(1 << 20)
    with pytest.raises(LinkError, match="limit of 1,048,576"):
        rig.client.get(1, STORE, 2)


def test_blocks_out_of_order():
    rig = Rig(mode="plain").associated()

    def result(request):
        return getattr(parse_response(rig.channel.exchange(request.encode())), "result", None)

    assert result(NextRequest(Service.GET, 0xC1, 1)) == Result.NO_LONG_TRANSFER_IN_PROGRESS
    assert result(Request(Service.SET, 0xC1, None, b"\x00", Block(True, 2))) == Result.NO_LONG_SET_IN_PROGRESS
    assert result(Request(Service.SET, 0xC1, STORED, b"\x11", Block(False, 1))) is None
    assert result(Request(Service.SET, 0xC1, None, b"\x00", Block(True, 3))) == Result.DATA_BLOCK_NUMBER_INVALID
    assert rig.value is None


def test_without_libcrypto_aria_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(_aria, "_find", lambda: None)
    with pytest.raises(MetersealError, match="install OpenSSL 3 or use AES"):
        Rig(cipher="aria").associated()


def test_unusable_settings():
    for make in (
        lambda: Security(mode="none"),
        lambda: Policy(hls=[1]),
        lambda: replace(CLIENT, encryption_key=b"short"),
        lambda: replace(CLIENT, peer_title=HEAD_END),
        lambda: Rig(client={"private_key": None}),
        lambda: Rig().associated().client.get(1, "1.2.3", 2),
    ):
        with pytest.raises(InputError):
            make()


def test_secrets_stay_out_of_repr():
    assert repr(CLIENT) == f"Credentials(title={HEAD_END!r}, peer_title={METER!r})"


def test_a_signed_pass_3_has_no_transaction_id():
    rig = Rig(mode="plain", signed_pass3=True).associated()
    assert parse_envelope(rig.channel.log[1][0]).header.transaction_id == b""
