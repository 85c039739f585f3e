"""Tables 20 and 21, and sessions."""

from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meterseal.charger import Config, Step, _steps, build, parse
from meterseal.charger._export import session_row
from meterseal.charger._simulator import Charge
from tests.charger.bench import CARD, CONFIG, NOON, PROTOCOLS, at, configured, events, frame, played, sessions

each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)
PLAYED = {protocol: played(protocol) for protocol in PROTOCOLS}
AUTHORISE, START, FINISH, UNPLUG = 3, 4, 11, 12
LATER = at(3000)


def maintenance(protocol):
    fault = {"mode": 2, "raised_at": LATER, "alarm": "1013", "alarm_state": "raised"}
    if protocol == "kepco":
        return [
            (frame(protocol, "EV_CHARGE_STAT", state=state, updated_at=LATER), []) for state in ("testing", "fault")
        ]
    change, alarm = ("C1", "c1") if protocol == "ministry" else ("reset", "alarm")
    reply = frame(protocol, change, 50, LATER, reply=True, mode=2)
    return [(frame(protocol, change, 50, LATER, new_mode=2), [reply]), (frame(protocol, alarm, 51, LATER, **fault), [])]


@each_protocol
def test_the_ten_steps_with_the_data_of_table_21(protocol):
    found = _steps.events(PLAYED[protocol] + maintenance(protocol), CONFIG)
    assert [event.step for event in found] == [1, 2, 3, 4, 5, *[6] * 6, 7, 8, 9, 10]
    step = {event.step: event for event in found}
    assert step[3].data["prices"] == (Decimal("347.2"),) * 24
    assert step[3].data["valid_from"] == NOON.replace(month=1, day=1, hour=0)
    assert step[4].data == {"card": CARD, "authorised": True}
    assert (step[5].sent_at, step[5].data["soc"], step[5].data["request_kind"]) == (NOON, 20, "full")
    assert {"energy_wh": 21300, "soc": 80, "card": CARD}.items() <= step[6].data.items()
    assert "charging" in step[6].data["state"]
    assert {"ended_at": at(1800), "cost_won": 7395, "payment": "postpaid"}.items() <= step[7].data.items()
    assert step[10].data["fault"] == ("fault" if protocol == "kepco" else "1013")
    assert {event.step: event.missing for event in found if event.missing} == {
        "ministry": {6: ("started_at",), 7: ("soc", "approval")},
        "kepco": {1: ("state",), 2: ("state",), 7: ("soc", "state", "approval")},
        "gs": {7: ("soc", "approval")},
    }[protocol]


def test_one_charge_gives_one_record_in_every_protocol():
    """It crosses into a dearer hour: 10.65 kWh at 100 won, and 10.65 kWh at 300."""
    config = configured(("347.2", str([100] * 12 + [300] * 12)))
    charges = [played(protocol, config, Charge(CARD, at(-900))) for protocol in PROTOCOLS]
    rows = [session_row(session) for exchanges in charges for session in sessions(exchanges, config)]
    assert [row.pop("protocol") for row in rows] == list(PROTOCOLS)
    assert [row.pop("problems") for row in rows] == [(), (), ("the MAC is unchecked",)]
    assert rows == 3 * [{
        "charger": "1100000101", "card": CARD, "authorised": True, "started_at": at(-900), "ended_at": at(900),
        "request_kind": "full", "start_soc": 20, "end_soc": None, "energy_wh": 21300, "cost_won": 4260,
        "payment": "postpaid", "approval": None, "end_reason": "complete", "missing": ("end_soc", "approval"),
    }]  # fmt: skip


@settings(max_examples=30)
@given(st.sampled_from(PROTOCOLS), st.lists(st.integers(0, 12), max_size=10), st.randoms())
def test_resent_and_reordered_messages_count_once(protocol, resent, random):
    exchanges = PLAYED[protocol] + [PLAYED[protocol][index] for index in resent]
    random.shuffle(exchanges)
    assert len(_steps.events(exchanges, CONFIG)) == 13
    assert sessions(exchanges) == sessions(PLAYED[protocol])


@each_protocol
def test_a_resend_with_a_new_time_or_address_counts_once(protocol):
    first = parse(PLAYED[protocol][FINISH][0], CONFIG)
    again = build(replace(first, sent_at=at(1830), header={**first.header, "source": "10.0.0.9"}), CONFIG)
    assert again != PLAYED[protocol][FINISH][0]
    assert _steps.events([*PLAYED[protocol], (again, [])], CONFIG) == _steps.events(PLAYED[protocol], CONFIG)


def test_an_unsent_message_is_unwrapped_and_counts_once():
    exchanges = PLAYED["ministry"]
    late = (frame("ministry", "i1", 99, at(9000), index=1, carried=exchanges[FINISH][0]), [])
    assert (
        sessions([*exchanges[:FINISH], exchanges[UNPLUG], late]) == sessions([*exchanges, late]) == sessions(exchanges)
    )


@each_protocol
def test_a_charger_that_restarts_and_counts_from_zero_is_not_resending(protocol):
    again = played(protocol, charge=Charge(CARD, at(2000)))
    assert [session.missing for session in sessions(PLAYED[protocol] + again)] == [("end_soc", "approval")] * 2
    early = played(protocol, charge=Charge(CARD, at(-200)))[: AUTHORISE + 1]
    assert len(_steps.events(early + PLAYED[protocol], CONFIG)) == 17


@each_protocol
@pytest.mark.parametrize(
    ("lost", "step", "unknown"),
    [
        ([AUTHORISE], 4, ["authorised"]),
        ([START], 5, ["request_kind", "start_soc"]),
        (range(5, 11), 6, []),
        ([FINISH], 7, ["ended_at", "energy_wh", "cost_won", "payment", "end_reason"]),
        ([UNPLUG], 8, []),
    ],
)
def test_a_missing_step_is_reported_and_its_data_is_not_made_up(protocol, lost, step, unknown):
    [session] = sessions([exchange for index, exchange in enumerate(PLAYED[protocol]) if index not in lost])
    assert set(session.missing) == {f"step {step}", "end_soc", "approval", *unknown}
    assert [getattr(session, name) for name in unknown] == [None] * len(unknown)


@each_protocol
def test_two_halves_of_different_charges_are_not_joined(protocol):
    second = played(protocol, charge=Charge(CARD, at(7200), 5000))
    first, other = sessions(PLAYED[protocol][:FINISH] + second[START + 1 :])
    assert (first.energy_wh, first.started_at, other.energy_wh, other.authorised) == (None, NOON, 5000, None)


def test_two_outlets_charge_at_once():
    def report(outlet, start, seconds, wh):
        times = {"started_at": at(start), "updated_at": at(seconds)}
        return frame("kepco", "EV_CHARGE_STAT", state="charging", outlet=outlet, energy_wh=wh, **times)

    ends = [frame("kepco", "EV_CHARGE_END", started_at=at(start), energy_wh=wh) for start, wh in ((0, 900), (30, 70))]
    frames = [report(1, 0, 0, 0), report(2, 30, 30, 0), report(1, 0, 300, 800), report(2, 30, 300, 60), *ends]
    found = sessions([(raw, []) for raw in frames])
    assert [(session.energy_wh, len(session.events)) for session in found] == [(900, 3), (70, 3)]


def test_a_payment_joins_its_session():
    for protocol, command in (("kepco", "GLOB_CARD_APRV"), ("gs", "payment")):
        payment = (frame(protocol, command, 77, at(1810), approval="A1", cost_won=1), [])
        [session] = sessions([*PLAYED[protocol][:UNPLUG], payment, PLAYED[protocol][UNPLUG]])
        assert (session.approval, session.cost_won, session.missing) == ("A1", 7395, ("end_soc",))


def test_contradictions_are_reported():
    exchanges = PLAYED["ministry"]
    finish = parse(exchanges[FINISH][0], CONFIG)
    other = build(replace(finish, id=90, fields={**finish.fields, "cost_won": 1}), CONFIG)
    denied = frame("ministry", "a1", AUTHORISE, reply=True, card=CARD, authorised=False)
    [session] = sessions([*exchanges, (other, []), (exchanges[AUTHORISE][0], [denied])])
    assert session.cost_won == 7395
    assert [" ".join(problem.split()[:3]) for problem in session.problems] == [
        "it was resent", "it was finished", "it charged although",
    ]  # fmt: skip


def test_a_charger_cannot_authorise_itself():
    [event] = events(frame("gs", "authorise", card=CARD, authorised=True))
    assert event.missing == ("authorised",)


def test_without_units_there_is_no_energy():
    [session] = sessions(PLAYED["gs"], Config())
    assert (session.energy_wh, session.cost_won, session.payment) == (None, None, "code 1")
    assert "the unit of energy_wh is not set under [gs]" in session.problems


def test_doors_and_discharges_are_no_steps_and_a_failed_self_test_is_a_fault():
    door, failed = (frame("ministry", "c1", alarm=code) for code in ("1004", "1093"))
    discharges = frame("kepco", "EV_CHARGE_END", charge_type="V2G"), frame("gs", "discharge-finish", energy_wh=5)
    found = events(door, failed, *discharges)
    assert [(event.step, event.data["fault_name"]) for event in found] == [(Step.FAULT, "self-test failed")]
