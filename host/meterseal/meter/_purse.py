"""Money. The meter adds up what is consumed, and takes it from the ESAM now and then (4.5).

What is consumed and not yet taken is owed. The overdraft is simply what is owed beyond the ESAM's balance, so the next
recharge pays it off like any other debt.
"""

from datetime import datetime, timedelta

from meterseal._errors import Refused
from meterseal._typed import yuan
from meterseal.esam import Wallet
from meterseal.esam.files import LOCAL_KEYS, RUNNING
from meterseal.esam.layouts import KeyInformation, WriteBack
from meterseal.meter._core import Core
from meterseal.meter._defaults import HOARDING_LIMIT

PER_FEN = 100_000
"""Wh times a price gives hundred-thousandths of a fen."""
INTERVAL = timedelta(minutes=15)


def _finish_debit(core: Core) -> None:
    """After a power cut, the balance tells how much of the debit happened."""
    service = core.state.service
    if service.debit_under_way:
        amount, before = service.debit_under_way
        service.debited += min(max(before - core.wallet.amount, 0), amount)
        service.debit_under_way = []
        core.save()  # before anything else can change the balance


def credit(core: Core) -> int:
    """The balance that the customer sees, or below zero, the overdraft."""
    _finish_debit(core)
    service = core.state.service
    return core.wallet.amount - (service.charged // PER_FEN - service.debited)


def settle(core: Core) -> None:
    """Take what is owed from the ESAM, as far as it goes."""
    service, wallet = core.state.service, core.wallet
    amount = wallet.amount - max(credit(core), 0)
    if amount:
        service.debit_under_way = [amount, wallet.amount]
        core.save()
        try:
            core.esam.debit(amount)
        except Refused:  # someone else on the ESAM's line has debited it
            service.debit_under_way = []
            core.forget()
            raise
        core.wallet = Wallet(wallet.amount - amount, wallet.count)
        service.debited += amount
        service.debit_under_way = []
        service.last_debit = core.now().isoformat()


def _is_due(last: str, now: datetime) -> bool:
    return not last or abs(now - datetime.fromisoformat(last)) >= INTERVAL


def settle_if_due(core: Core, now: datetime) -> None:
    """At most every 15 minutes, so that ten years stay within the ESAM's 500,000 writes."""
    if _is_due(core.state.service.last_debit, now):
        settle(core)


def settle_for_query(core: Core) -> None:
    """A remote query of the balance debits at once, but not again within 15 minutes."""
    if _is_due(core.state.service.last_query, core.now()):
        settle(core)
        core.state.service.last_query = core.now().isoformat()
    _finish_debit(core)


def require_room(core: Core, amount: int) -> None:
    limit = core.item(HOARDING_LIMIT)
    if limit and credit(core) + amount > limit:
        raise Refused(f"the balance would pass the hoarding limit of {yuan(limit)}; use some credit first", "hoarding")


def write_running_information(core: Core) -> None:
    """Bring files 5 and 7 up to date, after paying off any overdraft."""
    core.forget()
    settle(core)
    parameters, keys = core.parameters, KeyInformation.local(core.key_version())
    information = WriteBack(
        user_type=parameters.user_type,
        ct_ratio=parameters.ct_ratio,
        pt_ratio=parameters.pt_ratio,
        meter_number=parameters.meter_number,
        customer=parameters.customer,
        balance=core.wallet.amount,
        count=core.wallet.count,
        overdraft=min(max(-credit(core), 0), 99_999_999),
        key_information=keys,
        illegal_cards=core.state.service.illegal_cards,
        time=core.now() if 2000 <= core.now().year <= 2099 else None,
    )
    core.esam.write(RUNNING, 0, information.to_file())
    if core.esam.read_all(LOCAL_KEYS) != keys.build():
        core.esam.write(LOCAL_KEYS, 0, keys.build())
