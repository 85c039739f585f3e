"""A pytest plugin that runs the tests against each mutant, all in one process.

Each test runs once with no mutant on, which shows the mutants that it could notice. Each mutant then gets only those
tests, the quickest first, until one fails.
"""

import signal
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pytest

from toolchain.mutants import Mutant

_NONE = -1


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Fails a test that waits for a refusal which never comes. Windows has no such timer."""
    if not hasattr(signal, "SIGALRM"):
        yield
        return
    before = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("it did not end"))
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


class Trials:
    def __init__(self, mutants: list[Mutant], switch: Any) -> None:
        self.killers: dict[Mutant, str | None] = {}
        """The test that failed for each mutant, or None if it survived."""
        self._mutants, self._switch = mutants, switch
        self._failure: str | None = None
        self._seconds: dict[pytest.Item, float] = {}
        self._repeatable: set[pytest.Item] = set()

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self) -> tuple[str, str, str]:
        return "", "", ""

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self._failure = report.longreprtext

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            pytest.exit("the tests cannot be collected")
        noticing: dict[int, list[pytest.Item]] = defaultdict(list)
        for test, following in zip(session.items, [*session.items[1:], None], strict=True):
            started = time.perf_counter()
            self._require_pass(test, following)
            self._seconds[test] = time.perf_counter() - started
            for number in self._switch.felt():
                noticing[int(number)].append(test)
        for mutant in self._mutants:
            tests = sorted(noticing[mutant.number], key=self._seconds.__getitem__)
            self.killers[mutant] = next((test.nodeid for test in tests if self._kills(test, mutant)), None)
        return True

    def _kills(self, test: pytest.Item, mutant: Mutant) -> bool:
        with _time_limit(60 + 10 * self._seconds[test]):
            if self._passes(test, mutant.number):
                return False
        if test not in self._repeatable:  # a test that cannot run twice would kill anything
            self._require_pass(test)
            self._repeatable.add(test)
        return True

    def _require_pass(self, test: pytest.Item, following: pytest.Item | None = None) -> None:
        if not self._passes(test, _NONE, following):
            pytest.exit(f"{test.nodeid} fails with no mutant on:\n{self._failure}")

    def _passes(self, test: pytest.Item, number: int, following: pytest.Item | None = None) -> bool:
        """With no test to follow, every fixture is torn down, so nothing that a mutant made is kept."""
        self._failure = None
        self._switch.choose(number)
        test.ihook.pytest_runtest_protocol(item=test, nextitem=following)
        return self._failure is None
