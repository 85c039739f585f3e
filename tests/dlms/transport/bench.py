"""A handler that notes what reaches it, and lines to put it on."""

from meterseal._emulated_line import EmulatedLink
from meterseal.dlms.transport import HdlcAddress, HdlcChannel, HdlcFrame, HdlcReader, ServerSession

CLIENT = HdlcAddress(20)
METER = HdlcAddress(1, 17)


class Mirror:
    """Answers with the request reversed, unless it starts with "quiet"."""

    def __init__(self, client, log):
        self.client, self.log, self.closed = client, log, 0

    def handle(self, apdu, broadcast):
        assert not self.closed
        self.log.append((apdu, broadcast))
        return None if apdu.startswith(b"quiet") else apdu[::-1]

    def close(self):
        self.closed += 1


class Meter:
    """A session that records its input, and can be rebooted or made deaf."""

    def __init__(self, **options):
        self.options, self.log, self.handlers, self.heard, self.deaf = options, [], [], [], False
        self.reboot()

    def reboot(self):
        self.session = ServerSession(self._new_handler, **self.options)

    def _new_handler(self, client):
        self.handlers.append(Mirror(client, self.log))
        return self.handlers[-1]

    def __call__(self, data):
        self.heard.append(data)
        return b"" if self.deaf else self.session(data)

    @property
    def executed(self):
        return [apdu for apdu, _ in self.log]

    def tell(self, control, information=b"", segmented=False, source=CLIENT, destination=METER):
        return frames(self(HdlcFrame(destination, source, control, information, segmented).encode()))


def frames(data):
    return HdlcReader().feed(data)


def from_meter(control, information=b"", segmented=False):
    return HdlcFrame(CLIENT, METER, control, information, segmented).encode()


def connected(session, line=(), kind=HdlcChannel, **options):
    link = EmulatedLink(session, **dict(line))
    channel = kind(link, clock=link.now, **options)
    channel.connect()
    return channel, link
