"""Work that another version left. make_half_done.py says how the sample came about."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from meterseal import MetersealError
from meterseal.eseal import Authority
from meterseal.fleet import Fleet, Plan, _workflows
from meterseal.keys import open_keys
from tests.fleet.site import IMAGE, Site, Stop
from tests.support import SAMPLES


@pytest.fixture
def half_done(tmp_path):
    """Meters 1 to 3 are updated, the worker `old` died while it had meter 4, and meter 5 was in the queue."""
    home = shutil.copytree(SAMPLES / "1" / "home", tmp_path / "home")
    shutil.copy(Path(__file__).with_name("half_done.sqlite"), home / "fleet.sqlite")
    with closing(sqlite3.connect(home / "fleet.sqlite")) as db:
        assert db.execute("SELECT version FROM meterseal_format").fetchall() == [(1,)]
    with Site(home, 7, authority=Authority.open(open_keys(home), home)) as site:
        site.sql(f"UPDATE meterseal_meters SET line = '{site.bed.targets[0].line}'")
        yield site


def assert_finished(site):
    assert site.state("spring") == ("done", {"updated": 7})
    assert sorted(visit[0] for visit in site.bed.visits) == [4, 5, 6, 7]
    assert (site.activations(), site.fleet.workers()) == ({4: 1, 5: 1, 6: 1, 7: 1}, [])


def test_a_rollout_that_the_released_version_left_half_done_is_finished(half_done):
    assert half_done.state("spring") == ("running", {"updated": 3, "waiting": 4})
    half_done.follow(iter(()), "old")
    assert_finished(half_done)
    assert half_done.sql("SELECT version FROM meterseal_format") == [(2,)]


def test_a_worker_of_another_name_says_whom_it_waits_for_and_can_take_over(half_done, caplog):
    def script():
        yield lambda: half_done.sql("SELECT 1 FROM workflow_status WHERE deduplication_id = '000000000005'")
        yield lambda: caplog.text
        raise Stop

    half_done.follow(script(), "new")
    assert "worker old, which holds work and is of another version" in caplog.text
    assert (caplog.text.count("--take-over old"), half_done.bed.visits) == (1, [])
    half_done.follow(iter(()), "new", take_over=["old"])
    assert_finished(half_done)


@pytest.mark.parametrize("either_database", ["postgresql"], indirect=True)
def test_a_change_of_the_workflow_version(tmp_path, either_database, monkeypatch):
    with Site(tmp_path / "home", 5, either_database, dead=[1]) as site:
        targets, (reached, _) = site.bed.targets, site.hold(2)
        site.fleet.start("backing-off", targets[:1], IMAGE, site.certificate, Plan(backoff=3600))

        def script():
            yield lambda: site.sql("SELECT 1 FROM dbos.workflow_status WHERE status = 'DELAYED'")
            site.fleet.start("busy", targets[1:4], IMAGE, site.certificate, Plan(concurrency=1, timeout=60))
            yield reached
            raise Stop

        site.follow(script())
        site.fleet.start("paused", targets[4:], IMAGE, site.certificate)
        site.fleet.pause("paused")
        assert sorted(site.fleet.running()) == ["backing-off", "busy"]
        site.bed.dead.clear()
        monkeypatch.setattr(_workflows, "VERSION", "next")
        site.follow(iter(()))
        assert [site.state(name)[0] for name in ("backing-off", "busy", "paused")] == ["done", "done", "paused"]
        assert site.activations() == {1: 1, 2: 1, 3: 1, 4: 1}
        assert site.sql("SELECT DISTINCT status FROM dbos.workflow_status WHERE application_version != 'next'") == [
            ("SUCCESS",)
        ]


def test_replacing_a_run_neither_undoes_a_pause_nor_forgives_a_failure(tmp_path):
    with Site(tmp_path / "home", 2) as site:
        books, (first, second) = site.fleet._books, (target.meter_number for target in site.bed.targets)
        site.start(failure_rate=0.5)
        books.record("r", 1, first, 1, "refused", "digest", "")
        books.replace_run("r", 1)
        site.fleet.pause("r")
        books.replace_run("r", 2)
        assert site.state()[0] == "paused"
        books.record("r", 1, second, 1, "refused", "digest", "")
        assert site.state()[0] == "halted"


def test_a_running_worker_finishes_a_start_names_an_idle_worker_and_yields_to_another_version(tmp_path, caplog):
    with Site(tmp_path / "home", 1) as site:
        site.start("held")
        site.sql("UPDATE workflow_status SET status = 'PENDING', executor_id = 'gone', started_at_epoch_ms = 1")

        def script():
            site.fleet._books.create("r", site.bed.targets, IMAGE, site.certificate, Plan())
            yield lambda: site.state()[0] == "done"
            site.fleet._books.set_workflow_version("next")

        with pytest.raises(MetersealError, match="a worker of another version of meterseal has started"):
            site.follow(script())
        assert caplog.text.count("worker gone, which holds work and has begun nothing for 15 minutes") == 1


def test_the_first_format_is_migrated_once(tmp_path, either_database):
    with Site(tmp_path / "home", 1, either_database) as site:
        site.start()
        site.sql("ALTER TABLE meterseal_format DROP COLUMN workflows")
        site.sql("ALTER TABLE meterseal_states DROP COLUMN first_run")
        site.sql("DROP TABLE meterseal_ended")
        site.sql("UPDATE meterseal_format SET version = 1")
        for _ in range(2):
            Fleet(site.home, either_database).close()
        assert site.sql("SELECT version, workflows, first_run FROM meterseal_format, meterseal_states") == [
            (2, None, 1)
        ]


def test_a_round_of_another_version_stays_until_its_run_is_replaced(half_done):
    """As when another version resumes a rollout between two steps of a worker's look."""
    half_done.fleet._rows.remove_other_versions("old")
    assert half_done.sql("SELECT workflow_uuid FROM workflow_status WHERE status != 'SUCCESS'") == [("spring/1/1",)]
