"""Physical cards, through PC/SC.

The card is held exclusively, so no other program can select another applet between two of our commands. After any
failure the connection is dropped: that command's outcome is unknown, and the next one connects afresh.
"""

import threading
from typing import Any

from meterseal._errors import CardError
from meterseal._iso7816 import Apdu, as_bytes
from meterseal.card._card import Card

try:
    from smartcard import scard
except ImportError as error:
    raise CardError(
        "PC/SC needs pyscard: install meterseal with the extra [pcsc] (on Linux, swig and libpcsclite-dev first)"
    ) from error

_PROTOCOLS = scard.SCARD_PROTOCOL_T0 | scard.SCARD_PROTOCOL_T1
_NO_SERVICE = "the PC/SC service is not running; plug in a reader, and on Linux start pcscd"
_NO_CARD = "there is no card in the reader; insert one"
_CAUSES = {
    scard.SCARD_E_NO_SERVICE: _NO_SERVICE,
    scard.SCARD_E_SERVICE_STOPPED: _NO_SERVICE,
    scard.SCARD_E_NO_READERS_AVAILABLE: "there is no card reader; plug one in",
    scard.SCARD_E_NO_SMARTCARD: _NO_CARD,
    scard.SCARD_W_REMOVED_CARD: _NO_CARD,
    scard.SCARD_W_RESET_CARD: "another program has reset the card; try again",
    scard.SCARD_W_UNRESPONSIVE_CARD: "the card does not answer; check which way round it is",
    scard.SCARD_E_SHARING_VIOLATION: "another program is using the card; close it",
}


def _failure(code: int) -> CardError:
    return CardError(_CAUSES.get(code, f"the reader failed: {scard.SCardGetErrorMessage(code)}"))


def list_readers() -> dict[str, bytes | None]:
    """Each reader's name, with the ATR of its card if it has one. No card is disturbed."""
    code, context = scard.SCardEstablishContext(scard.SCARD_SCOPE_USER)
    if code != scard.SCARD_S_SUCCESS:
        raise _failure(code)
    try:
        code, names = scard.SCardListReaders(context, [])
        states = []
        if code == scard.SCARD_S_SUCCESS and names:
            code, states = scard.SCardGetStatusChange(context, 0, [(name, scard.SCARD_STATE_UNAWARE) for name in names])
        if code not in (scard.SCARD_S_SUCCESS, scard.SCARD_E_NO_READERS_AVAILABLE):
            raise _failure(code)
        return {str(name): bytes(atr) if state & scard.SCARD_STATE_PRESENT else None for name, state, atr in states}
    finally:
        scard.SCardReleaseContext(context)


class PcscCard(Card):
    def __init__(self, reader: str) -> None:
        self._reader = reader
        self._context: Any = None
        self._handle: Any = None
        self._closed = False
        self._mutex = threading.Lock()
        self._connect()

    def _checked(self, result: Any) -> Any:
        code, *values = result
        if code != scard.SCARD_S_SUCCESS:
            self._disconnect()
            raise _failure(code)
        return values

    def _connect(self) -> None:
        if self._closed:
            raise CardError("the card is closed")
        if self._handle is not None:
            return
        (self._context,) = self._checked(scard.SCardEstablishContext(scard.SCARD_SCOPE_USER))
        (readers,) = self._checked(scard.SCardListReaders(self._context, []))
        try:
            self._reader = self._choose(readers)
        except CardError:
            self._disconnect()
            raise
        connection = scard.SCardConnect(self._context, self._reader, scard.SCARD_SHARE_EXCLUSIVE, _PROTOCOLS)
        self._handle, active = self._checked(connection)
        self._use(active)

    def _choose(self, readers: list[str]) -> str:
        """The reader of exactly this name, or else the only one with a card among those whose name contains it."""
        if self._reader in readers:
            return self._reader
        named = [reader for reader in readers if self._reader.casefold() in reader.casefold()]
        if not named:
            raise CardError(f"no reader is called {self._reader!r}; there is: {', '.join(readers) or 'none'}")
        unaware = [(reader, scard.SCARD_STATE_UNAWARE) for reader in named]
        (states,) = self._checked(scard.SCardGetStatusChange(self._context, 0, unaware))
        loaded = [str(reader) for reader, state, _ in states if state & scard.SCARD_STATE_PRESENT]
        if not loaded:
            raise CardError(f"there is no card in {' or '.join(named)}; insert one")
        if len(loaded) > 1:
            raise CardError(f"several readers hold a card; name one as pcsc:READER: {', '.join(loaded)}")
        return loaded[0]

    def _use(self, active: int) -> None:
        self.protocol = "T=0" if active == scard.SCARD_PROTOCOL_T0 else "T=1"

    def reset(self) -> bytes:
        with self._mutex:
            self._connect()
            again = scard.SCardReconnect(self._handle, scard.SCARD_SHARE_EXCLUSIVE, _PROTOCOLS, scard.SCARD_RESET_CARD)
            self._use(*self._checked(again))
            return bytes(self._checked(scard.SCardStatus(self._handle))[-1])

    def transmit(self, command: Apdu) -> bytes:
        command = as_bytes(command)
        with self._mutex:
            self._connect()
            header = scard.SCARD_PCI_T0 if self.protocol == "T=0" else scard.SCARD_PCI_T1
            (reply,) = self._checked(scard.SCardTransmit(self._handle, header, list(command)))
            if len(reply) < 2:
                self._disconnect()
                raise CardError("the card gave no answer, so the outcome is unknown; put it back and try again")
            return bytes(reply)

    def _disconnect(self) -> None:
        if self._handle is not None:
            # The reset keeps the next program from inheriting an authentication.
            scard.SCardDisconnect(self._handle, scard.SCARD_RESET_CARD)
        if self._context is not None:
            scard.SCardReleaseContext(self._context)
        self._context = self._handle = None

    def close(self) -> None:
        with self._mutex:
            self._closed = True
            self._disconnect()
