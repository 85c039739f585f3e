"""Byte lines between a master and a meter. They know no protocol, so all protocols share them."""

from meterseal._link._lines import Link, LocalLink, Session, open_link
from meterseal._link._server import Server, serve

__all__ = ["Link", "LocalLink", "Server", "Session", "open_link", "serve"]
