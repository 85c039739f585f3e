"""Rollouts share the network."""

import sys
from dataclasses import replace

import pytest

from meterseal.fleet import Plan
from meterseal.link import serve
from tests.dlt645.bench import null_modem
from tests.fleet.site import IMAGE, Site


def limits(site):
    query = "SELECT concurrency, partition_concurrency, worker_concurrency FROM dbos.queues WHERE name = 'meters'"
    return site.sql(query)[0]


def test_the_lowest_of_each_limit_holds_while_its_rollout_runs_or_has_an_update_under_way(tmp_path, either_database):
    with Site(tmp_path / "home", 1, either_database) as site:
        site.start("narrow", concurrency=20, per_gateway=1)
        site.start("wide", concurrency=30, per_gateway=8, per_worker=10)
        site.fleet.retry("wide")
        assert limits(site) == (20, 1, 10)
        under_way = "UPDATE dbos.workflow_status SET name = 'attempt', status = '{}' WHERE workflow_uuid = 'narrow/1/0'"
        site.sql(under_way.format("PENDING"))
        site.fleet.pause("narrow")
        site.fleet.resume("wide")
        assert limits(site) == (20, 1, 10)
        site.sql(under_way.format("SUCCESS"))
        site.fleet.resume("wide")
        assert limits(site) == (30, 8, 10)
        site.fleet.resume("narrow")
        assert limits(site) == (20, 1, 10)


def test_a_later_rollout_does_not_crowd_a_gateway_and_gets_its_own_limit_afterwards(tmp_path):
    with Site(tmp_path / "home", 4, dead=[4]) as site:
        site.fleet.start("narrow", site.bed.targets[:3], IMAGE, site.certificate, Plan(per_gateway=1))
        site.fleet.start("wide", site.bed.targets[3:], IMAGE, site.certificate, Plan(per_gateway=8, backoff=3600))

        def script():
            yield lambda: site.state("narrow")[0] == "done"
            yield lambda: limits(site)[1] == 8
            site.fleet.cancel("wide")

        site.follow(script())
        assert (site.state("narrow")[1], site.bed.most_at_once([1, 2, 3])) == ({"updated": 3}, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="needs pseudo-terminals")
def test_rollouts_take_turns_on_a_serial_port_and_one_that_is_cancelled_gives_up_its_turn(tmp_path):
    with Site(tmp_path / "home", 3) as site, null_modem() as (near, far):
        (alias := tmp_path / "alias").symlink_to(near.removeprefix("serial:"))
        sessions, (reached, release) = [site.bed._line_to(number) for number in (1, 2, 3)], site.hold(1)

        def start(name, number, line):
            target = replace(site.bed.targets[number - 1], line=line, gateway=name)
            site.fleet.start(name, [target], IMAGE, site.certificate, Plan(attempts=1, timeout=60))

        def script():
            yield reached
            looked_up, target = set(), site.fleet._books.target
            site.fleet._books.target = lambda name, *rest: (target(name, *rest), looked_up.add(name))[0]
            start("b", 2, f"serial:{alias},9600")
            start("c", 3, near)
            yield lambda: looked_up == {"b", "c"}
            site.fleet.cancel("c")
            release()

        start("a", 1, near)
        with serve(far, lambda: lambda data: b"".join(each(data) for each in sessions)):
            site.follow(script())
        assert [site.state(name)[1] for name in "abc"] == [{"updated": 1}, {"updated": 1}, {"waiting": 1}]
