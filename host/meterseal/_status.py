"""The status words of both applets."""

from collections.abc import Mapping

OK = 0x9000
MORE_DATA, WRONG_LE = 0x61, 0x6C
NOT_ISSUED = 0x9416
NOT_NEWER, ALREADY_INSTALLED, ONLY_COUNTED = 0x9505, 0x9510, 0x9511

Meanings = Mapping[int, tuple[str, str]]
"""For each status word, its `Refused.reason` and its explanation."""

MEANINGS: Meanings = {
    OK: ("done", "the command succeeded"),
    0x6300: ("authentication", "the authentication failed: the other side has a different key"),
    0x6700: ("length", "the command has the wrong length"),
    0x6981: ("file-type", "the command does not suit this type of file"),
    0x6982: ("access", "the chip's access rules do not allow this"),
    0x6983: ("blocked", "the chip has had too many wrong MACs, and takes no more; replace it"),
    0x6985: ("conditions", "a step that must come first is missing"),
    0x6988: ("mac", "the MAC or the key block is wrong: it was changed, replayed, or made with another key"),
    0x6A80: ("data", "the command's data is not valid"),
    0x6A82: ("file", "there is no such file or applet"),
    0x6A83: ("record", "there is no such record"),
    0x6A84: ("full", "there is no room left"),
    0x6A86: ("p1-p2", "P1 or P2 is not valid"),
    0x6A88: ("key", "the chip has no such key"),
    0x6B00: ("offset", "the offset lies outside the file"),
    0x6D00: ("instruction", "the selected applet does not know this instruction"),
    0x6E00: ("class", "the selected applet does not know this class"),
    0x6F00: ("fault", "the applet failed"),
    # The ESAM and its cards.
    0x9401: ("funds", "the balance is too low"),
    0x9410: ("count-repeated", "this purchase has already been credited"),
    0x9411: ("count-wrong", "the purchase count is not the next one"),
    0x9412: ("overflow", "the wallet cannot hold that much"),
    0x9413: ("used-up", "the card has no uses left; issue a new one"),
    0x9414: ("key-version", "the key version is not newer than the one in the ESAM"),
    0x9415: ("key-set", "the key blocks are incomplete, mixed, or not the ones named"),
    NOT_ISSUED: ("not-issued", "the chip is blank; issue it with `meterseal card issue`"),
    0x9417: ("already-issued", "the chip is already issued and locked; take a blank one"),
    # The eSeal.
    0x9501: ("malformed", "the certificate does not have the form of the eSeal's profile"),
    0x9502: ("too-large", "the certificate is larger than 512 bytes"),
    0x9503: ("signature", "the certificate was not signed by this eSeal's authority, or not by its present signer"),
    0x9504: ("meter-type", "the certificate is for another meter type"),
    NOT_NEWER: ("not-newer", "the release is not newer than the installed one"),
    0x9506: ("repeat-differs", "the repeated certificate differs from the transferred one"),
    0x9507: ("identifier", "the firmware identifier is not the certified one"),
    0x9508: ("digest", "the image is not the one that was certified"),
    0x9509: ("bad-time", "the meter's time is not valid; set its clock and try again"),
    0x950A: ("not-yet-valid", "the certificate is not valid yet; check the meter's clock and try again"),
    0x950B: ("expired", "the certificate has expired; check the meter's clock, or certify the image again"),
    0x950C: ("not-personalised", "the eSeal has no keys yet; run `meterseal eseal personalize`"),
    0x950D: ("locked", "the eSeal is already personalised"),
    0x950E: ("bad-key", "the key is not a valid P-256 key, or not this card's"),
    0x950F: ("nothing-installed", "the eSeal holds no firmware certificate yet"),
    ALREADY_INSTALLED: ("already-installed", "this firmware is already installed"),
    ONLY_COUNTED: ("only-counted", "the log takes no more records until the next reset, and only counts them"),
    0x9512: ("revoked", "the signer has been replaced by a newer one; have the image certified again"),
    0x9513: ("no-signer", "the root did not certify this key for signing firmware"),
}


class StatusWord(int):
    """SW1 SW2. It is an `int` in every way, but prints in hex with its meaning."""

    def _explained(self) -> tuple[str, str]:
        first, count = self >> 8, self & 0xFF or 256
        if first == MORE_DATA:
            return f"{count} bytes ready", f"{count} bytes wait for GET RESPONSE"
        if first == WRONG_LE:
            return "wrong Le", f"send the command again with Le {count}"
        return MEANINGS.get(self, ("unknown", "no meterseal applet uses this status word"))

    @property
    def reason(self) -> str:
        """The stable word that `Refused` has for it."""
        return self._explained()[0]

    @property
    def meaning(self) -> str:
        return self._explained()[1]

    def __repr__(self) -> str:
        return f"0x{self:04X} ({self.meaning})"
