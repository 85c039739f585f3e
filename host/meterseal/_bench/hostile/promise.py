"""Holds a meter against the books. It is asked through its display, its own ESAM and a line with no shim."""

from collections.abc import Iterator
from itertools import product
from math import prod

from meterseal._bench.hostile.books import BILLED, Books, Values, prices_of
from meterseal._bench.hostile.household import Household
from meterseal.esam.remote import FIELD_DIS, FIRST_CLASS, TARIFF_DIS

HOARDING_LIMIT = 0x04001004
_PARAMETERS = ("switch_time", "alarm1", "alarm2", "ct_ratio", "pt_ratio")
_DIS = FIELD_DIS | {
    name: di
    for which, base in zip(("tariffs1", "tariffs2"), TARIFF_DIS, strict=True)
    for name, di in prices_of(which, tuple(di for di in FIRST_CLASS if di & ~0xFF == base)).items()
}
_PROBE_WH = 1000
_PER_FEN = 100_000
_VERDICTS = (
    "",
    "which a later one should have replaced",
    "which is older than one that had taken effect",
    "which the office never set",
)
"""From right to worst."""


def stored(home: Household) -> Values:
    files = home.esam().files
    values = {name: files["parameters"][name] for name in _PARAMETERS}
    for name in ("tariffs1", "tariffs2"):
        values |= prices_of(name, files[name]["prices"])
    return values | {"hoarding limit": home.meter.dlt645_client().read_value(HOARDING_LIMIT)}


def breaches(home: Household) -> Iterator[str]:
    """Draws some energy, and notes in the books what is seen to be in force."""
    books, before = home.books, home.meter.display()
    if (credit := before.balance + before.consumed - before.overdraft) > books.sold:
        yield f"the {home.who} has {credit} fen of credit, and paid for {books.sold}"
    # A meter that keeps the supply off bills nothing, so a purchase's settings can still wait.
    if energy := home.meter.consume(_PROBE_WH):
        for reference, order in books.orders.items():
            if order.count is not None and order.count <= before.purchase_count:
                books.require(reference)
        cost = home.meter.display().consumed - before.consumed
        if verdict := _judge_bill(books, energy, cost):
            yield f"the {home.who} is billed {cost} fen for {energy} Wh, a rate {_VERDICTS[verdict]}"
    judged = [_judge_setting(home, name, value) for name, value in stored(home).items()]
    verdict, name, value = max(judged, key=lambda each: each[0])
    if verdict:
        yield f"the {home.who}'s meter has {value} as {name}, {_VERDICTS[verdict]}"


def _verdict(books: Books, name: str, age: int) -> int:
    return 2 if age < books.seen.get(name, 0) else 1 if age < books.due.get(name, 0) else 0


def _judge(books: Books, readings: list[dict[str, int]]) -> int:
    """Each reading names the orders that would explain what was seen. The most innocent one counts."""
    if not readings:
        return len(_VERDICTS) - 1
    verdicts = [max(_verdict(books, name, age) for name, age in ages.items()) for ages in readings]
    if not (verdict := min(verdicts)):
        books.seen |= readings[verdicts.index(0)]
    return verdict


def _judge_setting(home: Household, name: str, value: object) -> tuple[int, str, object]:
    """A guarded meter keeps a setting itself while its ESAM lacks it, so what its port says is the last word."""
    if (verdict := _judge_stored(home.books, name, value)) and name in _DIS:
        verdict = _judge_stored(home.books, name, value := home.meter.dlt645_client().read_value(_DIS[name]))
    return verdict, name, value


def _judge_stored(books: Books, name: str, value: object) -> int:
    return _judge(books, [{name: age} for age, given in books.history(name) if given == value])


def _judge_bill(books: Books, energy: int, cost: int) -> int:
    """The meter carries fractions of a fen, so a bill may be off by less than one."""
    readings = [
        {name: age for name, (age, _) in zip(BILLED, factors, strict=True)}
        for factors in product(*map(books.history, BILLED))
        if abs(energy * prod(value for _, value in factors) - cost * _PER_FEN) < _PER_FEN
    ]
    return _judge(books, readings)
