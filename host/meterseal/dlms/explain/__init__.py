"""Explains DLMS traffic, for `meterseal.decode` and for monitors of your own."""

from meterseal.dlms.explain._links import Listener
from meterseal.dlms.explain._secrets import stray_secrets

__all__ = ["Listener", "stray_secrets"]
