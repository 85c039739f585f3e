"""meterseal keys ..."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import typer

from meterseal._errors import InputError
from meterseal.cli._console import TEST_KEYS, report
from meterseal.cli._group import Group
from meterseal.cli._home import ask_new_passphrase, ask_passphrase, home_folder, open_home, open_root, require
from meterseal.cli._options import Home, Json, MeterType, Root
from meterseal.cli._results import token_limits

app = Group("Look at the key store, protect it, and hand keys to other parties.")

MeterTypes = Annotated[list[str] | None, typer.Option("--meter-type", metavar="NAME", help="May be repeated.")]


@dataclass
class Target:
    out: Annotated[Path, typer.Option(metavar="DIR", help="The other home. One that exists gains what it lacks.")]
    protect: Annotated[
        bool | None,
        typer.Option(
            "--passphrase/--no-passphrase",
            help="Protect it with METERSEAL_NEW_PASSPHRASE. By default, if this home has one.",
        ),
    ] = None
    home: Home = None
    json: Json = False

    def passphrase(self) -> Callable[[], str] | None:
        from meterseal._home import KEYS_NAME
        from meterseal.keys import back_end

        like = self.out if (self.out / KEYS_NAME).exists() else home_folder(self.home)
        wanted = back_end(like).name == "passphrase" if self.protect is None else self.protect
        return ask_new_passphrase if wanted else None

    def report(self, *lines: str) -> None:
        from meterseal.keys import back_end

        made = back_end(self.out)
        bare = [f"the keys in {self.out} have no passphrase"] * (made.name == "plain")
        report(self.json, {"home": str(self.out), "role": made.party, "back_end": made.name}, *lines, *bare)


@app.command()
def show(home: Home = None, json: Json = False) -> None:
    """Open the key store, and say where its keys are and what it can do."""
    import hashlib

    from meterseal._home import AUTHORITY_NAME
    from meterseal._x509 import p256_key, point
    from meterseal.keys import Suite, back_end

    folder = home_folder(home)
    form = back_end(folder)
    with open_home(home) as opened:
        keys, has_certificate = opened.keys, (folder / AUTHORITY_NAME).exists()
        key = p256_key(opened.certificate) if has_certificate else keys.signing_key("root").public_key()
        fingerprint = hashlib.sha256(point(key)).digest()
    result = {
        "home": str(folder),
        "back_end": form.name,
        "role": keys.party,
        "has_root": opened.has_root,
        "signer": opened.signer,
        "lane": keys.counter_lane,
        "lab": keys.lab,
        "production_suites": keys.suites,
        "test_key_suites": tuple(Suite),
        "authority_fingerprint": fingerprint,
    }
    place = "a file under a passphrase" if form.name == "passphrase" else "a file with no passphrase"
    suites = ", ".join(keys.suites) or "none"
    if form.module:
        result |= {"module": form.module, "token": form.token, "derives_inside": keys.derives_inside}
        place = f"the token {form.token!r} of {form.module}"
        suites += " (no sm4: PKCS#11 has no standard SM4 mechanism)" * bool(keys.suites)
    report(
        json,
        result,
        f"role: {keys.party}"
        + ", with the root" * opened.has_root
        + f", with signer {opened.signer}" * bool(opened.signer)
        + f", in lane {keys.counter_lane}" * (keys.party == "head-end"),
        f"back end: {place}",
        *token_limits(keys, bool(form.module)),
        f"lab: yes, so its keys may go into ESAMs with {TEST_KEYS}" if keys.lab else "lab: no",
        f"production keys: {suites}",
        f"{TEST_KEYS} (version 0): {', '.join(Suite)}",
        f"authority's fingerprint: {fingerprint.hex().upper()}",
    )


@app.command()
def passphrase(
    home: Home = None,
    remove: Annotated[bool, typer.Option("--remove", help="Keep the keys in the clear from now on.")] = False,
    json: Json = False,
) -> None:
    """Set, change or remove the passphrase. The keys stay the same.

    The old one comes from METERSEAL_PASSPHRASE and the new one from METERSEAL_NEW_PASSPHRASE, or they are asked for.
    """
    from meterseal.keys import change_passphrase

    folder = home_folder(home)
    change_passphrase(folder, old=ask_passphrase, new=None if remove else ask_new_passphrase)
    done = "has no passphrase now" if remove else "has its new passphrase; earlier backups open as they did before"
    report(json, {"home": str(folder), "protected": not remove}, f"the key store in {folder} {done}")


@app.command()
def export(
    role: Annotated[Literal["head-end", "factory"], typer.Option(help="Whose home to make.")],
    target: Target,
    meter_types: MeterTypes = None,
    meters: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A CSV or xlsx list: give a head-end only these meters' keys."),
    ] = None,
    numbers: Annotated[
        list[str] | None, typer.Option("--meter-number", metavar="DIGITS", help="The same, one by one.")
    ] = None,
    root: Root = None,
    lane: Annotated[int | None, typer.Option(metavar="N", help="A head-end's lane, after a restore.")] = None,
) -> None:
    """Make a home for a worker or a factory, with only the keys that it needs.

    A factory gets its meter types from the authority, and its transport keys from the utility, in either order.
    """
    if (meter_types or root) if role == "head-end" else (meters or numbers):
        raise InputError("--meter-type and --root go with --role factory, and meters with --role head-end")
    listed = list(numbers or ())
    if meters:
        from meterseal._meter_lists import read_meter_numbers

        listed += read_meter_numbers(meters)
    with open_home(target.home) as home:
        if role == "head-end":
            home.export_head_end(target.out, meters=listed or None, lane=lane, passphrase=target.passphrase())
            given = [f"the DLMS keys of {f'{len(set(listed)):,} meters' if listed else 'all meters'}"]
        else:
            home.export_factory(
                target.out, meter_types=meter_types or (), root=open_root(root), passphrase=target.passphrase()
            )
            given = [f"the meter type {name}" for name in meter_types or ()] + ["the transport keys"] * bool(
                home.keys.suites
            )
    target.report(f"{target.out} is a {role}'s home, and was given {' and '.join(given)}")


@app.command()
def split(target: Target, meter_types: MeterTypes = None) -> None:
    """Move the authority out of an all-in-one home, which becomes the utility's. This cannot be undone.

    A home of the first release must name every meter type that it has personalised eSeals for.
    """
    from meterseal.keys import back_end

    with open_home(target.home) as home:
        in_token = back_end(home.folder).token
        if in_token and target.protect:
            raise InputError("a token has a PIN, and takes no passphrase")
        home.split(target.out, meter_types=meter_types or (), passphrase=target.passphrase())
    target.report(
        f"{target.out} is now the authority's home, and {home.folder} the utility's; back up both",
        "export again to each worker's home that exists, or it cannot reach the meters that are sealed from now on",
        f"the root is still in the token {in_token!r}, so whoever has its PIN can use it"
        if in_token
        else "earlier copies and backups of the home still hold the root, which cannot be revoked: destroy them",
    )


@app.command()
def new_signer(
    root: Root = None,
    generation: Annotated[int | None, typer.Option(metavar="N", help="By default, one above the present.")] = None,
    home: Home = None,
    json: Json = False,
) -> None:
    """Have the root certify a new key for signing firmware. Each eSeal revokes the old one at its next update."""
    require(home, "certify")
    with open_home(home) as opened:
        made = opened.new_signer(open_root(root), generation=generation)
    report(json, {"signer": made}, f"signer {made} certifies from now on; back up the home, and roll out a new release")


@app.command()
def move_root(target: Target) -> None:
    """Move the root out of the authority's home, into a folder that can go offline."""
    with open_home(target.home) as home:
        home.move_root(target.out, passphrase=target.passphrase())
    target.report(f"the root is now in {target.out} alone; keep copies of that folder offline")


@app.command()
def new_type(meter_type: MeterType, home: Home = None) -> None:
    """Make the key of a new meter type, for an authority that was split from a home of the first release."""
    with open_home(home) as opened:
        opened.new_meter_type(meter_type)
    print("the home has a key for this meter type; back it up")
