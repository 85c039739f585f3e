"""What a program written for one surface would miss in another."""

from collections import namedtuple

# `position` is None for a parameter that goes only by name, and `default` for one that is required.
Parameter = namedtuple("Parameter", "name position by_name default")


def losses(released, today):
    """One line for each, which starts with its subject."""
    found = []
    for subject, facts in released.items():
        if subject not in today:
            found.append(f"{subject} is gone")
        else:
            compare = _of_call if subject.endswith("()") else _of_facts
            found += [f"{subject} {loss}" for loss in compare(facts, today[subject])]
    return found


def _of_facts(old, new):
    """A fact must stay, but for the two kinds that restrict: those may loosen or go, and must not appear."""
    for fact in old:
        if fact not in new and not fact.startswith(("needs ", "one of ")):
            yield f"has lost `{fact}`, and has `{'; '.join(new)}`"
    needed = {spelling for names in _after("needs ", old) for spelling in names.split("/")}
    yield from (f"now needs {names}" for names in _after("needs ", new) if needed.isdisjoint(names.split("/")))
    for choices in _after("one of ", new):
        before = " ".join(_after("one of ", old)).split()
        if not before:
            yield f"now takes only {choices}"
        yield from (f"has lost the choice {choice}" for choice in before if choice not in choices.split())


def _after(start, facts):
    return [fact.removeprefix(start) for fact in facts if fact.startswith(start)]


def _of_call(old_words, new_words):
    yield from (f"no longer takes {word}" for stars, word in _rest(old_words).items() if stars not in _rest(new_words))
    new, matched = _parameters(new_words), []
    for old in _parameters(old_words):
        same = (each for each in new if (each.name == old.name if old.by_name else each.position == old.position))
        if (now := next(same, None)) is None:
            yield f"has lost the parameter {old.name}"
            continue
        matched.append(now)
        if old.by_name and not now.by_name:
            yield f"no longer takes {old.name} by name"
        if old.position not in (None, now.position):
            yield f"no longer takes {old.name} at position {old.position}"
        if old.default not in (None, now.default):
            yield f"has changed the default of {old.name} from {old.default} to {now.default or 'none at all'}"
    for each in new:
        if each not in matched and each.default is None:
            yield f"now needs {each.name}"
        elif each not in matched and each.position and "*" in _rest(old_words):
            yield f"has put {each.name} before {_rest(old_words)['*']}"


def _rest(words):
    """*args and **kwargs, by their stars."""
    return {"*" * word.count("*"): word for word in words if word.startswith("*") and word != "*"}


def _parameters(words):
    found, by_name, by_position = [], "/" not in words, True
    for word in words:
        if word == "/":
            by_name = True
        elif word.startswith("*"):
            by_position = False
        else:
            name, _, default = word.partition("=")
            found.append(Parameter(name, len(found) + 1 if by_position else None, by_name, default or None))
    return found
