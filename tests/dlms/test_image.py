"""Class 18 at both ends."""

import random
from dataclasses import replace
from itertools import count, groupby

import pytest

from meterseal import LinkError
from meterseal._emulated_line import EmulatedLink
from meterseal.dlms import BitString, HdlcChannel, ImageClient, Policy, TransferStatus, broadcast_blocks
from meterseal.dlms._crypto import CipherKey
from meterseal.dlms._objects import Denied
from meterseal.dlms._protection import seal_broadcast
from meterseal.dlms._xdlms import Result
from tests.dlms.test_rig import CLIENT, HEAD_END, IMAGE, Rig
from tests.support import refused

FIRMWARE = random.Random(1).randbytes(20 * 1536 + 7)
BLOCKS = 21
finders = pytest.mark.parametrize("find_missing", ["bitmap", "first"])


def transferred(**options):
    rig = Rig(**options).associated()
    images = ImageClient(rig.client, sleep=lambda _: None)
    images.transfer(b"v2", FIRMWARE)
    return rig, images


def losing(*lost):
    numbers = count()
    return lambda apdu: next(numbers) not in lost


@pytest.mark.parametrize("mode", ["plain", "ciphered", "signed"])
@pytest.mark.parametrize("stream", [False, True])
def test_the_16_steps_of_table_7(mode, stream):
    rig, progress = Rig(mode=mode).associated(), []
    images = ImageClient(rig.client, stream=stream, on_progress=lambda *step: progress.append(step))
    assert images.transfer(b"v2", FIRMWARE, resume=False) == BLOCKS
    images.set_information(len(FIRMWARE), b"body", b"signature")
    images.verify()
    images.activate()
    assert images.status() == TransferStatus.ACTIVATED
    assert ", ".join(step for step, _ in groupby(rig.steps)) == (
        "SNRM, AARQ, AARE, f(StoC), f(CtoS), get 18/5, get 18/2, action 18/1, get 18/6, action 18/2, get 18/4, "
        "set 18/7, action 18/3, get 18/6, action 18/4, get 18/6"
    )
    assert (rig.backend.image, rig.events) == (FIRMWARE, [])
    assert (progress[0], progress[-1]) == ((1, BLOCKS), (BLOCKS, BLOCKS))
    assert [status for status, _ in groupby(rig.backend.saved)] == [0, 1, 2, 3, 5, 6]


@finders
@pytest.mark.parametrize("lost", [(0, 7, 8, 20), range(99)])
def test_lost_or_ignored_blocks_are_repaired(find_missing, lost):
    rig = Rig().associated()
    rig.channel.on_send = losing(*lost)
    sent = ImageClient(rig.client, find_missing=find_missing).transfer(b"v2", FIRMWARE)
    assert (sent, rig.backend.image) == (BLOCKS + min(len(lost), BLOCKS), FIRMWARE)


@pytest.mark.parametrize("seed", range(3))
def test_a_faulty_line(seed):
    rig = Rig()
    with rig.new_client(HdlcChannel(EmulatedLink(rig.server.session(), faults=0.1, seed=seed))) as client:
        ImageClient(client).transfer(b"v2", FIRMWARE)
    assert rig.backend.image == FIRMWARE


@finders
def test_broadcast_then_repair(find_missing):
    rig = Rig().associated()
    images = ImageClient(rig.client, find_missing=find_missing)
    block_size = images.prepare(b"v2", len(FIRMWARE))
    rig.client.release()
    rig.channel.on_send = losing(3, 9, 20)
    broadcast_blocks(rig.channel, CLIENT, rig.client_counters, FIRMWARE, block_size)
    rig.client.associate()
    assert (images.transfer(b"v2", FIRMWARE), rig.backend.image, rig.events) == (3, FIRMWARE, [])


def test_refused_broadcasts():
    rig = Rig().associated()
    ImageClient(rig.client).prepare(b"v2", 4)
    broadcast_blocks(rig.channel, CLIENT, rig.client_counters, b"good", 1536)
    recorded = rig.channel.log[-1][0]
    rig.boot()
    rig.channel.connect()
    rig.channel.broadcast(recorded)
    for changed in ({"broadcast_key": bytes(16)}, {"title": bytes(8)}):
        broadcast_blocks(rig.channel, replace(CLIENT, **changed), rig.client_counters, b"evil", 1536)
    verify, key = (
        bytes.fromhex("C30101001200002C0000FF0300"),
        CipherKey(CLIENT.broadcast_key, CLIENT.authentication_key),
    )
    rig.channel.broadcast(seal_broadcast(key, HEAD_END, 9999, verify))
    rig.channel.broadcast(verify)
    assert rig.events == ["replay", "bad-tag", "untrusted-client", "access", "policy"]
    assert (rig.backend.image, rig.backend.progress.status) == (b"good", TransferStatus.INITIATED)


def test_only_the_same_image_is_resumed():
    rig, images = transferred()
    images.set_information(len(FIRMWARE), b"body", b"signature")
    assert images.transfer(b"v2", FIRMWARE) == 0
    images.verify()
    assert images.transfer(b"v2", FIRMWARE) == 0
    assert images.transfer(b"v2", FIRMWARE, resume=False) == BLOCKS
    assert rig.backend.progress.information is None
    assert images.transfer(b"v3", FIRMWARE) == images.transfer(b"v3", FIRMWARE[:-1]) == BLOCKS


def test_a_block_larger_than_the_pdu_goes_in_pieces():
    assert transferred(policy=Policy(max_pdu=512))[0].backend.image == FIRMWARE


def test_attributes_and_saving():
    rig = Rig(block_size=1).associated()
    assert [rig.client.get(18, IMAGE, n) for n in range(2, 8)] == [1, BitString(0, b""), 0, True, 0, []]
    ImageClient(rig.client).prepare(b"v2", 130)
    rig.backend.saved.clear()
    for number in [*range(9), *range(10, 130)]:
        rig.client.action(18, IMAGE, 2, (number, b"x"))
    assert len(rig.backend.saved) == 2
    assert rig.client.get(18, IMAGE, 3) == BitString(130, b"\xff\xbf" + b"\xff" * 14 + b"\xc0")
    assert (rig.client.get(18, IMAGE, 4), rig.client.get(18, IMAGE, 7)) == (9, [(130, b"v2", b"")])
    with refused("other-reason"):
        ImageClient(rig.client).verify()
    rig.client.set(18, IMAGE, 5, False)
    with refused("transfer-disabled"):
        ImageClient(rig.client).prepare(b"v2", 1)
    with refused("read-write-denied"):
        rig.client.action(18, IMAGE, 1, (b"v2", 1))


@pytest.mark.parametrize(
    ("method", "value", "reason", "event"),
    [
        (4, None, "other-reason", "out-of-order"),
        (1, (b"v3", (1 << 20) + 1), "other-reason", "too-large"),
        (1, (bytes(256), 1), "other-reason", "too-large"),
        (1, (b"v3", 0), "type-unmatched", "malformed"),
        (2, (BLOCKS, b"x"), "other-reason", "too-large"),
        (2, (0, b"x"), "other-reason", "malformed"),
        (2, (20, bytes(8)), "other-reason", "too-large"),
        (2, b"x", "type-unmatched", "malformed"),
        (3, 1, "type-unmatched", "malformed"),
    ],
)
def test_refused_methods_change_nothing(method, value, reason, event):
    rig, images = transferred()
    with refused(reason):
        rig.client.action(18, IMAGE, method, value)
    assert (rig.events, rig.backend.image, images.status()) == ([event], FIRMWARE, TransferStatus.INITIATED)


def test_nothing_changes_between_verify_and_activate():
    rig, images = transferred()
    ImageClient(rig.client, with_zero=True).verify()
    with refused("other-reason"):
        rig.client.action(18, IMAGE, 2, (0, bytes(1536)))
    images.set_information(1, b"other", b"")
    with refused("other-reason"):
        images.activate()
    assert rig.backend.image == FIRMWARE


def test_refusals_of_the_backend():
    rig, images = transferred()
    for name, step, status in (
        ("information", lambda: images.set_information(1, b"", b""), TransferStatus.VERIFY_FAILED),
        ("verify", images.verify, TransferStatus.VERIFY_FAILED),
        ("activate", lambda: (images.verify(), images.activate()), TransferStatus.ACTIVATE_FAILED),
        ("initiate", lambda: images.prepare(b"v2", 1), TransferStatus.NOT_INITIATED),
    ):
        rig.backend.refuses = {name}
        with refused("other-reason"):
            step()
        assert images.status() == rig.backend.saved[-1] == status
    assert rig.events == ["refused"] * 4


def test_a_meter_that_keeps_no_block_is_given_up():
    rig = Rig().associated()
    rig.transfer.methods[2] = lambda _: None
    with refused("not-kept"):
        ImageClient(rig.client).transfer(b"v2", FIRMWARE)


@pytest.mark.parametrize(("outcome", "reason"), [(3, None), (4, "other-reason"), (2, "temporary-failure")])
def test_a_slow_verification_is_polled(outcome, reason):
    rig, naps = transferred(mode="plain")[0], []

    def begin(_):
        rig.backend.progress.status = TransferStatus.VERIFYING
        raise Denied("busy", "busy", Result.TEMPORARY_FAILURE)

    def sleep(seconds):
        naps.append(seconds)
        if len(naps) == 3:
            rig.backend.progress.status = TransferStatus(outcome)

    rig.transfer.methods[3] = begin
    if reason:
        with refused(reason):
            ImageClient(rig.client, sleep=sleep).verify()
    else:
        ImageClient(rig.client, sleep=sleep).verify()
    assert len(naps) >= 3


@pytest.mark.parametrize("reply_lost", [False, True])
def test_activation_reboots(reply_lost):
    rig, images = transferred()
    images.verify()
    activate = rig.backend.activate
    rig.backend.activate = lambda: (activate(), rig.server.drop_associations())
    rig.channel.on_reply = lambda apdu: None if reply_lost else apdu
    images.activate()
    assert rig.client.associated != reply_lost
    if reply_lost:
        with pytest.raises(LinkError, match="associate first"):
            images.activate()
    rig.channel.on_reply = lambda apdu: apdu
    rig.client.associate()
    assert images.status() == TransferStatus.ACTIVATED
