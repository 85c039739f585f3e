import base64
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from meterseal import InputError, MetersealError
from meterseal.dlms import MemoryCounters
from meterseal.fleet import Fleet
from meterseal.headend import HeadEnd
from meterseal.keys import Home
from tests.fleet.site import IMAGE, Site


@pytest.fixture
def database(server, monkeypatch):
    name = f"d{uuid.uuid4().hex}"
    server.ask(server.url("postgres"), f"CREATE DATABASE {name}")
    monkeypatch.setenv("METERSEAL_DATABASE", server.url(name))
    return server.url(name)


class Hold:
    """Stops one meter in the middle of its transfer, for the length of a `with`."""

    def __init__(self, site, number):
        self.reached, self.released = threading.Event(), threading.Event()
        site.bed.halfway[number] = lambda: (self.reached.set(), self.released.wait())
        site.callback(self.released.set)

    def __enter__(self):
        assert self.reached.wait(120)

    def __exit__(self, *exception):
        self.released.set()


def worker_of(server, database, number):
    query = f"SELECT executor_id FROM dbos.workflow_status WHERE deduplication_id = '{number:012d}'"
    return server.ask(database, query)[0]


def until_stopped(site):
    deadline = time.monotonic() + 150
    while site.state()[0] == "running" and time.monotonic() < deadline:
        time.sleep(0.2)
    return site.state()


def test_a_killed_worker_and_a_restarted_database_cost_no_meter_and_activate_none_twice(server, database, tmp_path):
    with Site(tmp_path / "home", 20, database, per_gateway=4, dead=[9]) as site:
        first, second = Hold(site, 4), Hold(site, 15)
        workers = {name: site.worker(name, "--forever") for name in "ab"}
        site.start(canary=2, failure_rate=0.2, concurrency=6, per_gateway=2, attempts=3)
        with first:
            name = worker_of(server, database, 4)
            workers[name].kill()
            workers[name].wait()
        workers[name] = site.worker(name, "--forever")
        with second:
            server.crash()
            with pytest.raises(MetersealError, match="cannot use the database"):
                site.state()
        time.sleep(1)  # so that updates end while it is away
        server.start()
        state, counts = until_stopped(site)
        assert (state, site.fleet.status("r").succeeded, counts["unreachable"]) == ("done", 19, 1)
        assert site.activations() == {number: 1 for number in range(1, 21) if number != 9}
        assert [worker.poll() for worker in workers.values()] == [None, None]
        assert [visit[0] for visit in site.bed.visits].count(4) >= 2
        assert site.bed.received[4] < 1.6 * len(IMAGE)  # resumed, and not begun again
        assert max(site.bed.most_at_once([number]) for number in site.activations()) == 1

        dump = server.run("pg_dump", database)
        assert IMAGE[:16].hex() in dump
        ours = HeadEnd(site.authority, MemoryCounters()).client_credentials("4")
        private = ours.private_key.private_numbers().private_value.to_bytes(32)
        for key in (ours.encryption_key, ours.authentication_key, ours.hls_secret, ours.broadcast_key, private):
            assert key.hex() not in dump.lower()
            assert base64.b64encode(key).decode()[:20] not in dump


def test_the_work_of_a_worker_that_never_returns_is_taken_over(server, database, tmp_path):
    with Site(tmp_path / "home", 4, database) as site:
        hold, gone = Hold(site, 1), site.worker("gone", "--forever")
        site.start(canary=1)
        with hold:
            with pytest.raises(MetersealError, match="worker-gone is in use"):
                site.fleet.work(site.authority, "heir", take_over=["gone"])
            gone.kill()
            gone.wait()
        assert (worker_of(server, database, 1), site.state()) == ("gone", ("running", {"waiting": 4}))
        with pytest.raises(InputError, match="typo holds no work to take over; these do: gone"):
            site.fleet.work(site.authority, "heir", take_over=["typo"])
        assert site.worker("heir", "--take-over", "gone").wait(120) == 0
        assert (site.state(), site.activations()) == (("done", {"updated": 4}), dict.fromkeys(range(1, 5), 1))


def test_counters_move_to_the_database_and_stay_unique(server, database, tmp_path):
    homes = [tmp_path / name for name in "ab"]
    for home in homes:
        home.mkdir()
    with Fleet(homes[0]) as alone:
        assert alone.counters().reserve("key", 1000) == 1
        alone.counters().set_seen("peer", 77)
    with Fleet(homes[0], database) as one, Fleet(homes[1], database) as other, ThreadPoolExecutor(8) as threads:
        stores = [one.counters(), other.counters()]
        firsts = threads.map(lambda store: store.reserve("key", 10), stores * 50)
        assert sorted(firsts) == list(range(1001, 2001, 10))
        stores[1].set_seen("peer", 5)
        assert stores[1].seen("peer") == 77
    with pytest.raises(InputError, match="have moved to PostgreSQL"):
        Fleet(homes[0])
    with Fleet(homes[0], server.url("postgres")) as elsewhere, pytest.raises(InputError, match="another database"):
        elsewhere.counters()


@pytest.mark.parametrize("url", ["postgresql://test:hunter2@{}/missing", "mysql://test:hunter2@{}/x", "hunter2"])
def test_an_error_never_shows_the_password(server, cli, monkeypatch, url):
    cli("init")
    monkeypatch.setenv("METERSEAL_DATABASE", url.format(f"127.0.0.1:{server.port}"))
    message = cli("fleet status", 1 if url.startswith("postgresql") else 2)
    assert ("database" in message, "hunter2" in message) == (True, False)


def test_counters_jump_when_the_database_is_put_back(server, database, tmp_path):
    Home.create(tmp_path)
    with Fleet(tmp_path, database) as fleet:
        counters = fleet.counters()
        assert [counters.reserve("sender", 10) for _ in range(2)] == [1, 11]
    with Fleet(tmp_path, database) as fleet:
        assert fleet.counters().reserve("sender", 10) == 21
    server.ask(database, "UPDATE meterseal_counters SET value = 10")
    with Fleet(tmp_path, database) as fleet:
        assert fleet.counters().reserve("sender", 10) > 30
