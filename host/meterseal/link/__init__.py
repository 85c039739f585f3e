"""Byte lines between a master and a meter. They know no protocol, so all protocols share them."""

from meterseal._serving import Server
from meterseal.link._lines import Link, LocalLink, Peer, Session, open_link
from meterseal.link._server import serve

__all__ = ["Link", "LocalLink", "Peer", "Server", "Session", "open_link", "serve"]
