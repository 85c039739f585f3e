"""9.1.2 and 9.2: over DL/T 645."""

from dataclasses import replace

from meterseal.conformance._bench import CUSTOMER, OTHER_CUSTOMER, VERSION, Bench
from meterseal.conformance._rig import NotPossible
from meterseal.dlt645 import security as wire
from meterseal.esam import Wallet
from meterseal.esam.layouts import NOBODY
from meterseal.esam.remote import FIELD_DIS
from meterseal.keys import Role

_STATUS_WORD_3, _HOARDING_LIMIT = 0x04000503, 0x04001004
_RELAY_OPEN, _TRIP_ORDERED = 1 << 4, 1 << 6


def _expect_status(bench: Bench, step: str, balance: int, count: int, customer: str) -> None:
    bench.expect_fields(step, vars(bench.station().status()), balance=balance, purchase_count=count, customer=customer)


def _recharge(bench: Bench, amount: int) -> None:
    """A sound recharge, which opens the account if need be."""
    status = bench.station().status()
    opening = status.customer == NOBODY
    purchase = Wallet(amount, status.purchase_count + 1)
    bench.station().recharge(CUSTOMER if opening else status.customer, purchase, opening=opening)


def _check_recharge(bench: Bench, di: int, customer: str) -> None:
    """Tables 9.15 and 9.16. The wrong packets go first too, because an open meter refuses any opening."""
    bench.update_key(Role.REMOTE_AUTH, VERSION)  # test keys are the same for every meter number
    before, opening = bench.station().status(), di == wire.OPEN

    def try_wrong_ones(count: int) -> None:
        stranger = bench.station(replace(bench.keys, meter_number=bench.other_number))
        bench.send(
            "another meter number", lambda: stranger.recharge(customer, Wallet(1, count), opening=opening), "refused"
        )
        bench.send(
            "a wrong count",
            lambda: bench.station().recharge(customer, Wallet(1, count + 1), opening=opening),
            "refused",
        )
        if not opening:
            other = OTHER_CUSTOMER if customer != OTHER_CUSTOMER else CUSTOMER
            bench.send("another customer", lambda: bench.station().recharge(other, Wallet(1, count)), "customer")

    count = before.purchase_count + 1
    try_wrong_ones(count)
    sent: list[bytes] = []
    purchase = Wallet(5000, count)
    bench.send("the sound packet", lambda: sent.append(bench.station().recharge(customer, purchase, opening=opening)))
    (packet,) = sent
    bench.send("the same packet again", lambda: bench.client.security(di, packet), "refused")
    _expect_status(bench, "the status", before.balance + 5000, count, customer)
    bench.send("the same packet in a later session", lambda: bench.client.security(di, packet), "refused")
    try_wrong_ones(count + 1)
    _expect_status(bench, "the status at the end", before.balance + 5000, count, customer)
    bench.expect_fields(
        "the ESAM", bench.station().read_back()["parameters"], meter_number=bench.keys.meter_number, customer=customer
    )


def opening(bench: Bench) -> None:
    station = bench.station()
    bench.preset_if_possible()
    if station.status().customer != NOBODY:
        raise NotPossible("the meter's account is open, and only a preset card could close it")
    _check_recharge(bench, wire.OPEN, CUSTOMER)


def recharge(bench: Bench) -> None:
    bench.send("a first recharge", lambda: _recharge(bench, 100))
    _check_recharge(bench, wire.RECHARGE, bench.station().status().customer)


def key_update(bench: Bench) -> None:
    old = bench.station()
    bench.send("the key update", lambda: bench.update_key(Role.CONTROL, VERSION))
    bench.send("control under the old key", lambda: old.control("allow-close"), "refused")
    bench.send("control under the new key", lambda: bench.station().control("allow-close"))


def parameters(bench: Bench) -> None:
    bench.send("a first recharge", lambda: _recharge(bench, 100))
    station, alarm1 = bench.station(), FIELD_DIS["alarm1"]
    before = {di: bench.client.read_value(di) for di in (alarm1, _HOARDING_LIMIT)}
    changed = {alarm1: before[alarm1] ^ 1, _HOARDING_LIMIT: station.status().balance + 1000}
    forger = bench.station(bench.keys.with_version(Role.FILE_WRITE, VERSION).with_version(Role.PARAMETER, VERSION))
    try:
        for di, value in changed.items():
            bench.send(f"write {di:08X} under another key", lambda: forger.write(di, value), "refused")  # noqa: B023
            bench.send(f"write {di:08X}", lambda: station.write(di, value))  # noqa: B023
            bench.expect(f"read {di:08X}", value, bench.client.read_value(di))
        bench.send("a recharge past the new hoarding limit", lambda: _recharge(bench, 2000), "hoarding")
        bench.send("a recharge within it", lambda: _recharge(bench, 500))
    finally:
        for di, value in before.items():
            station.write(di, value)


def read_back(bench: Bench) -> None:
    station = bench.station()
    status, files = station.status(), station.read_back()  # each MAC is checked on the way
    bench.expect("files that do not parse", [], [name for name, file in files.items() if "problem" in file])
    bench.expect_fields("the wallet", files["wallet"], amount=status.balance, count=status.purchase_count)
    ratios = {name: bench.client.read_value(FIELD_DIS[name]) for name in ("ct_ratio", "pt_ratio")}
    bench.expect_fields("the parameters", files["parameters"], meter_number=bench.keys.meter_number, **ratios)


def control(bench: Bench) -> None:
    def relay(bit: int) -> bool:
        return bool(bench.client.read_value(_STATUS_WORD_3) & bit)

    bench.send("allow closing, to begin with", lambda: bench.station().control("allow-close"))
    bench.expect_soon("the relay is open to begin with", False, lambda: relay(_RELAY_OPEN))
    try:
        bench.send("trip", lambda: bench.station().control("trip"))
        bench.expect_soon("the relay is open", True, lambda: relay(_RELAY_OPEN))
    finally:
        bench.send("allow closing", lambda: bench.station().control("allow-close"))
    bench.expect_soon("a trip is still ordered", False, lambda: relay(_TRIP_ORDERED))


def control_with_credit(bench: Bench) -> None:
    bench.send("a recharge, so that only the master can open the relay", lambda: _recharge(bench, 5000))
    control(bench)
