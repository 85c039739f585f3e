"""9.1.1.2: the user card."""

from collections.abc import Callable

from meterseal.card import Card, exchange
from meterseal.conformance._bench import CUSTOMER, OTHER_CUSTOMER, PLAIN, Bench, Files
from meterseal.conformance._rig import NotPossible
from meterseal.esam import Settings, UserCardType, read_chip

OPENING, PURCHASE, REPLACEMENT = UserCardType


def _account(files: Files) -> dict[str, object]:
    """What a refused card must leave alone."""
    return files["wallet"] | files["parameters"] | {name: files[name] for name in ("tariffs1", "tariffs2")}


def _expect_wallet(bench: Bench, step: str, amount: int, count: int) -> None:
    bench.expect_fields(step, bench.read_back()["wallet"], amount=amount, count=count)


def meter_number(bench: Bench) -> None:
    bench.commission()
    bench.expect_fields("the meter's number", bench.read_back()["parameters"], meter_number=bench.keys.meter_number)
    bench.insert("an opening card with this number", bench.write(bench.user_card(), OPENING, 100, 1))
    bench.commission()
    other = bench.write(bench.user_card(bench.other_number), OPENING, 100, 1, meter_number=bench.other_number)
    bench.insert("an opening card with another number", other, "meter-number")


def card_type(bench: Bench) -> None:
    bench.commission()
    card = bench.user_card()
    bench.insert("a purchase card before the opening", bench.write(card, PURCHASE, 100, 1), "card-type")
    bench.insert("the opening card", bench.write(card, OPENING, 100, 1))
    bench.insert("a purchase card", bench.write(card, PURCHASE, 100, 2))
    bench.insert("an opening card after the opening", bench.write(card, OPENING, 100, 3), "card-type")


def customer_is_set(bench: Bench) -> None:
    bench.commission()
    # No card can clear the number in an ESAM, so the new one is chosen to differ from it.
    customer = OTHER_CUSTOMER if bench.read_back()["parameters"].get("customer") == CUSTOMER else CUSTOMER
    bench.insert("the opening card", bench.write(bench.user_card(), OPENING, 100, 1, customer=customer))
    bench.expect_fields("the customer number", bench.read_back()["parameters"], customer=customer)


def customer_is_checked(bench: Bench) -> None:
    card = bench.open_account()
    before = _account(bench.read_back())
    bench.insert(
        "another customer's number", bench.write(card, PURCHASE, 100, 2, customer=OTHER_CUSTOMER), "customer-number"
    )
    bench.expect("the meter is unchanged", before, _account(bench.read_back()))


def parameters(bench: Bench) -> None:
    """Steps 4 and 7 of table 9.9 have "same" and "different" swapped; this follows its requirements."""
    card = bench.open_account(1000)
    bench.expect_fields("the parameters at first", bench.read_back()["parameters"], alarm1=0, alarm2=0)
    for count, switch, price in ((2, True, 6100), (3, False, 6200)):
        where = "with the switch" if switch else "without the switch"
        settings = Settings(tariffs1=(price,), alarm1=100 * count, alarm2=10 * count)
        bench.insert(
            f"a card with new parameters, {where}", bench.write(card, PURCHASE, 1000, count, settings), switch=switch
        )
        files = bench.read_back()
        bench.expect_fields(f"the alarms, {where}", files["parameters"], alarm1=200, alarm2=20)
        bench.expect(f"the tariffs, {where}", {6100}, set(files["tariffs1"].get("prices", ())))
        bench.expect_fields(f"the purchase, {where}", files["wallet"], amount=1000 * count, count=count)


def write_back(bench: Bench) -> None:
    bench.open_account(2500)
    files = bench.read_back()
    card = bench.write(bench.user_card(), REPLACEMENT, 2500, 1)  # a new card, so that its write-back file is clear
    bench.insert("the user card", card)
    same = ("user_type", "ct_ratio", "pt_ratio", "meter_number", "customer")
    expected = {name: files["parameters"].get(name) for name in same}
    expected |= {"balance": files["wallet"]["amount"], "count": files["wallet"]["count"]}
    expected |= {
        name: files["running_information"].get(name) for name in ("overdraft", "key_information", "illegal_cards")
    }
    bench.expect_fields("the write-back", read_chip(card).files["write_back"], **expected)


def purchase_count(bench: Bench) -> None:
    bench.commission(bench.tool(lambda issuer, card: issuer.preset(card, 700, PLAIN, count=5)))
    before, card = _account(bench.read_back()), bench.user_card()
    for count in (4, 5, 7):
        bench.try_card(bench.write(card, OPENING, 100, count))
        bench.expect(f"count {count} leaves a meter at 5 unchanged", before, _account(bench.read_back()))
    bench.insert("count 6", bench.write(card, OPENING, 100, 6))
    _expect_wallet(bench, "the wallet after count 6", 800, 6)


def replacement(bench: Bench) -> None:
    first = bench.open_account(100)
    bench.insert("card 1, purchase 2", bench.write(first, PURCHASE, 200, 2))
    _expect_wallet(bench, "the wallet at first", 300, 2)
    second = bench.write(bench.user_card(), REPLACEMENT, 200, 2)
    bench.insert("card 2, replacing a card that had been inserted", second)
    _expect_wallet(bench, "the wallet is unchanged", 300, 2)
    bench.insert("the old card 1", first, "illegal")
    bench.insert("card 2, purchase 3", bench.write(second, PURCHASE, 400, 3))
    _expect_wallet(bench, "the wallet after purchase 3", 700, 3)
    bench.write(second, PURCHASE, 800, 4)
    bench.insert(
        "card 3, replacing a card that had not been inserted", bench.write(bench.user_card(), REPLACEMENT, 800, 4)
    )
    _expect_wallet(bench, "the wallet after purchase 4", 1500, 4)
    bench.insert("the old card 2", second, "illegal")


class _InTheMiddle(Card):
    """Sits between meter and card, and may change each whole reply."""

    protocol = "T=1"

    def __init__(self, card: Card, change: Callable[[bytes, bytes], bytes]) -> None:
        self._card = card
        self._change = change

    def reset(self) -> bytes:
        return self._card.reset()

    def transmit(self, command: bytes) -> bytes:
        data, status = exchange(self._card, command)
        return self._change(command, data) + status.to_bytes(2)


def attacks(bench: Bench) -> None:
    if not bench.rig.can_emulate:
        raise NotPossible("the rig cannot put an emulator into the card slot")
    card = bench.write(bench.open_account(100), PURCHASE, 200, 2)
    recorded: dict[bytes, bytes] = {}

    def purchase(change: Callable[[bytes], bytes]) -> Card:
        """Changes the plain and the MAC read of the card's file 2 alike."""
        return _InTheMiddle(card, lambda command, data: change(data) if command[1:4] == b"\xb0\x82\0" else data)

    def record(command: bytes, data: bytes) -> bytes:
        recorded[command[:4]] = data
        return data

    bench.insert_refused("a raised amount", purchase(lambda data: (99_900).to_bytes(4) + data[4:]))
    _expect_wallet(bench, "the wallet after the raised amount", 100, 1)
    bench.insert("the genuine purchase, while it is recorded", _InTheMiddle(card, record))
    bench.try_card(_InTheMiddle(card, lambda command, data: recorded.get(command[:4], data)))
    _expect_wallet(bench, "the wallet after the replay", 300, 2)
    bench.insert_refused(
        "the purchase with the next count", purchase(lambda data: data[:4] + (3).to_bytes(4) + data[8:])
    )
    _expect_wallet(bench, "the wallet at the end", 300, 2)
