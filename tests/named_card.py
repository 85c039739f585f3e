"""`pytest --card NAME`: one card, flashed again each time a test asks for a blank one."""

from contextlib import contextmanager

import pytest

from meterseal import Card, MetersealError, open_card
from meterseal.cli._flash import choose_keys
from meterseal.globalplatform import flash, remove


def _keep_data(warning):
    raise MetersealError("the card holds data, which the tests would destroy; run `meterseal card remove` first")


def _agree(warning):
    pass


class NamedCard:
    def __init__(self, name, default_key, session):
        self._session = session
        with self._stopping_the_run():
            self._keys = choose_keys(name, None, default_key)
            self.card = open_card(name, create=True)
            remove(self.card, self._keys, confirm=_keep_data)
        self.latest = None

    @contextmanager
    def _stopping_the_run(self):
        """If only the test failed, each later one would try the same key again, and lock the card."""
        if self._session.shouldstop:
            pytest.fail("the run has been stopped", pytrace=False)
        try:
            yield
        except MetersealError as error:
            self._session.shouldstop = f"--card: {error}"
            raise

    def blank(self, applet):
        """With this applet alone, so that it is the default."""
        self.latest = None
        with self._stopping_the_run():
            remove(self.card, self._keys, confirm=_agree)
            flash(self.card, self._keys, applet)
            self.card.reset()
        self.latest = _Loan(self)
        return self.latest

    def close(self):
        """Leaves no data behind to stop the next run. After a failure the card is left alone."""
        with self.card:
            if self.latest is not None:
                remove(self.card, self._keys, confirm=_agree)


class _Loan(Card):
    """The card, until it is flashed again."""

    def __init__(self, lender):
        self._lender = lender
        self.protocol = lender.card.protocol

    def _card(self):
        if self._lender.latest is not self:
            pytest.skip("needs a second card at once")
        return self._lender.card

    def reset(self):
        return self._card().reset()

    def transmit(self, command):
        return self._card().transmit(command)

    def __getattr__(self, name):
        if name in ("_state", "_java"):
            pytest.skip("needs the simulator's internals")
        raise AttributeError(name)
