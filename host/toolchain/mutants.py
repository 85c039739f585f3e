"""Finds each check and each transaction in the applets' sources, and puts it behind a numbered switch.

Patterns are enough for that, because Checkstyle holds the sources to one form. A removed check still evaluates its
arguments and does its work, such as moving the parser on; only its refusal is lost. The switch is `Mutant.java`.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from toolchain.java import BuildError

_SWITCH = "meterseal.mutant.Mutant"
_NOT_CODE = re.compile(r"""//[^\n]*|/\*.*?\*/|'(?:\\.|[^'\\])+'|"(?:\\.|[^"\\])*\"""", re.DOTALL)
_METHOD = re.compile(r"^    (?:[\w\[\]]+ )*(\w+)\([^;{=]*\) \{$", re.MULTILINE)
# A statement that does nothing but refuse. A bare `ofType` refuses where there is no such file.
_CHECK = re.compile(r"(?:[;{}]|\w:)\s+((?:\w+\.)*(?:(?:require|check|expect|verify)\w*|throwIt|ofType))\(")
# One that also has a result, which is then false or zero.
_CHECK_WITH_RESULT = re.compile(r"\b(boolean|byte|short) (\w+) = ((?:\w+\.)*(?:require\w*|verify))\(")
# Within an expression, a call that is true for what is genuine.
_COMPARISON = re.compile(r"(?<![\w.])(?<!boolean )(?<!void )(?:\w+\.)*(?:isSignedBy|approve|verify|equal|holds)\(")
_IF = re.compile(r"\bif \(")
_REFUSING_BODY = re.compile(r" \{\s+return (?:false|Sw\.(?!OK\b)\w+);")
_CHOICE = re.compile(r"(?:\breturn| =) ([^;?{}]+?)\s+\?[^;?]+:\s+Sw\.(\w+);")
_TRANSACTION = re.compile(r"JCSystem\.(begin|commit)Transaction\(\)")

_Insertion = tuple[int, str]
"""An offset into the source, and a text that has `@` for the mutant's number."""


@dataclass(frozen=True)
class _Site:
    start: int
    text: str
    edits: tuple[_Insertion, ...]


@dataclass(frozen=True)
class Mutant:
    number: int
    name: str
    """Applet, class, method and code, with `#2` for a second of the same. It stays when lines move."""
    place: str

    @property
    def applet(self) -> str:
        return self.name.partition("/")[0]


def instrument(sources: Path, copy: Path) -> list[Mutant]:
    """Write a copy of the sources in which each mutant can be switched on, and return them all."""
    mutants: list[Mutant] = []
    seen: Counter[str] = Counter()
    for path in sorted(sources.rglob("*.java")):
        source = path.read_text(encoding="utf-8")
        code = _NOT_CODE.sub(lambda found: " " * len(found[0]), source)
        edits: list[_Insertion] = []
        for site in sorted([*_checks(code, source), *_transactions(code, path)], key=lambda site: site.start):
            method = ["<init>", *_METHOD.findall(code, 0, site.start)][-1]
            name = f"{path.parent.name}/{path.stem}.{method}: {' '.join(site.text.split())}"
            seen[name] += 1
            name += f" #{seen[name]}" if seen[name] > 1 else ""
            line = source.count("\n", 0, site.start) + 1
            edits += [(at, text.replace("@", str(len(mutants)))) for at, text in site.edits]
            mutants.append(Mutant(len(mutants), name, f"{path.name}:{line}"))
        target = copy / path.relative_to(sources)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(_apply(source, edits), encoding="utf-8")
    return mutants


def _apply(source: str, edits: list[_Insertion]) -> str:
    parts, done = [], 0
    for at, text in sorted(edits, key=lambda edit: edit[0]):
        parts += [source[done:at], text]
        done = at
    return "".join(parts) + source[done:]


def _arguments(code: str, start: int) -> list[tuple[int, int]]:
    """The spans of the arguments that begin here, behind a parenthesis. The last one ends at its partner."""
    spans, depth = [], 0
    for at in range(start, len(code)):
        if depth == 0 and code[at] in ",)":
            spans.append((start, at))
            start = at + 1
            if code[at] == ")":
                break
        depth += {"(": 1, ")": -1}.get(code[at], 0)
    return spans


def _checks(code: str, source: str) -> Iterator[_Site]:
    """Statements that refuse, conditions that choose a refusal, and the comparisons that are only part of one."""
    whole: set[tuple[int, int]] = set()
    for call in _CHECK.finditer(code):
        arguments = _arguments(code, call.end())
        start, end = call.start(1), arguments[-1][1] + 1
        if code[end] == ";":
            whole |= {(start, end), arguments[0]}
            yield _Site(start, source[start:end], _unheeded(start, end + 1, arguments[-1]))
    for call in _CHECK_WITH_RESULT.finditer(code):
        last = _arguments(code, call.end())[-1]
        start, end = call.start(3), last[1] + 1
        if code[end] == ";":
            nothing = "false" if call[1] == "boolean" else "0"
            edits = ((start, f"{nothing}; "), *_unheeded(start, end + 1, last), (start, f"{call[2]} = "))
            yield _Site(start, source[start:end], edits)
    conditions = [(*choice.span(1), choice[2] != "OK") for choice in _CHOICE.finditer(code)]
    for branch in _IF.finditer(code):
        start, end = _arguments(code, branch.end())[0]
        if _REFUSING_BODY.match(code, end + 1) or re.fullmatch(r"\w+ != Sw\.OK", code[start:end]):
            conditions.append((start, end, False))
    whole |= {(start + (code[start] == "!"), end) for start, end, _ in conditions}
    comparisons = [(call.start(), _arguments(code, call.end())[-1][1] + 1) for call in _COMPARISON.finditer(code)]
    for start, end, passing in conditions + [(*span, True) for span in comparisons if span not in whole]:
        value = str(passing).lower()
        edits = ((start, f"{_SWITCH}.held(@, {value}, "), (end, ")"))
        yield _Site(start, f"{source[start:end]} is {value}", edits)


def _unheeded(start: int, end: int, last_argument: tuple[int, int]) -> tuple[_Insertion, ...]:
    first, last = last_argument
    after = f" }} catch (javacard.framework.ISOException unheeded) {{ {_SWITCH}.refused(@, unheeded); }}"
    after += f" finally {{ {_SWITCH}.left(@); }}"
    if first == last:
        return (start, f"try {{ {_SWITCH}.entering(@, true); "), (end, after)
    return (start, "try { "), (first, f"{_SWITCH}.entering(@, "), (last, ")"), (end, after)


def _transactions(code: str, path: Path) -> Iterator[_Site]:
    calls = list(_TRANSACTION.finditer(code))
    if [call[1] for call in calls] != ["begin", "commit"] * (len(calls) // 2):
        raise BuildError(f"cannot pair the transactions of {path.name}; give each one begin and one commit")
    for pair in zip(calls[::2], calls[1::2], strict=True):
        edits = tuple((call.start(), f"if ({_SWITCH}.{call[1]}s(@)) ") for call in pair)
        yield _Site(pair[0].start(), "transaction", edits)
