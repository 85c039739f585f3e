import itertools
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from meterseal import LinkError, Refused, link
from meterseal._emulated_line import EmulatedLink
from meterseal._update_objects import to_information
from meterseal.dlms import Client, HdlcChannel, ImageClient, MemoryCounters, Policy, Security, TransferStatus
from meterseal.eseal import Authority, make_bundle
from meterseal.headend import HeadEnd
from meterseal.keys import KeyService
from meterseal.link import LocalLink
from meterseal.meter._boot import CRASH_MARK
from tests.dlt645.bench import null_modem
from tests.headend.site import IMAGE, NUMBER, Site
from tests.support import refused

ASSOCIATION = ["SNRM", "AARQ", "AARE", "f(StoC)", "f(CtoS)"]
TABLE_7 = [
    *ASSOCIATION,
    *("get 18/5", "get 18/2", "action 18/1", "get 18/6", "action 18/2", "get 18/4", "set 18/7"),
    *("action 18/3", "get 18/6", "action 18/4"),
    *ASSOCIATION,  # after the reboot
    "get 18/6",
]


@pytest.fixture
def site(service):
    return Site(service)


def connect(site, session=None, counters=None):
    channel = HdlcChannel(LocalLink(session or site.meter.dlms_session()))
    client = Client(channel, site.head_end.client_credentials(NUMBER), Security(), counters or site.head_end._counters)
    client.associate()
    return client


@pytest.mark.parametrize("mode", ["plain", "ciphered", "signed"])
def test_the_sixteen_steps_of_table_7_in_order(service, mode):
    site, steps = Site(service, Policy(mode="plain")), []
    site.update(paper=True, security=Security(mode=mode, cipher="aria"), on_step=steps.append)
    assert [step for step, _ in itertools.groupby(steps) if step != "RLRQ"] == TABLE_7
    assert site.releases() == (2, 2)


def test_the_card_logs_from_initiate_onward(site):
    site.update()
    lines = [record.data[21:].split()[0].decode() if record.data else record.event for record in site.log().events]
    assert lines[3:] == [
        *("initiate", "verify-certificate", "verify-certificate", "verify-hash"),
        *("activate", "verify-certificate", "verify-hash", "confirm", "the"),
    ]


@pytest.mark.parametrize("options", [{"transport": "wrapper"}, {"bundle": True}, {"stream": False, "window": 1}])
def test_over_tcp_and_again(site, options):
    with link.serve("tcp:0", site.meter.dlms_session) as server:
        first, second = (site.update(server.name, **options) for _ in range(2))
    assert (first.already_installed, first.blocks_sent >= 20, second.already_installed, second.blocks_sent) == (
        False,
        True,
        True,
        0,
    )
    assert (site.releases(), len(site.log().installs)) == ((2, 2), 2)


def test_over_a_serial_line(site):
    with null_modem() as (ours, theirs), link.serve(theirs, site.meter.dlms_session):
        site.update(ours)
    assert site.releases() == (2, 2)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("stream", [True, False])
def test_with_a_tenth_of_the_frames_lost_duplicated_or_damaged(site, seed, stream):
    site.update(EmulatedLink(site.meter.dlms_session(), faults=0.1, seed=seed), stream=stream, bit_rate=230400)
    assert (site.releases(), site.meter._core.state.seal.activations) == ((2, 2), 1)


@pytest.mark.parametrize("reply_lost", [False, True])
def test_a_link_cut_at_any_step_resumes_with_only_the_missing_blocks(service, reply_lost):
    image = IMAGE[: 4 * 1536]
    for cut in itertools.count():
        site, count = Site(service), itertools.count()
        session, certificate = site.meter.dlms_session(), site.authority.certify(image, "T", 2)

        def line(data, session=session, count=count, cut=cut):
            sent = next(count)
            reply = session(data) if sent < cut + reply_lost else b""
            return reply if sent < cut else b""

        try:
            site.update(LocalLink(line), image, certificate, attempts=1)
            break
        except LinkError:
            received = sum(byte.bit_count() for byte in site.meter._firmware.updater.progress.blocks)
        assert site.update(None, image, certificate).blocks_sent == 4 - received
        assert (site.releases(), site.meter._core.state.seal.activations) == ((2, 2), 1)
    assert cut > 20


def test_each_refusal_comes_back_in_the_eseals_words_and_is_logged(site):
    forger, changed = Authority.create(KeyService.in_memory()), IMAGE[:5000] + b"!" + IMAGE[5001:]
    for reason, image, certificate in [
        ("digest", changed, site.certificate),
        ("signature", IMAGE, forger.certify(IMAGE, "T", 2)),
        ("meter-type", IMAGE, site.authority.certify(IMAGE, "U", 2)),
        ("not-newer", IMAGE, site.authority.certify(IMAGE, "T", 0)),
    ]:
        for bundle in (False, True):
            with refused(reason):
                site.update(None, image, certificate, bundle=bundle)
            assert [record.result for record in site.log().events if not record.data][-1] == reason
    assert site.releases() == (1, 1)
    assert not site.update().already_installed


def test_the_head_end_sets_a_flat_clock_first(site):
    site.time = datetime(2000, 1, 1)
    with refused("not-yet-valid"):
        site.update(paper=True)
    site.update()
    assert abs(site.meter._core.now() - datetime.now()) < timedelta(minutes=5)


def test_activate_before_verify_and_a_block_after_it_are_refused(site):
    client = connect(site)
    images = ImageClient(client)
    images.transfer(b"id", IMAGE)
    with pytest.raises(Refused):
        images.activate()
    assert b"out-of-order" in site.log().events[-1].data
    images.set_information(len(IMAGE), *to_information(site.certificate.der))
    images.verify()
    with pytest.raises(Refused):
        client.action(18, "0.0.44.0.0.255", 2, (0, bytes(1536)))
    assert (images.status(), site.releases()) == (TransferStatus.VERIFIED, (1, 1))


def test_a_slot_that_changes_between_verify_and_activate_is_not_installed(site):
    images = ImageClient(connect(site))
    images.transfer(b"id", make_bundle(IMAGE, site.certificate))
    images.verify()
    site.meter._firmware.loader._flash.write(1, 9000, b"!")
    with pytest.raises(Refused):
        images.activate()
    assert site.releases() == (1, 1)


def test_a_stranger_reaches_the_meters_log_and_not_the_cards(site):
    before = site.log()
    with pytest.raises((Refused, LinkError)):
        HeadEnd(Authority.create(KeyService.in_memory()), MemoryCounters()).update(
            LocalLink(site.meter.dlms_session()), NUMBER, IMAGE, site.certificate
        )
    assert site.meter.security_log()
    assert site.log() == before


def test_a_meters_dlms_key_cannot_sign_an_audit_log(site):
    export = site.eseal().export_log(bytes(16))
    signature = site.credentials.private_key.sign(b"L" + bytes(16) + export.summary, ec.ECDSA(hashes.SHA256()))
    with refused("audit"):
        replace(export, card_certificate=site.credentials.certificate, signature=signature).check(
            site.authority.certificate, bytes(16)
        )


def test_an_oversized_image_is_refused_before_any_block(site):
    steps = []
    with pytest.raises(Refused):
        site.update(image=bytes((4 << 20) + 1), on_step=steps.append)
    assert "action 18/2" not in steps


def test_a_certified_image_that_does_not_start_falls_back_and_a_later_one_installs(site):
    crashing = CRASH_MARK + IMAGE
    with refused("no-start"):
        site.update(None, crashing, site.authority.certify(crashing, "T", 2))
    assert (site.releases(), site.eseal().status().fell_back) == ((1, 2), True)
    site.update(None, IMAGE, site.authority.certify(IMAGE, "T", 3))
    assert site.releases() == (3, 3)


def test_a_stalled_client_blocks_nobody(site):
    with link.serve("tcp:0", site.meter.dlms_session) as server, link.open_link(server.name) as stalled:
        stalled.send(bytes.fromhex("7EA7FF0321"))
        site.update(server.name)
    assert site.releases() == (2, 2)


def test_a_broadcast_sends_each_block_once_and_repairs_each_meter(service):
    first = Site(service, physical=17)
    sites = [first, *(Site(service, number=str(n), like=first, physical=n) for n in (18, 19))]
    sessions, frames = [site.meter.dlms_session() for site in sites], itertools.count()

    def bus(data):
        deaf = len(data) > 1500 and next(frames) in (3, 7)
        return b"".join(session(data) for session in sessions[deaf:])

    addresses = dict(zip((site.number for site in sites), (17, 18, 19), strict=True))
    results = first.head_end.broadcast(LocalLink(bus), addresses, IMAGE, first.certificate)
    assert [result.blocks_sent for result in results.values()] == [2, 0, 0]
    assert [site.releases() for site in sites] == [(2, 2)] * 3


def test_prepayment_goes_on_beside_the_eseal_on_one_card(site):
    site.update()
    assert site.meter.dlt645_client().read_value(0x04000402) == "000000001001"
