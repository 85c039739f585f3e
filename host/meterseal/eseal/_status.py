"""The eSeal's status words."""

from meterseal.card._application import ISO_MEANINGS, Meanings

NOT_NEWER = 0x9505
ALREADY_INSTALLED = 0x9510
ONLY_COUNTED = 0x9511

MEANINGS: Meanings = {
    **ISO_MEANINGS,
    0x9501: ("malformed", "the certificate does not have the form of the eSeal's profile"),
    0x9502: ("too-large", "the certificate is larger than 512 bytes"),
    0x9503: ("signature", "the certificate was not signed by this eSeal's authority"),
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
}
