"""The user card: opening, purchase and replacement (7.2.11.4)."""

from contextlib import nullcontext

from meterseal._errors import Refused
from meterseal._typed import yuan
from meterseal.esam import CardType, UserCardType, Wallet
from meterseal.esam.files import RUNNING, USER
from meterseal.esam.layouts import FLAG_TARIFFS1, UserParameters
from meterseal.keys import Role
from meterseal.meter import _purse, _supply
from meterseal.meter._manifest import take_guarded
from meterseal.meter._slot import Insertion, Slot


def insert_user_card(slot: Slot) -> Insertion:
    """Table 7.47. Steps 1 to 3 are behind us."""
    core, card, esam = slot.core, slot.card, slot.esam
    offered = slot.parse(UserParameters)
    purchase = Wallet.parse(card.read_all(USER["purchase"]))
    job = str(purchase.count)  # and not the serial: a replacement card may finish it too
    resuming = core.is_resuming("user", job)
    is_new = purchase.count != core.wallet.count
    _check_card(slot, offered, is_new, resuming)
    _check_count(purchase, core.wallet)
    _supply.answer_alarm2(core)
    if is_new:
        _purse.require_room(core, purchase.amount)

    # Steps 4 to 6: the meter proves its right to write back.
    card.external_authenticate(esam.cryptogram(Role.WRITE_BACK, card.serial, card.challenge(8)))

    service = core.state.service
    if core.state.guarded:
        take_guarded(slot, purchase, offered.flags, is_new)
        may_set = is_new and (bool(offered.flags) or offered.card_type == UserCardType.OPENING)
    else:
        may_set = _take(slot, offered, purchase, is_new, resuming)
    if may_set and offered.flags:
        slot.record_programming(test_keys=not core.key_version())

    # Steps 19 to 21: the write-back.
    _purse.write_running_information(core)
    slot.copy_to_card(RUNNING, USER["write_back"], RUNNING.parts())

    if is_new:
        message = f"credited purchase {purchase.count} of {yuan(purchase.amount)}"
    else:
        message = f"no new credit: purchase {purchase.count} was credited before" + "; took its settings" * may_set
    if service.skipped_settings == purchase.count:
        message += "; its settings need the programming switch, and the card once more"
    if may_set and not offered.flags & FLAG_TARIFFS1 and not any(core.prices[0]):
        message += "; the meter has no prices yet, so energy is free"
    return Insertion(CardType.USER, message, purchase.amount if is_new else 0)


def _take(slot: Slot, offered: UserParameters, purchase: Wallet, is_new: bool, resuming: bool) -> bool:
    """As the text has it. Returns whether the settings were taken."""
    core, service = slot.core, slot.core.state.service
    recharge, *settings = USER.grants
    pending = is_new or service.skipped_settings == purchase.count
    may_set = resuming or (pending and (offered.card_type == UserCardType.OPENING or core.switch_pressed))
    if pending:
        service.skipped_settings = purchase.count if offered.flags and not may_set else 0
    with core.unfinished("user", str(purchase.count)) if may_set else nullcontext():
        # Steps 7 to 9: the recharge.
        if is_new:
            slot.copy_to_esam([recharge])
        # Steps 10 to 18: parameters and tariffs.
        if may_set:
            slot.copy_to_esam(settings)
    service.bind(slot.card.serial.hex())
    return may_set


def _check_count(purchase: Wallet, wallet: Wallet) -> None:
    """7.1.3. The ESAM insists on this too; asking first gives the customer a better answer."""
    if purchase.count not in (wallet.count, wallet.count + 1):
        message = f"the card holds purchase {purchase.count}, and the meter expects purchase {wallet.count + 1}"
        raise Refused(message, "count-wrong")


def _check_card(slot: Slot, offered: UserParameters, is_new: bool, resuming: bool) -> None:
    """Whether this card is the one that this meter takes now (7.1.2, and tests 5 to 8 and 12)."""
    state, own, serial = slot.core.state.service, slot.parameters, slot.card.serial.hex()
    if offered.meter_number != own.meter_number:
        raise slot.illegal(f"the card is for meter {offered.meter_number}, not {own.meter_number}", "meter-number")
    if offered.card_type not in tuple(UserCardType):
        raise Refused("nothing has been sold to this card yet", "no-purchase")
    if not state.opened:
        if offered.card_type != UserCardType.OPENING:
            raise slot.illegal("the account is not open, so the meter takes only an opening card", "card-type")
        if not (is_new or resuming):
            raise Refused("the opening card's purchase count has been used", "count-repeated")
    elif offered.customer != own.customer:
        raise slot.illegal(f"the card is for customer {offered.customer}, not {own.customer}", "customer-number")
    elif serial in state.retired_cards:
        raise slot.illegal("the card has been replaced by a newer one", "replaced-card")
    elif offered.card_type == UserCardType.OPENING and not resuming and (is_new or serial != state.bound_card):
        raise slot.illegal("the account is already open, so the meter takes no opening card", "card-type")
    elif offered.card_type == UserCardType.PURCHASE and serial != state.bound_card:
        raise slot.illegal("the card is not this meter's; a new card must come as a replacement", "unknown-card")
