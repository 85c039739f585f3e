"""Someone else writes to the database. Every line that a worker is given is our own bed, or a file of the test's."""

import base64
import logging
import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import dbos._serialization
import pytest
import sqlalchemy as sql

from meterseal import LinkError, MetersealError
from meterseal.fleet import Fleet, _guard
from meterseal.fleet._ports import check_line
from meterseal.fleet._workflows import VERSION
from tests.fleet.site import Site
from tests.support import SAMPLES


class Marker:
    """Loading its pickle makes an empty file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def pickled(path):
    return base64.b64encode(pickle.dumps({"args": (Marker(path),), "kwargs": {}})).decode()


@pytest.fixture
def database(request):
    if request.param == "sqlite":
        return None
    server, name = request.getfixturevalue("server"), f"d{time.monotonic_ns()}"
    server.ask(server.url("postgres"), f"CREATE DATABASE {name}")
    return server.url(name)


def write(site, *statements, **values):
    def work(db):
        for statement in statements:
            db.execute(sql.text(statement if site.database else statement.replace("dbos.", "")), values)

    site.fleet._database.run(work)


def start(site, *names, **plan):
    """One rollout for each meter, so that none waits for another."""
    for name, target in zip(names, list(site.bed.targets), strict=True):
        site.bed.targets[:] = [target]
        site.start(name, attempts=1, **plan)


class Enough(Exception):
    pass


def work(site, until=lambda: False):
    deadline = time.monotonic() + 40

    def tick():
        assert time.monotonic() < deadline, f"these hang: {site.fleet.running()}"
        if until():
            raise Enough

    with suppress(Enough):
        site.fleet.work(site.authority, "test", on_tick=tick)


def outcome(site, name):
    status = site.fleet.status(name)
    return f"{status.state}: {status.why_halted}"


def workflow(key, name, status, inputs=None, **columns):
    columns = {"workflow_uuid": key, "name": name, "status": status, "application_version": VERSION} | columns
    columns = {"application_name": "meterseal", "serialization": "portable_json", "recovery_attempts": 0} | columns
    values = ", ".join(f"'{value}'" for value in columns.values())
    yield f"INSERT INTO dbos.workflow_status ({', '.join(columns)}, created_at, updated_at) VALUES ({values}, 1, 1)"
    if inputs:
        yield f"INSERT INTO dbos.workflow_input (workflow_uuid, inputs) VALUES ('{key}', '{inputs}')"


def plant_pickles(site, markers):
    """In each place that DBOS loads for our workflows, in a rollout of that name."""
    start(site, "input", "recovered", "step-output", "step-error", "child-output", "child-error", "child-input", "good")
    for name, status in (("input", "ENQUEUED"), ("recovered", "PENDING")):
        key = f"WHERE workflow_uuid = '{name}/1/0'"
        write(
            site,
            f"UPDATE dbos.workflow_status SET serialization = 'py_pickle' {key}",
            f"UPDATE dbos.workflow_status SET status = '{status}', executor_id = 'test' {key}",
            f"UPDATE dbos.workflow_input SET inputs = '{pickled(markers / name)}' {key}",
        )
    steps = "INSERT INTO dbos.operation_outputs (workflow_uuid, function_id, function_name, serialization, {}) VALUES "
    for column in ("output", "error"):
        name = f"step-{column}"
        write(site, steps.format(column) + f"('{name}/1/0', 1, 'due', 'py_pickle', '{pickled(markers / name)}')")
    # The round finds its meter in the queue already, and asks how that attempt stands.
    for number, column in ((5, "output"), (6, "error"), (7, "input")):
        name = f"child-{column}"
        data = pickled(markers / name)
        queued = {"queue_name": "meters", "deduplication_id": f"{number:012d}", "serialization": "py_pickle"}
        write(site, *workflow(name, "attempt", "ERROR", data if column == "input" else None, **queued))
        if column != "input":
            write(site, f"INSERT INTO dbos.workflow_output (workflow_uuid, {column}) VALUES ('{name}', '{data}')")
    write(
        site,
        *workflow(
            "stray", "unknown", "ENQUEUED", pickled(markers / "stray"), queue_name="rounds", serialization="py_pickle"
        ),
    )
    return ["child-error", "child-input", "child-output", "input", "recovered", "step-error", "step-output"]


@pytest.mark.parametrize("database", ["sqlite", "postgresql"], indirect=True)
@pytest.mark.parametrize("guard", [True, False])
def test_pickles_run_only_without_the_guard(tmp_path, database, guard, monkeypatch):
    (markers := tmp_path / "markers").mkdir()
    if not guard:
        monkeypatch.setattr(_guard, "_install", lambda: None)
    with Site(tmp_path / "home", 8, database) as site:
        planted = plant_pickles(site, markers)
        assert site.fleet.workers() == ["test"]
        work(site, until=lambda: len([*markers.iterdir()]) > len(planted))
        assert sorted(path.name for path in markers.iterdir()) == ([] if guard else [*planted, "stray"])
        if guard:
            assert site.state("good") == ("done", {"updated": 1})
            for name in planted:
                assert outcome(site, name).startswith("halted")
                assert "pickle" in outcome(site, name)
            site.fleet.resume("input")
            assert site.work("input") == ("done", {"updated": 1})


def test_the_guard_covers_what_our_workflows_never_read_and_ends_with_its_last_user(tmp_path):
    (markers := tmp_path / "markers").mkdir()
    with Site(tmp_path / "home", 1) as site:
        site.start()
        write(
            site,
            "INSERT INTO workflow_events (workflow_uuid, key, value, serialization)"
            " VALUES ('r/1/0', 'k', :e, 'py_pickle')",
            "INSERT INTO streams (workflow_uuid, key, value, offset, serialization)"
            " VALUES ('r/1/0', 'k', :s, 0, 'py_pickle')",
            e=pickled(markers / "event"),
            s=pickled(markers / "stream"),
        )
        client = site.fleet._dispatch._client
        readers = (lambda: client.get_event("r/1/0", "k", 0), lambda: next(client.read_stream("r/1/0", "k")))
        with _guard.guarded():
            with _guard.guarded():
                assert pickle.loads(pickle.dumps("others may")) == "others may"
            for read in readers:
                with pytest.raises(MetersealError, match="holds a pickle"):
                    read()
        assert ([*markers.iterdir()], _guard._one_line in logging.getLogger("dbos").filters) == ([], False)
        for read in readers:
            read()
        assert sorted(path.name for path in markers.iterdir()) == ["event", "stream"]


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(dbos._serialization, "pickle"),
        lambda patch: patch.delattr(dbos._serialization, "deserialize_args"),
        lambda patch: patch.setattr(dbos._serialization.DefaultSerializer, "deserialize", lambda *_: None),
        lambda patch: patch.setattr(dbos._core, "loads", pickle.loads, raising=False),
        lambda patch: patch.setattr(dbos._sys_db, "pickle", pickle, raising=False),
    ],
)
def test_a_dbos_that_looks_different_is_not_used(tmp_path, monkeypatch, change):
    change(monkeypatch)
    with Site(tmp_path / "home", 1) as site:
        for use in (site.work, site.work, site.fleet.workers, site.start):
            with pytest.raises(MetersealError, match="this DBOS cannot be kept from running code"):
                use()
    assert getattr(dbos._serialization, "pickle", pickle) is pickle


ROUND, METER = (
    "UPDATE dbos.workflow_status SET {} WHERE workflow_uuid = :key",
    "UPDATE meterseal_meters SET {} WHERE rollout = :name",
)
INPUT = "UPDATE dbos.workflow_input SET inputs = {} WHERE workflow_uuid = :key"
ROLLOUT, STATE = (
    "UPDATE meterseal_rollouts SET {} WHERE name = :name",
    "UPDATE meterseal_states SET {} WHERE name = :name",
)
ANYWHERE = [
    (ROUND.format("name = 'os.system'"), "different function name"),
    (ROUND.format("name = '<temp>.wait'"), "different function name"),
    (ROUND.format("class_name = 'Path'"), "different class name"),
    (ROUND.format("authenticated_roles = '{'"), "damaged"),
    (ROUND.format("serialization = 'other'"), "damaged"),
    (ROUND.format("serialization = NULL"), "damaged"),
    (INPUT.format("NULL"), "damaged"),
    (INPUT.format("""'{"namedArgs": {"x": 1}}'"""), "damaged"),
    (INPUT.format("""'{"namedArgs": 5}'"""), "damaged"),
    (INPUT.format("""'{"positionalArgs": [[], {}, 0]}'"""), "damaged"),
    (ROLLOUT.format("plan = '[]'"), "plan of"),
    (ROLLOUT.format("""plan = '{"timeout": "x"}'"""), "plan of"),
    (ROLLOUT.format("""plan = '{"transport": "x"}'"""), "plan of"),
    (ROLLOUT.format("certificate = image"), "certificate or plan"),
    ("DELETE FROM meterseal_rollouts WHERE name = :name", "certificate or plan"),
    (STATE.format("state = 'odd'"), "damaged"),
    (STATE.format("run = 2147483647"), "damaged"),
    (METER.format("attempts = -99999"), "a meter of"),
    (METER.format("meter_number = 'x'"), "digits only"),
    (METER.format("address = -1"), "HDLC address"),
    (METER.format("line = 'file:x'"), "is no line"),
    (METER.format("line = :line"), "no such serial port"),
]
ONLY_IN_SQLITE = [
    (ROUND.format("attributes = '{'"), "halted"),
    (ROLLOUT.format("plan = '{'"), "plan of"),
    (ROLLOUT.format("image = 4000000000"), "image"),
    (ROLLOUT.format("image = zeroblob(17000000)"), "image"),
    (STATE.format("run = 'x'"), "damaged"),
    (METER.format("wave = 'x'"), "a meter of"),
    (METER.format("meter_number = x'31'"), "a meter of"),
    (METER.format("meter_number = CAST(x'31ff' AS TEXT)"), "a meter of"),
    (METER.format("line = CAST(x'ff1b' AS TEXT), gateway = x'ff'"), "is no line"),
]


@pytest.mark.parametrize("database", ["sqlite", "postgresql"], indirect=True)
def test_a_bad_row_halts_its_own_rollout_and_no_other(tmp_path, database, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("dbos"), "propagate", True)
    cases = {f"r{n}": case for n, case in enumerate(ANYWHERE + ([] if database else ONLY_IN_SQLITE))}
    (file := tmp_path / "file").write_text("kept")
    with Site(tmp_path / "home", len(cases) + 1, database) as site:
        # With no more places than this, an attempt that never starts would shut the others out.
        start(site, *cases, "good", concurrency=4)
        for name, (statement, _) in cases.items():
            write(site, statement, name=name, key=f"{name}/1/0", line=f"serial:{file}")
        for n in range(4):
            queued = {"queue_name": "meters", "queue_partition_key": "g", "config_name": "x"}
            write(site, *workflow(f"\x1b[2J{n}", "attempt", "ENQUEUED", "{}", **queued))
        work(site)
        assert (site.state("good"), file.read_text()) == (("done", {"updated": 1}), "kept")
        for name, (statement, why) in cases.items():
            assert outcome(site, name).startswith("halted"), statement
            assert why in outcome(site, name), statement
        assert "\\x1b[2J" in caplog.text
        assert ("Traceback" in caplog.text, "\x1b[2J" in caplog.text) == (False, False)


@pytest.mark.parametrize(
    ("statement", "command", "status", "expected"),
    [
        ("UPDATE meterseal_format SET id = '../x'", "status", 2, "id of the rollouts"),
        ("UPDATE meterseal_states SET name = x'00'", "status", 0, "there is no rollout"),
        ("UPDATE meterseal_states SET why_halted = char(27) || hex(zeroblob(99999))", "status", 0, "\\x1b000"),
        ("UPDATE meterseal_states SET release = x'00'", "resume sample", 1, "state of sample is damaged"),
        ("UPDATE meterseal_meters SET outcome = x'ff'", "status", 0, "2 unreachable"),
        ("UPDATE meterseal_meters SET outcome = 'odd'", "retry sample", 0, "2 waiting"),
        ("UPDATE meterseal_meters SET wave = x'00'", "export sample --out r.html", 1, "a meter of sample is damaged"),
        ("UPDATE meterseal_meters SET message = x'3d00ff', gateway = x'01'", "export sample --out r.xlsx", 0, "wrote"),
        ("UPDATE meterseal_rollouts SET plan = '5'", "export sample --out r.csv", 1, "plan of sample is damaged"),
        ("UPDATE workflow_status SET status = 'PENDING', executor_id = x'611b', attributes = '{'", "workers", 0, "a "),
        ("UPDATE dbos_migrations SET version = 1", "workers", 1, "cannot use DBOS's tables"),
    ],
)
def test_commands_say_what_is_damaged(cli, tmp_path, statement, command, status, expected):
    shutil.copytree(SAMPLES / "1" / "home", tmp_path / "home")
    with closing(sqlite3.connect(tmp_path / "home" / "fleet.sqlite")) as db, db:
        db.execute(statement)
    output = cli(f"fleet {command}", status)
    assert expected in output
    assert (len(output) < 1200, "\x1b" in output) == (True, False)


def test_a_worker_does_not_wait_for_a_missing_table(tmp_path):
    with Site(tmp_path / "home", 1) as site, pytest.raises(MetersealError, match="no such table"):
        site.fleet.work(
            site.authority, "test", forever=True, on_tick=lambda: write(site, "DROP TABLE meterseal_states")
        )


@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_a_counter_outside_its_range_is_not_used(tmp_path, database):
    with Fleet(tmp_path, database) as fleet:
        counters = fleet.counters()
        counters.reserve("key", 1)
        for value, why in ((-5, "below zero"), (2**32, "exhausted"), (2**63 - 1, "out of range")):
            fleet._database.run(lambda db, n=value: db.execute(sql.text(f"UPDATE meterseal_counters SET value = {n}")))
            with pytest.raises(MetersealError, match=why):
                counters.reserve("key", 10)


@pytest.mark.skipif(sys.platform != "linux", reason="needs pseudo-terminals and /proc")
def test_a_serial_line_is_a_port_at_which_nobody_is_logged_in(tmp_path):
    os.mkfifo(tmp_path / "ttyUSB0")
    (tmp_path / "null").symlink_to(os.devnull)
    for path in (tmp_path / "ttyUSB0", tmp_path / "null", tmp_path / "missing", tmp_path, "a\0"):
        with pytest.raises(LinkError, match="no such serial port"):
            check_line(f"serial:{path}")
    ends = os.openpty()
    try:
        (port := tmp_path / "port").symlink_to(os.ttyname(ends[1]))
        check_line(f"serial:{port},9600")
        login = "import os, sys; os.setsid(); os.open(sys.argv[1], os.O_RDWR); print(flush=True); sys.stdin.read()"
        with subprocess.Popen(
            [sys.executable, "-c", login, port], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        ) as user:
            user.stdout.readline()
            with pytest.raises(LinkError, match="no such serial port"):
                check_line(f"serial:{port}")
    finally:
        for end in ends:
            os.close(end)
