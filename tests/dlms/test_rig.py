"""A client and a server with keys of their own, for the tests beside this one."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from meterseal import LinkError, Refused
from meterseal.dlms import (
    Channel,
    Client,
    Clock,
    CosemObject,
    Credentials,
    Data,
    HdlcChannel,
    ImageTransfer,
    MemoryCounters,
    Policy,
    Progress,
    Security,
    Server,
    TransferStatus,
    _aria,
)
from meterseal.link import LocalLink
from tests.support import need

NOW = datetime(2026, 6, 1, 12, tzinfo=UTC)
HEAD_END, METER = bytes.fromhex("4E4A430000000001"), bytes.fromhex("4E4A4312A1534401")
VERSION, STORE, IMAGE = "1.0.0.2.0.255", "0.0.96.50.0.255", "0.0.44.0.0.255"
AUTHORITY_KEY, HEAD_END_KEY, METER_KEY, OTHER_KEY = (ec.derive_private_key(n, ec.SECP256R1()) for n in (11, 12, 13, 14))


def need_aria():
    need(_aria._find(), "a libcrypto with ARIA")


def certify(name, key, *, signer=AUTHORITY_KEY, days=(-1, 365), sign=True, agree=True):
    def named(text):
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])

    start, end = (NOW + timedelta(days=each) for each in days)
    builder = x509.CertificateBuilder(named("authority"), named(name.upper()), key.public_key(), 1, start, end)
    if name == "authority":
        builder = x509.CertificateBuilder(named(name), named(name), key.public_key(), 1, start, end)
    usage = x509.KeyUsage(sign, False, False, False, agree, name == "authority", False, False, False)
    return builder.add_extension(usage, True).sign(signer, hashes.SHA256()).public_bytes(Encoding.DER)


def _credentials(title, key, peer):
    return Credentials(
        title=title,
        encryption_key=b"encryption key 1",
        authentication_key=b"authentication 1",
        broadcast_key=b"broadcast key 01",
        hls_secret=b"a secret for HLS",
        private_key=key,
        certificate=certify(title.hex(), key),
        authority=x509.load_der_x509_certificate(certify("authority", AUTHORITY_KEY)),
        peer_title=peer,
    )


CLIENT, SERVER = _credentials(HEAD_END, HEAD_END_KEY, METER), _credentials(METER, METER_KEY, HEAD_END)


class Backend:
    capacity = 1 << 20

    def __init__(self):
        self.progress, self.image, self.saved, self.refuses = Progress(), bytearray(), [], set()

    def _may(self, step):
        if step in self.refuses:
            raise Refused(f"no {step}", step)

    def save(self):
        self.saved.append(self.progress.status)

    def initiate(self, identifier, size):
        self._may("initiate")
        self.image = bytearray(size)

    def write(self, offset, data):
        self._may("write")
        self.image[offset : offset + len(data)] = data

    def set_information(self, size, identification, signature):
        self._may("information")

    def verify(self):
        self._may("verify")

    def activate(self):
        self._may("activate")
        self.progress.status = TransferStatus.ACTIVATED


class Direct(Channel):
    """Hands APDUs straight to a handler. It records them, and lets a test change or drop them."""

    def __init__(self, rig):
        self.rig, self.handler, self.log = rig, rig.server.handler(), []
        self.on_request = self.on_reply = self.on_send = lambda apdu: apdu

    def connect(self):
        self.handler = self.rig.server.handler()

    def exchange(self, apdu):
        reply = self.handler.handle(self.on_request(apdu), False)
        self.log.append((apdu, reply))
        if (reply := self.on_reply(reply)) is None:
            raise LinkError("no reply")
        return reply

    def send(self, apdu):
        if self.on_send(apdu):
            assert self.handler.handle(apdu, False) is None

    def broadcast(self, apdu):
        self.log.append((apdu, None))
        if self.on_send(apdu):
            assert self.handler.handle(apdu, True) is None

    def can_stream(self, size):
        return True

    def disconnect(self):
        self.handler.close()


class Rig:
    def __init__(self, *, policy=None, client=(), server=(), block_size=1536, **security):
        self.policy, self.security = policy or Policy(mode=security.get("mode", "ciphered")), Security(**security)
        self.own, self.theirs = replace(CLIENT, **dict(client)), replace(SERVER, **dict(server))
        self.client_counters, self.server_counters = MemoryCounters(), MemoryCounters()
        self.backend, self.events, self.details, self.steps, self.time, self.value = Backend(), [], [], [], NOW, None
        self.transfer = ImageTransfer(self.backend, block_size=block_size)
        self.boot()
        self.channel = Direct(self)
        self.client = self.new_client(self.channel)

    def boot(self):
        """A new server on the same counters, as after a crash."""
        store = CosemObject(1, STORE)
        store.readers[2] = lambda: self.value
        store.writers[2] = lambda value: setattr(self, "value", value)
        store.methods[1] = lambda value: value
        clock = Clock(lambda: self.time, lambda time: setattr(self, "time", time))
        objects = [Data(VERSION, lambda: "1.0"), store, clock, self.transfer]
        options = {"policy": self.policy, "clock": lambda: NOW, "on_event": self._note}
        self.server = Server(self.theirs, objects, self.server_counters, **options)

    def _note(self, event, detail, authenticated):
        self.events.append(event)
        self.details.append((detail, authenticated))

    def new_client(self, channel):
        options = {"clock": lambda: NOW, "on_step": self.steps.append}
        return Client(channel, self.own, self.security, self.client_counters, **options)

    def associated(self):
        self.client.associate()
        return self

    def read(self):
        return self.client.get(1, VERSION, 2)


def test_the_rig_works_over_hdlc():
    rig = Rig()
    with rig.new_client(HdlcChannel(LocalLink(rig.server.session()))) as client:
        assert client.get(1, VERSION, 2) == "1.0"
    assert rig.events == []
