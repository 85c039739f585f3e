"""Flashing and removing. Each starts from what the card says it holds, so an interrupted run can be run again."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from meterseal._errors import CardError, InputError, Refused
from meterseal.card import Card
from meterseal.globalplatform._applets import APPLETS, Applet
from meterseal.globalplatform._keys import CardKeys
from meterseal.globalplatform._manager import CardManager, select
from meterseal.globalplatform._registry import Entry

Which = Literal["eseal", "esam", "both"]
Confirm = Callable[[str], None]
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Flashed:
    """An applet that was installed and passed its self-test. `size` and `sha256` are those of its load file."""

    applet: str
    aid: bytes
    size: int
    sha256: bytes
    default: bool
    tested: tuple[str, ...]


def list_contents(card: Card, keys: CardKeys) -> list[Entry]:
    """The card manager, the applets and the packages on a card."""
    card.reset()
    return CardManager(card, keys).contents()


def remove(card: Card, keys: CardKeys, applet: Which = "both", *, confirm: Confirm | None = None) -> list[str]:
    """Delete applets and their packages, and return the names of those that were there.

    Before any data is destroyed `confirm` gets a warning, and raises to stop. Without it, that is `Refused`.
    """
    return _clear(card, keys, _chosen(applet), confirm)[1]


def flash(
    card: Card,
    keys: CardKeys,
    applet: Which = "both",
    *,
    confirm: Confirm | None = None,
    progress: Progress = lambda name, sent, total: None,
) -> list[Flashed]:
    """Replace applets with blank ones, and test those. `confirm` is as for `remove`.

    The first one becomes the default applet, unless another applet is that already.
    """
    codes = {each: each.code() for each in _chosen(applet)}
    manager, _ = _clear(card, keys, list(codes), confirm)
    taken = any(entry.default for entry in manager.contents() if entry.kind == "applet")
    default = None if taken else next(iter(codes))
    for each, code in codes.items():
        manager.load(f"the {each.title}", each.package, code, partial(progress, each.name))
        manager.install(f"the {each.title}", each.package, each.aid, each is default)
    card.reset()
    return [
        Flashed(each.name, each.aid, len(code), hashlib.sha256(code).digest(), each is default, _test(card, each))
        for each, code in codes.items()
    ]


def _chosen(which: Which) -> list[Applet]:
    if chosen := [applet for applet in APPLETS if which in (applet.name, "both")]:
        return chosen
    raise InputError(f"an applet is 'eseal', 'esam' or 'both', not {which!r}")


def _clear(card: Card, keys: CardKeys, applets: list[Applet], confirm: Confirm | None) -> tuple[CardManager, list[str]]:
    card.reset()
    # Asked first, because selecting an applet would end the secure channel.
    blank = [applet for applet in applets if select(card, applet.aid) and applet.is_blank(card)]
    manager = CardManager(card, keys)
    present = {entry.aid for entry in manager.contents()}
    if at_risk := [f"the {applet.title}" for applet in applets if applet.aid in present and applet not in blank]:
        warning = f"This destroys the keys and all other data of {' and '.join(at_risk)} on this card, for good."
        if confirm is None:
            raise Refused(f"{warning} Pass `confirm` to go on", "holds-data")
        confirm(warning)
    for applet in applets:
        for aid, what in ((applet.aid, f"the {applet.title}"), (applet.package, f"the {applet.title}'s package")):
            if aid in present:
                manager.delete(what, aid)
    return manager, [applet.name for applet in applets if present & {applet.aid, applet.package}]


def _test(card: Card, applet: Applet) -> tuple[str, ...]:
    if not select(card, applet.aid):
        raise CardError(f"the {applet.title} was installed but cannot be selected; it needs Java Card 3.0.4 or later")
    results = applet.self_test(card)
    if failed := [name for name, passed in results.items() if not passed]:
        message = f"the {applet.title} failed its self-test of {' and '.join(failed)}; do not use this card"
        raise Refused(message, "self-test")
    return tuple(results)
