"""Cancelling and deleting."""

import shutil
import sys

import pytest

from meterseal import Refused
from meterseal.fleet import Fleet, Plan, Target
from tests.fleet.site import IMAGE, Site, Stop
from tests.support import SAMPLES, refused

TABLES = ("workflow_status", "workflow_input", "workflow_output", "operation_outputs")


def rollouts_in_dbos(site):
    keys = [key for table in TABLES for (key,) in site.sql(f"SELECT workflow_uuid FROM dbos.{table}")]
    return {key.partition("/")[0] for key in keys}


def test_a_cancel_lets_the_update_under_way_finish_and_another_rollout_takes_its_meters(tmp_path, either_database):
    with Site(tmp_path / "home", 3, either_database) as site:
        fleet, (reached, release) = site.fleet, site.hold(1)
        site.start("r", concurrency=1, timeout=60)

        def script():
            yield reached
            site.start("R")
            sharing = "SELECT 1 FROM dbos.operation_outputs WHERE workflow_uuid = 'R/1/0' AND child_workflow_id LIKE "
            yield lambda: len(site.sql(sharing + "'r/%'")) == 3
            fleet.cancel("r")
            assert site.sql("SELECT 1 FROM dbos.workflow_status WHERE status = 'ENQUEUED' AND name = 'attempt'") == []
            with pytest.raises(Refused, match=r"cancelled, but not deleted: the worker test .* --take-over test"):
                fleet.delete("r")
            release()

        site.follow(script())
        assert site.state("r") == ("cancelled", {"updated": 1, "waiting": 2})
        assert site.state("R") == ("done", {"already-installed": 1, "updated": 2})
        assert (rollouts_in_dbos(site), fleet._books.unpruned()) == ({"R"}, {})
        for steer in (fleet.resume, fleet.retry):
            with refused("cancelled"):
                steer("r")
        with refused("done"):
            fleet.cancel("R")
        for name in "rR":
            fleet.delete(name)
        assert rollouts_in_dbos(site) == set()
        assert [site.sql(f"SELECT 1 FROM meterseal_{each}") for each in ("rollouts", "states", "meters")] == [[]] * 3


def test_a_worker_that_stays_gives_a_reused_name_its_new_image(tmp_path):
    with Site(tmp_path / "home", 1) as site:
        site.start()

        def script():
            yield lambda: site.state()[0] == "done"
            site.fleet.delete("r")
            site.start(image=b"next", certificate=site.authority.certify(b"next", "T", 2))
            yield lambda: site.state()[0] != "running"
            raise Stop

        site.follow(script(), forever=True)
        assert (site.state(), site.bed.meters[1].display().firmware_release) == (("done", {"updated": 1}), 2)


def test_nothing_of_a_deleted_rollout_acts_on_its_namesake(tmp_path):
    with Site(tmp_path / "home", 1) as site:
        books, number = site.fleet._books, site.bed.targets[0].meter_number
        site.start()
        site.fleet.resume("r")
        site.sql("UPDATE workflow_status SET status = 'PENDING', executor_id = 'slow' WHERE workflow_uuid = 'r/1/0'")
        site.fleet.delete("r")
        assert books.due("r", 2) == []
        site.start()
        for run in (1, 2):  # all that a late workflow can do
            assert (books.due("r", run), books.target("r", run, number, 1)) == ([], None)
            books.record("r", run, number, 1, "updated", "", "")
            books.halt("r", run, "late")
        books.delete("r")
        assert site.state() == ("running", {"waiting": 1})
        site.sql("UPDATE workflow_status SET status = 'SUCCESS' WHERE workflow_uuid = 'r/1/0'")
        site.fleet._dispatch.prune()
        assert site.sql("SELECT workflow_uuid FROM workflow_status") == [("r/3/0",)]


def test_the_commands(cli, tmp_path):
    home = shutil.copytree(SAMPLES / "1" / "home", tmp_path / "home")
    assert "sample is running: 2 waiting. This deletes it" in cli("fleet delete sample", 2)
    assert cli("fleet status sample --json")["state"] == "running"
    assert cli("fleet cancel sample") == cli("fleet cancel sample") == "sample is cancelled: 2 waiting\n"
    assert "is cancelled" in cli("fleet pause sample")
    assert "start a new rollout" in cli("fleet resume sample", 1)
    assert "wrote 2 meters" in cli("fleet export sample --out r.html")
    with Fleet(home) as fleet:  # a damaged one can be deleted too
        fleet._database.run(lambda db: db.exec_driver_sql("UPDATE meterseal_states SET run = 'x', release = 'x'"))
    assert cli("fleet delete sample --yes --json") == {"deleted": "sample"}
    for command in ("cancel sample", "delete sample --yes"):
        assert "there is no rollout called sample" in cli(f"fleet {command}", 2)


def test_a_worker_on_a_terminal_outlives_a_rollout_that_it_shows(cli, tmp_path, monkeypatch):
    def work(fleet, *_, on_tick, **__):
        on_tick()
        fleet.delete("r")
        on_tick()

    with Site(tmp_path / "home", 1) as site:
        site.fleet.start("r", [Target("1", "serial:none", "g")], IMAGE, site.certificate, Plan())
    monkeypatch.setattr(Fleet, "work", work)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert "no rollout is running" in cli("fleet work")
