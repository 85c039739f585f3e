"""Puts the applets on a Java Card, and takes them off, over GlobalPlatform's SCP02 or SCP03."""

from meterseal.globalplatform._flash import Flashed, flash, list_contents, remove
from meterseal.globalplatform._keys import CardKeys
from meterseal.globalplatform._registry import Entry

__all__ = ["CardKeys", "Entry", "Flashed", "flash", "list_contents", "remove"]
