"""A rollout's meter list: each meter with the line on which it is reached."""

import re
from contextlib import suppress

from meterseal import _files, _typed
from meterseal._errors import InputError
from meterseal._line_names import parse_name
from meterseal._meter_lists import ListReader
from meterseal.fleet._model import Target

_SPELLINGS = {
    "line": "line endpoint connection 通道 회선",
    "host": "host hostname ip ipaddress ip地址 主机 ip주소",
    "port": "port tcpport 端口 端口号 포트",
    "gateway": "gateway gatewayid concentrator dcu dcuid 网关 集中器 게이트웨이 집중기",
    "address": "hdlcaddress physicaladdress physical 物理地址 물리주소",
}


def read_meter_list(path: _files.StrPath, encoding: str | None = None) -> list[Target]:
    """Read every meter, or none: the first bad row is refused by its number."""
    reader = ListReader(_target, _SPELLINGS, ("line", "host"), ", and a 'line' column or 'host' and 'port'")
    return reader.read(path, encoding)


def _whole(text: str, what: str, largest: int) -> int:
    with suppress(InputError):
        if 0 < (value := _typed.decimal(re.sub(r"\.0{1,2}$", "", text), 0, what)) <= largest:
            return value
    raise InputError(f"the {what} {text!r} is no whole number from 1 to {largest:,}")


def _target(number: str, cells: dict[str, str]) -> Target:
    line, host = cells.get("line", ""), cells.get("host", "")
    if not line and not host:
        raise InputError("it has no line or host")
    if not line:
        port = _whole(cells["port"], "port", 0xFFFF) if cells.get("port") else 4059
        has_port = host.count(":") == 1 and not cells.get("port")
        line = host if has_port else f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    kind, _, rest = line.partition(":")
    line = f"{kind.lower()}:{rest}" if kind.lower() in ("tcp", "serial") else f"tcp:{line}"
    parse_name(line, "9600,8N1")
    gateway = cells.get("gateway") or line
    if not (line + gateway).isprintable() or len(line) > 300 or len(gateway) > 300:
        raise InputError("its line or gateway has control characters, or more than 300 characters")
    address = _whole(cells["address"], "HDLC address", 0x3FFF) if cells.get("address") else 0x7F
    return Target(number, line, gateway, address)
