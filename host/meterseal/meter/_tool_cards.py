"""The flows of the eight cards that are not a customer's: tables 7.48 to 7.54. Steps 1 to 3 are behind us."""

from collections.abc import Callable
from contextlib import suppress

from meterseal._errors import CardError, Refused
from meterseal._typed import yuan
from meterseal.esam import CardType, layouts, meter_factor
from meterseal.esam.files import COPIED_FILES, LOCAL_KEYS, WALLET
from meterseal.keys import Role
from meterseal.meter import _purse
from meterseal.meter._slot import Insertion, Slot
from meterseal.meter._state import Service

_EXPORTED = (Role.WALLET, Role.FILE_WRITE, Role.PARAMETER, Role.CONTROL)
_BLOCK = 32
_FACTORY_CARDS = (CardType.PRESET, CardType.METER_NUMBER, CardType.ADD_CREDIT, CardType.RELAY_TEST)


def insert_tool_card(slot: Slot) -> Insertion:
    core = slot.core
    if slot.type is CardType.READ_BACK:  # it changes nothing, so it needs no switch and is no programming event
        return _read_back(slot)
    if not core.switch_pressed:
        raise Refused(f"a {slot.type} card needs the programming switch", "switch")
    test_keys = not core.key_version()
    if core.state.guarded and not test_keys and slot.type in _FACTORY_CARDS:
        raise slot.illegal(f"a {slot.type} card works under the test keys only", "card-type")
    if core.state.guarded and slot.type is CardType.METER_NUMBER:
        raise Refused("a field ESAM keeps the number that it was issued with", "access")
    done = _FLOWS[slot.type](slot)
    slot.record_programming(test_keys)
    _purse.write_running_information(core)
    core.state.service.unfinished.pop(_mark(slot), None)
    return done


def _mark(slot: Slot) -> str:
    """Under this name the meter notes what a card has done, until its insertion has ended."""
    return f"{slot.type} {slot.card.serial.hex()}"


def _change_keys(slot: Slot) -> Insertion:
    """Table 7.48. The card judges its own counter, so that the meter which took its last use can finish."""
    card, esam = slot.card, slot.esam
    uses = int.from_bytes(card.read_record(slot.profile["counter"], 1))
    information = slot.parse(layouts.KeyCardInformation).key_information
    present = slot.core.key_version()
    if slot.type is CardType.KEY_LOAD and information.version <= present:
        raise Refused(f"key version {information.version} is not newer than the meter's {present}", "key-version")

    with slot.spending_tries():
        # Steps 8 to 23: the four keys of this meter.
        for role in _EXPORTED:
            esam.write_key(card.export_key(role, meter_factor(slot.parameters.meter_number)))
        # Steps 24 and 25: three roots, and the master key, with which all eight take effect.
        blocks = card.read(slot.profile["key_blocks"], layouts.FRAME_HEADER, 4 * _BLOCK)
        for start in range(0, len(blocks), _BLOCK):
            esam.write_key(blocks[start : start + _BLOCK], last=start + _BLOCK == len(blocks))
    # Steps 26 and 27. The card can never come back, since it no longer has our keys, and it has counted already.
    if slot.core.state.guarded and not present:  # under the public keys, anyone could have asked for it
        slot.core.state.keep_power = False
    if (version := slot.core.key_version()) != information.version:
        information = layouts.KeyInformation.local(version)
    esam.write(LOCAL_KEYS, 0, information.build())
    with suppress(CardError):
        card.set_counter(slot.profile["counter"], max(uses - 1, 0))
    keys = f"production keys of version {information.version}" if information.version else "the public test keys"
    return Insertion(slot.type, f"the meter now has {keys}")


def _field_parameters(slot: Slot) -> Insertion:
    """Table 7.49."""
    version = slot.parse(layouts.FieldParameters).field_card_version
    present = slot.parameters.field_card_version
    if version <= present and not slot.core.is_resuming("field", str(version)):
        raise Refused(f"the card's version {version} is not newer than the meter's {present}", "card-version")
    with slot.core.unfinished("field", str(version)):
        slot.copy_to_esam(slot.profile.grants)
    slot.core.save()  # once its use is closed, the card could not resume
    with suppress(CardError):  # the card has counted already
        slot.card.decrease_counter(slot.profile["counter"])
    return Insertion(slot.type, f"took the tariffs of version {version}")


def _read_back(slot: Slot) -> Insertion:
    """Table 7.50."""
    _purse.write_running_information(slot.core)
    for file in COPIED_FILES:
        slot.copy_to_card(file, slot.profile[file.name], [(0, 4), (4, 4)] if file is WALLET else file.parts())
    return Insertion(slot.type, "copied the ESAM's files to the card")


def _preset(slot: Slot) -> Insertion:
    """Table 7.51, and back to the factory state."""
    slot.parse(layouts.PresetParameters)
    with slot.core.unfinished("preset", ""):
        slot.copy_to_esam(slot.profile.grants)
    slot.core.state.service = Service()
    return Insertion(slot.type, f"preset the meter with {yuan(slot.core.wallet.amount)}")


def _meter_number(slot: Slot) -> Insertion:
    """Table 7.52, with the offsets of table 7.39.

    The card moves on before the ESAM is written, so a cut between the two skips a number and never repeats one.
    """
    core, flow = slot.core, _mark(slot)
    numbers, file = slot.parse(layouts.MeterNumberRange), slot.profile["next_number"]
    number = slot.parse(layouts.NextMeterNumber, slot.card.read_all(file)).meter_number
    if core.is_resuming(flow, own := slot.parameters.meter_number):
        number = own
    elif not numbers.first <= number <= numbers.last:
        raise Refused(f"the card has given out all its numbers, up to {numbers.last}", "used-up")
    else:
        (grant,), offset = slot.profile.grants, layouts.NextMeterNumber.place("meter_number")[0]
        following = layouts.NextMeterNumber(meter_number=f"{int(number) + 1:012d}")
        data = slot.card.read_with_mac(file, grant.offset, slot.esam.challenge(), grant.header)
        slot.card.write(file, offset, following.to_file()[offset:-1])
        core.state.service.unfinished[flow] = number
        core.save()
        slot.esam.forward(grant.header, data)
    return Insertion(slot.type, f"the meter's number is now {number}")


def _add_credit(slot: Slot) -> Insertion:
    """Table 7.53. The meter notes the purchase count first, so a card that comes back after a cut finds it used."""
    core, flow = slot.core, _mark(slot)
    amount, unfinished = slot.parse(layouts.AddedCredit).amount, core.state.service.unfinished
    if flow in unfinished and int(unfinished[flow]) <= core.wallet.count:
        done = Insertion(slot.type, f"no new credit: purchase {unfinished[flow]} was credited before")
    else:
        _purse.require_room(core, amount)
        offset = layouts.AddedCredit.place("count")[0]
        purchase = layouts.AddedCredit(amount, core.wallet.count + 1)
        slot.card.write(slot.profile["instruction"], offset, purchase.to_file()[offset:-1])
        unfinished[flow] = str(purchase.count)
        core.save()
        slot.copy_to_esam(slot.profile.grants)
        done = Insertion(slot.type, f"credited {yuan(amount)}", amount)
    return done


def _relay_test(slot: Slot) -> Insertion:
    """Table 7.54."""
    service = slot.core.state.service
    service.relay_test = not service.relay_test
    return Insertion(slot.type, "opened the relay" if service.relay_test else "released the relay")


_FLOWS: dict[CardType, Callable[[Slot], Insertion]] = {
    CardType.KEY_LOAD: _change_keys,
    CardType.KEY_RESTORE: _change_keys,
    CardType.FIELD_PARAMETER: _field_parameters,
    CardType.PRESET: _preset,
    CardType.METER_NUMBER: _meter_number,
    CardType.ADD_CREDIT: _add_credit,
    CardType.RELAY_TEST: _relay_test,
}
