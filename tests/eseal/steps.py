"""The four commands of the paper's table 6, written out without the client."""

import hashlib
from datetime import UTC, datetime

from tests.support import status

AID = bytes.fromhex("D41076000020000001")
IMAGE, NEW_IMAGE = b"the installed firmware", b"the next firmware"


def pieces(card, header, data, size=232):
    """Returns the first status that is not 9000, or 9000."""
    for start in range(0, len(data) or 1, size):
        if (word := status(card, header, data[start : start + size])) != 0x9000:
            return word
    return 0x9000


def hash_data(release, image=NEW_IMAGE, time=None):
    time = time or f"{datetime.now(UTC):%y%m%d%H%M%S}"
    return release.to_bytes(4) + bytes.fromhex(time) + hashlib.sha256(image).digest()


def four_commands(der, release, repeat=False):
    again = der if repeat else b""
    return [("00DA011A", der), ("002A0000", again), ("00200001", hash_data(release)), ("002A8000", again)]


def play(card, commands):
    return [pieces(card, header, data) for header, data in commands]
