import shutil
import signal
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from meterseal import InputError
from meterseal.eseal import Authority
from meterseal.fleet import Fleet, Plan, Target
from meterseal.keys import Home
from tests.browser import viewing
from tests.fleet.site import IMAGE, Site
from tests.support import SAMPLES, refused


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


def test_waves_go_in_order_and_keep_to_both_limits(home):
    with Site(home, 20, per_gateway=4) as site:
        site.start(canary=3, concurrency=5, per_gateway=2)
        assert site.work() == ("done", {"updated": 20})
        assert [result.wave for result in site.fleet.results("r")] == [0] * 3 + [1] * 12 + [2] * 5
        for last in (3, 15):
            ended = max(end for number, _, end in site.bed.visits if number <= last)
            assert ended < min(start for number, start, _ in site.bed.visits if number > last)
        assert 2 < site.bed.most_at_once(range(21)) <= 5
        assert max(site.bed.most_at_once(range(first, first + 4)) for first in range(1, 21, 4)) == 2


@pytest.mark.parametrize("limit", ["concurrency", "per_worker"])
def test_a_limit_below_the_gateways_holds(home, limit):
    with Site(home, 3) as site:
        site.start(**{limit: 1})
        assert (site.work(), site.bed.most_at_once(range(4))) == (("done", {"updated": 3}), 1)


def test_a_bad_image_stops_at_the_canary_group(home):
    with Site(home, 8) as site:
        site.start(image=IMAGE[:-1] + b"?", canary=2)
        assert site.work() == ("halted", {"refused": 2, "waiting": 6})
        assert "in the canary group failed" in site.fleet.status("r").why_halted
        assert {(each.reason, each.attempts) for each in site.fleet.results("r")[:2]} == {("digest", 1)}
        assert ({visit[0] for visit in site.bed.visits}, site.activations()) == ({1, 2}, {})


def test_a_rollout_delivers_a_new_signer(home):
    with Site(home, 2) as site:
        with Home.open(home) as opened:
            opened.new_signer()
            certificate = Authority.open(opened.keys, home).certify(IMAGE, "T", 1)
        site.start(certificate=certificate)
        assert (bool(certificate.signer), site.work()) == (True, ("done", {"updated": 2}))


def test_a_dead_meter_is_tried_again_then_halts_the_rollout_and_is_reached_by_a_retry(home):
    with Site(home, 4, dead=[2]) as site:
        site.start(canary=2, attempts=3)
        assert site.work() == ("halted", {"updated": 1, "unreachable": 1, "waiting": 2})
        assert (site.fleet.results("r")[1].attempts, site.fleet.results("r")[1].reason) == (3, "link")
        site.fleet.resume("r")
        assert site.work() == ("done", {"updated": 3, "unreachable": 1})
        site.bed.dead.clear()
        site.fleet.retry("r")
        assert (site.work(), site.activations()) == (("done", {"updated": 4}), dict.fromkeys(range(1, 5), 1))


def test_a_refusal_for_the_time_is_tried_again_after_a_doubling_wait(home):
    with Site(home, 1) as site:
        later = site.authority.certify(IMAGE, "T", 1, not_before=datetime.now(UTC) + timedelta(days=2))
        site.start(certificate=later, attempts=3, backoff=0.4)
        assert site.work() == ("halted", {"refused": 1})
        assert [(each.reason, each.attempts) for each in site.fleet.results("r")] == [("not-yet-valid", 3)]
        first, second, third = site.bed.visits
        assert (second[1] - first[2] >= 0.4, third[1] - second[2] >= 0.8) == (True, True)


def test_a_pause_lets_the_update_under_way_finish_and_begins_no_other(home):
    with Site(home, 3) as site:
        site.bed.halfway[1] = lambda: site.fleet.pause("r")
        site.start(concurrency=1, per_gateway=1)
        assert site.work() == ("paused", {"updated": 1, "waiting": 2})
        site.fleet.resume("r")
        assert site.work() == ("done", {"updated": 3})


@pytest.mark.parametrize("steer", ["pause", "resume"])
def test_no_pause_or_resume_gets_a_bad_image_past_the_canary_group(home, steer):
    with Site(home, 4) as site:
        site.bed.halfway[2] = lambda: getattr(site.fleet, steer)("r")
        site.start(image=IMAGE[:-1] + b"?", canary=2, concurrency=1, failure_rate=0.5)
        assert site.work() == ("halted", {"refused": 2, "waiting": 2})


def test_a_worker_ends_after_a_halt_in_a_large_wave_and_after_a_pause_in_a_back_off(home):
    with Site(home, 1, dead=[1]) as site:
        dead = [replace(site.bed.targets[0], meter_number=f"{number:012d}") for number in range(100)]
        site.fleet.start("r", dead, IMAGE, site.certificate, Plan(canary=100, attempts=1))
        assert (site.worker("a").wait(100), site.fleet.workers()) == (1, [])
        site.start("s", backoff=3600)
        worker = site.worker("a")
        while worker.poll() is None and not site.fleet.results("s")[0].attempts:
            time.sleep(0.1)
        site.fleet.pause("s")
        assert (worker.wait(100), site.fleet.results("s")[0].attempts) == (0, 1)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_worker_that_is_told_to_stop_hands_its_work_back(home, how):
    with Site(home, 6) as site:
        worker = site.worker("a", "--forever")
        site.bed.halfway[1] = lambda: (worker.send_signal(how), time.sleep(0.5))
        site.start(attempts=1, concurrency=1)
        assert (worker.wait(100) != 0, site.fleet.workers(), site.state()[0]) == (True, [], "running")
        assert (site.work()[0], site.activations()) == ("done", dict.fromkeys(range(1, 7), 1))


def test_a_worker_with_other_keys_is_refused(home, service):
    with Site(home, 1) as site:
        site.fleet.work(site.authority)
        with pytest.raises(InputError, match="other keys"):
            site.fleet.work(Authority.create(service))
        assert (home / "fleet.sqlite").stat().st_mode & 0o077 == 0


def test_two_rollouts_never_hold_one_meter_at_once_and_already_installed_is_success(home):
    with Site(home, 3) as site:
        site.start("r")
        site.start("s")
        site.work()
        assert [site.fleet.status(name).succeeded for name in site.fleet.names()] == [3, 3]
        assert sum(site.fleet.status(name).counts["already-installed"] for name in "rs") == 3
        assert [site.bed.most_at_once([number]) for number in (1, 2, 3)] == [1, 1, 1]
        with refused("exists"):
            site.start("r")


def test_a_lossy_bed(home):
    with Site(home, 3, loss=0.05) as site:
        site.start(timeout=0.3, bit_rate=10**7, attempts=6)
        assert site.work()[0] == "done"
        assert site.activations() == {1: 1, 2: 1, 3: 1}


def test_what_cannot_work_is_refused_before_anything_is_stored(home):
    with Site(home, 1) as site:
        on_bus = Target("000000000001", "serial:COM3", "bus")
        for name, targets, cause in (
            ("r", [on_bus, replace(on_bus, meter_number="000000000002")], "several meters share serial:COM3"),
            ("r", [on_bus, on_bus], "only once"),
            ("r", [], "at least one"),
            ("a/b", [on_bus], "a rollout's name"),
        ):
            with pytest.raises(InputError, match=cause):
                site.fleet.start(name, targets, IMAGE, site.certificate)
        with pytest.raises(InputError, match="the certificate is for 40,000"):
            site.start(image=b"another file")
        assert site.fleet.names() == []
    for wrong in (
        {"canary": 0},
        {"failure_rate": 10},
        {"per_gateway": 0},
        {"backoff": float("nan")},
        {"timeout": float("nan")},
        {"concurrency": 10**11},
    ):
        with pytest.raises(InputError):
            Plan(**wrong)


def test_the_sample_rollout_opens_and_a_worker_carries_it_on(cli, home):
    shutil.copytree(SAMPLES / "1" / "home", home)
    assert cli("fleet status sample --json")["counts"]["waiting"] == 2
    with Fleet(home) as fleet:
        assert fleet._books.contents("sample")[0] == (SAMPLES / "1" / "firmware.bin").read_bytes()
    assert "1 of the 1 meters in the canary group failed" in cli("fleet work", 1)
    assert "cannot open serial:no-such-port" in cli("fleet status sample")


def test_the_demo_and_its_report(cli, tmp_path):
    result = cli("demo fleet --json --report trial.html")
    failed = [meter["meter_number"] for meter in result["meters"] if meter["outcome"] != "updated"]
    assert (result["ok"], len(result["meters"]), failed) == (True, 50, ["000000000017", "000000000042"])
    with viewing(tmp_path / "trial.html") as page:
        assert page.locator("table").nth(1).locator("tr").count() == 51
        assert "48 updated" in page.inner_text("body")
        assert "ciphered with AES-GCM" in page.inner_text(".facts")
