"""The manual once offered `LocalLink` under this name, so it stays. New code imports from `meterseal.link`."""

from meterseal.link import Link, LocalLink, Server, Session, open_link, serve

__all__ = ["Link", "LocalLink", "Server", "Session", "open_link", "serve"]
