"""A server's memory of its clients' counters.

Storing every counter would cost a disk write for each block. It is enough to store those of the AARQ and of pass 3.
Nothing else is served outside an association, which nobody can authenticate by replay; and when the true client
associates after a crash, its counter is above all that it sent before, so the mark passes them too.
"""

from meterseal.dlms._counters import LAST_COUNTER, Counters
from meterseal.dlms._wire import Unacceptable

_MOST_UNSTORED = 512


class Replayed(Unacceptable):
    def __init__(self, counter: int, mark: int) -> None:
        super().__init__(f"the counter {counter} is not above {mark - 1}", "replay")
        self.lowest_acceptable = min(mark, LAST_COUNTER)


class ReplayGuard:
    """A mark is the lowest counter still acceptable. Give it only counters whose tag was right."""

    def __init__(self, counters: Counters, prefix: str) -> None:
        self._counters, self._prefix = counters, prefix
        self._marks: dict[bytes, int] = {}
        self._stored: dict[bytes, int] = {}

    def _name(self, title: bytes) -> str:
        return f"{self._prefix} {title.hex().upper()}"

    def accept(self, title: bytes, counter: int, *, store: bool) -> None:
        if store or title not in self._marks:
            self._stored[title] = self._counters.seen(self._name(title))
            self._marks[title] = max(self._marks.get(title, 0), self._stored[title])
        if counter < self._marks[title]:
            raise Replayed(counter, self._marks[title])
        self._marks[title] = counter + 1
        # A leap means that the client skipped a range, with which another of its processes may yet associate.
        if store or counter - self._stored[title] >= _MOST_UNSTORED:
            self.store()

    def store(self) -> None:
        for title, mark in self._marks.items():
            if mark > self._stored[title]:
                self._counters.set_seen(self._name(title), mark)
                self._stored[title] = mark
