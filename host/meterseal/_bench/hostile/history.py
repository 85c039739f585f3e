"""What has happened before a trial. It leaves the shim a lost card, a neighbour, and recordings."""

from meterseal._bench.hostile import bus_flows, card_flows
from meterseal._bench.hostile.books import Order
from meterseal._bench.hostile.flow import Flow
from meterseal._bench.hostile.household import Household
from meterseal._bench.hostile.promise import breaches, stored
from meterseal._bench.hostile.world import CUSTOMERS, World
from meterseal._errors import MetersealError
from meterseal.esam import CardIssuer, MeterKeys, issue_esam
from meterseal.keys import Role

_EARLIER: tuple[type[Flow], ...] = (
    card_flows.FieldCard,
    card_flows.Void,
    bus_flows.RemoteSale,
    bus_flows.Trip,
    bus_flows.SecondClassWrite,
    bus_flows.ControlKeyChange,
    card_flows.Insertion,
    bus_flows.PriceWrite,
)


def commission(world: World) -> None:
    """Both meters get production keys, an account and a card. The neighbour's goes into service."""
    neighbour = Household(world, "neighbour")
    for home in (Household(world, "owner"), neighbour):
        keys = MeterKeys(home.number, world.suite, world.service, for_field=world.for_field)
        issue_esam(world.blank(home.who, "ESAM"), keys)
        issuer = CardIssuer(world.service, world.suite, for_field=world.for_field)
        issuer.key_load(world.blank(home.who, "tool card"), 1, 1)
        home.insert(home.line("slot", "tool card"))
        customer = CUSTOMERS[home.who]
        world.office.open_account(home.number, customer, suite=world.suite, key_version=1, for_field=world.for_field)
        home.update_key(Role.REMOTE_AUTH, 1)
        home.issue_card()
        home.books.orders["factory"] = Order(stored(home))
    _open_account(neighbour)
    neighbour.station().control("allow-close")
    neighbour.sell_remotely(neighbour.new_sale())
    neighbour.sell(neighbour.new_sale(*card_flows.EVERYTHING))
    neighbour.insert()
    _require_sound(neighbour)


def put_in_service(world: World) -> None:
    """The owner loses his opening card. His next card has dearer settings, and the office then raises a price again."""
    _open_account(owner := Household(world, "owner"))
    world.office.deliver(owner.line("bus").client(), owner.number)  # so the office hears of the opening
    owner.issue_card()
    owner.insert()
    for kind in _EARLIER:
        flow = kind(world)
        flow.run(flow.new_line())
        flow.finish()
        _require_sound(owner)


def _open_account(home: Household) -> None:
    home.sell(home.new_sale(*card_flows.EVERYTHING))
    home.insert()
    _require_sound(home)


def _require_sound(home: Household) -> None:
    if found := list(breaches(home)):
        raise MetersealError(f"the promise is broken before any attack: {'; '.join(found)}")
