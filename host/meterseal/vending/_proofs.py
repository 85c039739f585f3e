"""Asks a meter for a proof, and checks it."""

import hmac
import os
from dataclasses import replace

from meterseal._commands import EsamCommand
from meterseal._errors import InputError, LinkError, Refused
from meterseal.dlt645 import Client
from meterseal.dlt645 import security as wire
from meterseal.esam import MeterKeys, remote
from meterseal.keys import Role

_RECEIPT = b"RECEIPT!"
_HEADER = EsamCommand.ATTEST.header(0, 0, 44)


class NoProof(Exception):
    pass


def ask(client: Client, keys: MeterKeys, subject: int, *, may_fall: bool) -> tuple[wire.Proof, MeterKeys]:
    """Returns the proof, and the keys that it shows. A master key that has been replaced proves nothing."""
    nonce = os.urandom(8)
    try:
        reply = client.security(wire.PROVE, wire.Prove(nonce, subject).build())
        proof = wire.Proof.parse(reply)
    except (Refused, LinkError, InputError) as error:
        raise NoProof(f"the meter gave no proof ({error})") from error
    versions = {role: proof.key_versions[role.number] for role in (*remote.KEY_IDS, Role.WALLET)}
    shown = replace(keys, versions={**keys.versions, **versions})
    mac = shown.key(Role.MASTER).diversify(_RECEIPT).mac(nonce, _HEADER, reply[: -wire.MAC_SIZE])
    if not hmac.compare_digest(mac, proof.mac) or (proof.subject, proof.meter_number) != (subject, keys.meter_number):
        raise NoProof("the proof was changed on its way, or is another meter's")
    is_older = versions[Role.MASTER] < keys.version(Role.MASTER) and not (may_fall and not versions[Role.MASTER])
    if is_older or versions[Role.WALLET] != keys.version(Role.WALLET):
        raise NoProof(f"the meter has keys of version {versions[Role.WALLET]}; see `meterseal account set-keys`")
    return proof, keys if all(keys.version(role) == version for role, version in versions.items()) else shown
