"""The client of gurux-dlms updates the reference meter, by standard means alone."""

from dataclasses import replace
from unittest import mock

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from gurux_dlms import GXDLMSException

from meterseal.dlms import Policy, TransferStatus
from meterseal.eseal import make_bundle
from meterseal.headend import HeadEnd
from meterseal.link import serve
from tests.dlms.gurux_client import Job, update
from tests.headend.site import IMAGE, Site

SMALL = IMAGE[:4000]  # Gurux ciphers in pure Python
LENIENT = Policy(short_challenge=True)


def bundle(site):
    return make_bundle(SMALL, site.authority.certify(SMALL, "T", 2))


def send(site, payload, transport, hls):
    keys, meter_key = site.head_end.client_credentials(site.number), site.credentials.private_key.public_key()
    with serve("tcp:127.0.0.1:0", site.meter.dlms_session) as server:
        job = Job(
            port=int(server.name.rpartition(":")[2]),
            transport=transport,
            hls=hls,
            title=keys.title.hex(),
            image=payload.hex(),
            encryption_key=keys.encryption_key.hex(),
            authentication_key=keys.authentication_key.hex(),
            hls_secret=keys.hls_secret.hex(),
            private_key=keys.private_key.private_numbers().private_value.to_bytes(32).hex(),
            meter_key=meter_key.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint).hex(),
        )
        return update(job)


def site_for_hls_7(service, policy):
    """Gurux sends no certificate in its AARQ, so the meter must be sealed with it."""
    issue = HeadEnd.meter_credentials

    def with_certificate(head_end, number):
        return replace(issue(head_end, number), peer_certificate=head_end.client_credentials(number).certificate)

    with mock.patch.object(HeadEnd, "meter_credentials", with_certificate):
        return Site(service, policy)


@pytest.mark.parametrize("hls", [5, 6, 7])
@pytest.mark.parametrize("transport", ["hdlc", "wrapper"])
def test_gurux_updates_the_meter_with_a_bundle(service, capfd, transport, hls):
    site = site_for_hls_7(service, LENIENT) if hls == 7 else Site(service)
    result = send(site, bundle(site), transport, hls)
    assert (result["blocks"], result["status"]) == (3, TransferStatus.ACTIVATED)
    assert site.releases() == (2, 2)
    printed = any(capfd.readouterr())  # a bool, so that a failure does not show the key
    assert not printed


def test_gurux_is_told_of_a_changed_image(service):
    site = Site(service)
    with pytest.raises(GXDLMSException, match=r"(?i)other reason"):
        send(site, bundle(site)[:-1] + bytes([SMALL[-1] ^ 1]), "wrapper", 5)
    assert site.releases() == (1, 1)


def test_its_short_hls_7_challenge_is_refused_by_default(service):
    site = site_for_hls_7(service, None)
    with pytest.raises(GXDLMSException, match=r"(?i)authentication fail"):
        send(site, bundle(site), "wrapper", 7)
    assert site.releases() == (1, 1)
