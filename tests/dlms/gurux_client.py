"""A head-end made of gurux-dlms, which shares no code with ours. It sends one image to a meter on 127.0.0.1.

As a program it reads a `Job` as JSON from standard input, and prints what `update` gives. `meterseal bench update`
runs it so, which keeps the GPL library out of our process.
"""

import io
import json
import socket
import sys
import time
from contextlib import redirect_stdout
from dataclasses import dataclass, field

from gurux_dlms import GXByteBuffer, GXDLMSException, GXReplyData
from gurux_dlms.ecdsa.GXPrivateKey import GXPrivateKey
from gurux_dlms.ecdsa.GXPublicKey import GXPublicKey
from gurux_dlms.enums import Authentication, InterfaceType, Security
from gurux_dlms.objects import GXDLMSImageTransfer
from gurux_dlms.secure import GXDLMSSecureClient

MECHANISMS = {5: Authentication.HIGH_GMAC, 6: Authentication.HIGH_SHA256, 7: Authentication.HIGH_ECDSA}
TRANSPORTS = {"hdlc": InterfaceType.HDLC, "wrapper": InterfaceType.WRAPPER}
CLIENT, LOGICAL, PHYSICAL = 20, 1, 17
BLOCK_SIZE, FIRST_MISSING, ENABLED, STATUS = 2, 4, 5, 6


@dataclass(kw_only=True)
class Job:
    """Bytes are in hexadecimal."""

    port: int
    transport: str
    hls: int
    title: str
    image: str = field(repr=False)
    encryption_key: str = field(repr=False)
    authentication_key: str = field(repr=False)
    hls_secret: str = field(default="", repr=False)
    private_key: str = field(default="", repr=False)
    meter_key: str = ""
    """The meter's public point, since Gurux does not take it from the AARE."""
    max_info: int = 128
    """The largest HDLC information field. 128 is Gurux's default, and cuts a block into 13 frames."""


class Association:
    def __init__(self, line: socket.socket, job: Job, counter: int) -> None:
        self.line = line
        meter = GXDLMSSecureClient.getServerAddress(LOGICAL, PHYSICAL) if job.transport == "hdlc" else LOGICAL
        secret = bytes.fromhex(job.hls_secret)
        self.client = GXDLMSSecureClient(True, CLIENT, meter, MECHANISMS[job.hls], secret, TRANSPORTS[job.transport])
        self.client.hdlcSettings.maxInfoTX = self.client.hdlcSettings.maxInfoRX = job.max_info
        self.keys = self.client.ciphering
        self.keys.security = Security.AUTHENTICATION_ENCRYPTION
        self.keys.systemTitle = bytes.fromhex(job.title)
        self.keys.blockCipherKey = bytes.fromhex(job.encryption_key)
        self.keys.authenticationKey = bytes.fromhex(job.authentication_key)
        self.keys.invocationCounter = counter
        if job.hls == 7:
            self.keys.signingKeyPair = (
                GXPublicKey.fromRawBytes(bytes.fromhex(job.meter_key)),
                GXPrivateKey.fromRawBytes(bytes.fromhex(job.private_key)),
            )
        self.images = GXDLMSImageTransfer()

        if snrm := self.client.snrmRequest():
            self.client.parseUAResponse(self.ask([snrm]).data)
        self.client.parseAareResponse(self.ask(self.client.aarqRequest()).data)
        self.client.parseApplicationAssociationResponse(self.ask(self.client.getApplicationAssociationRequest()).data)

    def ask(self, frames: list[bytes]) -> GXReplyData:
        """Send one request, a frame at a time, and give the answer to the last."""
        for frame in frames:
            reply = GXReplyData()
            self._exchange(frame, reply)
            while reply.isMoreData():
                self._exchange(self.client.receiverReady(reply), reply)
            if reply.error:
                raise GXDLMSException(reply.error)
        return reply

    def _exchange(self, frame: bytes, reply: GXReplyData) -> None:
        self.line.sendall(bytes(frame))
        received = GXByteBuffer()
        while data := self.line.recv(4096):
            received.set(data)
            if self.client.getData(received, reply):
                return
        raise ConnectionError("the meter closed the connection")

    def read(self, attribute: int) -> int:
        return int(self.ask(self.client.read(self.images, attribute)).value)


def update(job: Job) -> dict[str, float]:
    """Transfer, verify and activate, and then read the status in a new association."""
    image, start = bytes.fromhex(job.image), time.thread_time()
    # Gurux prints its private key whenever it signs.
    with redirect_stdout(io.StringIO()), socket.create_connection(("127.0.0.1", job.port), timeout=20) as line:
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        meter = Association(line, job, counter=1)
        client, images = meter.client, meter.images
        if not meter.read(ENABLED):
            raise RuntimeError("image transfer is disabled")
        images.imageBlockSize = meter.read(BLOCK_SIZE)
        meter.ask(images.imageTransferInitiate(client, "from Gurux", len(image)))
        for block in images.imageBlockTransfer(client, image, None):
            meter.ask(block)
        blocks = meter.read(FIRST_MISSING)
        meter.ask(images.imageVerify(client))
        meter.ask(images.imageActivate(client))

        meter = Association(line, job, meter.keys.invocationCounter + 1)
        status = meter.read(STATUS)
        meter.ask(meter.client.releaseRequest())
    return {"blocks": blocks, "status": status, "processor_seconds": time.thread_time() - start}


if __name__ == "__main__":
    print(json.dumps(update(Job(**json.load(sys.stdin)))))
