import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from meterseal import InputError
from meterseal.dlms import MemoryCounters, SqliteCounters
from meterseal.dlms._counters import Sender
from tests.support import refused, run


@pytest.fixture(params=["memory", "sqlite"])
def counters(request, tmp_path):
    with SqliteCounters(tmp_path / "counters") as stored:
        yield stored if request.param == "sqlite" else MemoryCounters()


def test_values_only_rise(counters):
    assert [counters.reserve("a", 10), counters.reserve("a", 1), counters.reserve("b", 1)] == [1, 11, 1]
    assert counters.seen("a") == 0
    counters.set_seen("a", 9)
    counters.set_seen("a", 5)
    assert counters.seen("a") == 9
    with pytest.raises(InputError):
        counters.reserve("a", -1)


def test_exhaustion(counters):
    counters.reserve("a", 0xFFFFFFFE)
    assert counters.reserve("a", 1) == 0xFFFFFFFF
    with refused("counter-exhausted"):
        counters.reserve("a", 1)


def test_threads(counters):
    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(lambda _: counters.reserve("a", 1), range(20))) == list(range(1, 21))


def test_peers_that_share_a_key_share_a_counter_and_a_new_key_does_not_send_it_back(counters):
    senders = [(b"key", b"meter 1"), (b"key", b"meter 2"), (b"key", None), (b"key", b"meter 1"), (b"new", b"meter 1")]
    values = [Sender(counters, b"head-end", key, peer).take() for key, peer in senders]
    assert values == sorted(set(values))


def test_a_sender_goes_on_past_its_batch():
    sender = Sender(MemoryCounters(), b"title", b"key", b"peer")
    assert [sender.take() for _ in range(3000)] == list(range(1, 3001))


def test_processes_that_end_without_closing(tmp_path):
    script = (
        "import os, sys; from meterseal.dlms import SqliteCounters; counters = SqliteCounters(sys.argv[1]); "
        "print(*[counters.reserve('a', 1) for _ in range(10)], flush=True); os._exit(9)"
    )
    with ThreadPoolExecutor(3) as pool:
        outputs = pool.map(lambda _: run(sys.executable, "-c", script, tmp_path / "counters").stdout, range(3))
    assert sorted(map(int, " ".join(outputs).split())) == list(range(1, 31))


@pytest.mark.parametrize(
    ("pragma", "message"), [("user_version = 2", "upgrade"), ("application_id = 1", "no meterseal"), (None, "damaged")]
)
def test_files_that_cannot_be_used(tmp_path, pragma, message):
    path = tmp_path / "counters"
    SqliteCounters(path).close()
    if pragma:
        with closing(sqlite3.connect(path)) as db:
            db.execute(f"PRAGMA {pragma}")
    else:
        path.write_bytes(b"not a database" * 99)
    with pytest.raises(InputError, match=message):
        SqliteCounters(path)
