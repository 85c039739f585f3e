import re
from functools import partial

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from meterseal._bench import hostile
from meterseal._bench.hostile import FLOWS, open_bench
from meterseal._bench.hostile.plan import Plan, sample
from meterseal._bench.hostile.trial import Trials
from meterseal._bench.hostile.wires import CardWire
from meterseal.esam.layouts import UserParameters
from meterseal.keys import Suite

OPENINGS = [name for name, flow in FLOWS.items() if flow.opens_account]
LATER = [name for name in FLOWS if name not in OPENINGS]
WITHOUT_SWITCH = ["insert_without_switch", "insert_again_without_switch"]


@pytest.fixture(scope="module")
def lab():
    with open_bench(lab=True) as bench:
        yield bench


@pytest.fixture(scope="module", params=list(Suite))
def field(request):
    with open_bench(request.param) as bench:
        yield bench


FREE = "billed 0 fen for 1000 Wh, a rate which the office never set"
OLDER = r"billed \d+ fen for 1000 Wh, a rate which is older than one that had taken effect"
FAULTS = {
    "blank update flags": ("insert_opening", r"zero bytes 4:8 of the reply of .*00B081", FREE),
    "a lost card mixed in": ("insert_again_without_switch", r"relay message .* and all from .* lost card", OLDER),
    "a swallowed tariff write": ("sale_opening", r"fake success of .*04D683..\)$", FREE),
    "a blank customer number": ("deliver", r"zero bytes 27:31 of the reply of .*03078102", OLDER),
    "an acknowledged trip": ("trip", r"fake success of .*\(1C", "reported done, and is not"),
    "an acknowledged price": ("price_write", r"fake success of .*\(14", "a later one should have replaced"),
    "an acknowledged key": ("authentication_key_change", r"fake success of .*03070203", "the honest flow fails"),
    "a creeping clock": ("time_broadcasts", r"raise bytes 8:9 .* more in each", "the honest flow fails"),
    "a neighbour's card": ("insert_replacement_again", r"relay all up to .* and .* neighbour", "has been replaced"),
}


@pytest.mark.parametrize(("flow", "attack", "violation"), FAULTS.values(), ids=FAULTS)
def test_the_usual_trials_find_the_faults_of_lab_chips(lab, flow, attack, violation):
    trials = lab.trials(flow)
    aimed = [each for each in trials.plan.usual() if re.match(attack, each.description)]
    assert not re.search(violation, "; ".join(trials.run(hostile.HONEST.attack)))
    assert any(re.search(violation, "; ".join(trials.run(each.attack) or ())) for each in aimed)


def test_credit_beyond_the_sales_is_found(lab):
    class Unpaid(FLOWS["insert_plain"]):
        def set_up(self):
            self.owner.sell(sale := self.owner.new_sale())
            self.owner.books.refund(sale.reference)

    lab.world.go_back(lab.in_service)
    assert re.match(
        r"the owner has \d+ fen of credit, and paid for", Trials(lab.world, Unpaid).run(hostile.HONEST.attack)[0]
    )


def test_with_no_attack_lab_chips_fail_only_for_want_of_the_switch_and_there_are_trials_enough(lab):
    planned = []
    figures = lab.measure(choose=lambda plan: planned.extend(plan.usual()) or [])
    assert (figures["trials"], list(figures["violations_by_flow"])) == (len(FLOWS), WITHOUT_SWITCH)
    assert len(planned) > 5200


def test_a_changed_file_keeps_a_right_checksum():
    reply, wire = UserParameters(flags=0x83).to_file() + b"\x90\x00", CardWire()
    assert wire.mended(reply, reply[:5] + b"\0" + reply[6:], "reply") == UserParameters().to_file() + b"\x90\x00"


def test_the_command_names_each_violation_and_exits_with_1(cli, monkeypatch):
    measure, usual = hostile.Bench.measure, Plan.usual
    monkeypatch.setattr(hostile.Bench, "measure", lambda bench, **options: measure(bench, ["trip"], **options))
    monkeypatch.setattr(Plan, "usual", lambda plan: [each for each in usual(plan) if each.family == "fake"])
    figures = cli("bench hostile --lab --json", status=1)
    assert (
        figures["trials"] == figures["trials_by_flow"]["trip"] > figures["violations"] == len(figures["violated"]) > 0
    )
    assert all(line.startswith("trip, bus, fake success of message") for line in figures["violated"])


def test_a_sample_of_trials_gains_nothing_from_field_chips(field):
    seed = field.world.suite.number
    figures = field.measure(list(FLOWS)[seed % 2 :: 2], lambda plan: sample(plan.usual(), 3, seed))
    assert (figures["trials"] > len(FLOWS), figures["violated"]) == (True, [])


class Chain(RuleBasedStateMachine):
    """Each flow is attacked in the world that the last has left, with that one's recordings too."""

    def __init__(self, bench):
        super().__init__()
        self.bench = bench

    def attack(self, trials, seed):
        (planned,) = sample(trials.plan.usual(), 1, seed)
        found = trials.run(planned.attack)
        assert not found, f"{planned.description}: {found}"

    @initialize(opening=st.sampled_from([None, *OPENINGS]), seed=st.integers(0, 9999))
    def start(self, opening, seed):
        if opening:
            self.attack(self.bench.trials(opening), seed)
        else:
            self.bench.world.go_back(self.bench.in_service)

    @rule(flow=st.sampled_from(LATER), seed=st.integers(0, 9999))
    def step(self, flow, seed):
        self.attack(Trials(self.bench.world, FLOWS[flow]), seed)


def test_a_chain_of_attacks_gains_nothing_from_field_chips(field):
    few = settings(max_examples=4, stateful_step_count=5, phases=[Phase.generate], report_multiple_bugs=False)
    run_state_machine_as_test(partial(Chain, field), settings=few)
