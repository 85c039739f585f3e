"""For each of the 23 tests, the reference meter with one fault put into its firmware. Its chips stay real."""

import contextlib

import pytest

from meterseal import Refused
from meterseal.conformance import check_reference
from meterseal.conformance._run import TESTS
from meterseal.dlt645.security import Control
from meterseal.esam import CardType
from meterseal.esam.files import LOCAL_KEYS, PARAMETERS, RUNNING, TARIFFS
from meterseal.meter import _purse, _security, _supply, _tool_cards, _user_card
from meterseal.meter._session import Session
from meterseal.meter._slot import Slot


def around(owner, name, wrapper):
    """The wrapper gets the sound function, and then its arguments."""

    def put_in(patch):
        sound = getattr(owner, name)
        patch.setattr(owner, name, lambda *arguments, **named: wrapper(sound, *arguments, **named))

    return put_in


def skips(unwanted):
    return around(
        Slot, "copy_to_esam", lambda copy, slot, grants: copy(slot, [g for g in grants if not unwanted(slot, g)])
    )


def overlooks(owner, name, *reasons):
    def wrapper(sound, *arguments, **named):
        try:
            return sound(*arguments, **named)
        except Refused as refusal:
            if refusal.reason not in reasons:
                raise

    return around(owner, name, wrapper)


def swallows_load_card_errors(patch):
    def flow(slot):
        with contextlib.suppress(Refused):
            return _tool_cards._change_keys(slot)

    patch.setitem(_tool_cards._FLOWS, CardType.KEY_LOAD, flow)


def always_switched(check, slot, *rest):
    slot.core.switch_pressed = True
    return check(slot, *rest)


def opens_without_credit(check, slot, offered, is_new, resuming):
    if not is_new:
        slot.copy_to_esam(slot.profile.grants[1:])
    return check(slot, offered, is_new, resuming)


def stale_key_information(write, core):
    write(core)
    core.esam.write(LOCAL_KEYS, 0, bytes(4))


def trusts_the_frames_customer(recharge, self, request, opening):
    self._customer = lambda: request.customer if not opening else type(self)._customer(self)
    try:
        return recharge(self, request, opening=opening)
    finally:
        del self._customer


def wrong_challenge(read, self, *place):
    if place[0] is PARAMETERS:
        self._random1 = self._random1[::-1]
    return read(self, *place)


ACKNOWLEDGES_KEYS_BUT_KEEPS_THE_OLD = around(
    _security.SecurityCommands, "_update_key", lambda sound, self, di, request: None
)
FAULTS = {
    "local-1": (skips(lambda slot, grant: grant.offset == 16 and grant.file.id == 1), "the parameters"),
    "local-2": (
        skips(lambda slot, grant: slot.type is CardType.FIELD_PARAMETER and grant.file.name == "tariffs2"),
        "the second tariffs",
    ),
    "local-3": (swallows_load_card_errors, "eleventh"),
    "local-4": (
        around(_supply, "is_alarming", lambda _, core: _purse.credit(core) <= core.parameters.alarm2),
        "between",
    ),
    "local-5": (overlooks(_user_card, "_check_card", "meter-number"), "another number"),
    "local-6": (overlooks(_user_card, "_check_card", "card-type"), "purchase card before the opening"),
    "local-7": (skips(lambda slot, grant: grant.offset == 36), "the customer number"),
    "local-8": (overlooks(_user_card, "_check_card", "customer-number"), "another customer's number"),
    "local-9": (around(_user_card, "_check_card", always_switched), "without the switch"),
    "local-10": (
        around(
            Slot,
            "copy_to_card",
            lambda copy, slot, source, target, parts: copy(
                slot, source, target, [(0, 23)] if source is RUNNING and slot.type is CardType.USER else parts
            ),
        ),
        "the write-back",
    ),
    "local-11": (around(_user_card, "_check_card", opens_without_credit), "count 5"),
    "local-12": (overlooks(_user_card, "_check_card", "replaced-card"), "the old card 1"),
    "local-13": (overlooks(Slot, "copy_to_esam", "mac"), "a raised amount"),
    "local-14": (around(_purse, "write_running_information", stale_key_information), "the key information"),
    "local-15": (overlooks(_security.SecurityCommands, "_recharge", "count-repeated"), "the same packet again"),
    "local-16": (around(_security.SecurityCommands, "_recharge", trusts_the_frames_customer), "another customer"),
    "local-17": (ACKNOWLEDGES_KEYS_BUT_KEEPS_THE_OLD, "under the old key"),
    "local-18": (around(_purse, "require_room", lambda *_: None), "past the new hoarding limit"),
    "local-19": (around(Session, "read_with_mac", wrong_challenge), "wrong MAC"),
    "local-20": (
        around(_supply, "command", lambda obey, core, action: action is Control.TRIP or obey(core, action)),
        "the relay is open",
    ),
    "remote-1": (ACKNOWLEDGES_KEYS_BUT_KEEPS_THE_OLD, "under the old key"),
    "remote-2": (
        around(
            Session,
            "read_with_mac",
            lambda read, self, file, *rest: (
                read(self, file, 0, rest[1]) if file in TARIFFS else read(self, file, *rest)
            ),
        ),
        "wrong MAC",
    ),
    "remote-3": (
        around(_supply, "command", lambda obey, core, action: action is Control.ALLOW_CLOSE or obey(core, action)),
        "still ordered",
    ),
}


@pytest.mark.parametrize("id", TESTS)
def test_the_fault_is_caught_at_the_right_step(id, monkeypatch):
    put_in, step = FAULTS[id]
    put_in(monkeypatch)
    (result,) = check_reference(only=[id]).results
    assert result.outcome == "failed"
    assert step in result.message
