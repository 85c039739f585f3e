"""Installs an applet on a simulated card that lacks an algorithm."""

import jpype
import pytest

from meterseal._jvm import APPLETS
from meterseal.testing import SimulatedCard


def install_status(applet, lacking):
    """The status word with which the applet gives up."""
    card = type(SimulatedCard()._java)(True)
    card.lack(lacking)
    with pytest.raises(jpype.JException) as caught:
        card.install(applet, *APPLETS[applet])
    return int(caught.value.getReason()) & 0xFFFF
