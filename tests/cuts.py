"""Holds one command to all or nothing, with the power cut at each of its writes."""

from itertools import count

from meterseal.testing import PowerCut


def assert_all_or_nothing(card, prepare, observe):
    """`prepare` takes a copy of the card up to the command, and returns a function that sends it."""

    def outcome(after_writes):
        copy = card.copy()
        send = prepare(copy)
        copy.cut_power(after_writes)
        try:
            send()
        except PowerCut:
            copy.reset()
            return False, observe(copy)
        copy.cut_power(None)
        copy.reset()
        return True, observe(copy)

    untouched = card.copy()
    prepare(untouched)
    untouched.reset()
    before, (_, after) = observe(untouched), outcome(None)
    assert before != after
    for writes in count():
        finished, seen = outcome(writes)
        assert seen in (before, after), f"torn by a cut after {writes} writes"
        if finished:
            break
    assert writes > 1
