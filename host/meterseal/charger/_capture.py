"""Puts recorded traffic into a store, as if a collector had been there."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from datetime import datetime

from meterseal.charger import _frames
from meterseal.charger._message import KOREA
from meterseal.charger._settings import Config
from meterseal.charger._store import Exchange, Store

_BATCH = 1000
_MOST_UNANSWERED = 50_000
_MOST_STREAMS = 4096


@dataclass
class Imported:
    """What `import_capture` found."""

    messages: int = 0
    new: int = 0
    replies: int = 0
    unreadable: int = 0
    """Messages that were stored, but have a problem under these settings."""
    lone_replies: int = 0
    wrong_macs: int = 0
    skipped_bytes: int = 0
    first_problem: str | None = None


def import_capture(
    store: Store, pieces: Iterable[tuple[Hashable, bytes]], config: Config, now: datetime | None = None
) -> Imported:
    """Store recorded traffic, as `decode.read_bytes` gives it. What is stored already counts once."""
    now = now or datetime.now(KOREA)
    result, batch = Imported(), list[Exchange]()
    readers: dict[Hashable, _frames.FrameReader] = {}
    unanswered: dict[tuple[str, str, str, int], Exchange] = {}

    def retire(stream: Hashable) -> None:
        reader = readers.pop(stream)
        result.skipped_bytes += reader.skipped + reader.held

    for stream, data in pieces:
        if stream not in readers:
            if len(readers) == _MOST_STREAMS:
                retire(next(iter(readers)))
            readers[stream] = _frames.FrameReader()
        for frame in readers[stream].feed(data):
            message = _frames.parse(frame, config)
            key = (message.protocol, message.charger, message.command, message.id)
            if message.check == "failed":
                result.wrong_macs += 1
            elif message.is_reply and key not in unanswered:
                result.lone_replies += 1
            elif message.is_reply:
                result.replies += 1
                batch.append(unanswered[key]._replace(reply=frame))
            else:
                result.messages += 1
                result.unreadable += bool(message.problems)
                result.first_problem = result.first_problem or next(iter(message.problems), None)
                unanswered.pop(key, None)
                unanswered[key] = Exchange(message, frame, None)
                batch.append(unanswered[key])
                if len(unanswered) > _MOST_UNANSWERED:
                    del unanswered[next(iter(unanswered))]
        if len(batch) >= _BATCH:
            result.new += store._add(batch, now)
            batch.clear()
    result.new += store._add(batch, now)
    for stream in list(readers):
        retire(stream)
    return result
