package meterseal.eseal;

import javacard.framework.Util;

/**
 * Which firmware may boot: the installed one, and until that is confirmed, the last that was.
 *
 * <p>Three banks hold those two and the next. A new certificate is copied into the free bank, where a power cut does
 * no harm, and then one byte makes it the installed one. A bank is named by its offset.
 */
final class Firmware {
    static final short NONE = -1;

    // A bank. Its start is a description that has the same form in the audit log.
    static final short SERIAL = 0;
    static final short IDENTIFIER = SERIAL + Certificate.SERIAL_LENGTH;
    static final short RELEASE = IDENTIFIER + Certificate.WORD;
    static final short AUTHORITY = RELEASE + Certificate.WORD;
    static final short METER_TYPE = AUTHORITY + Certificate.LONGEST_NAME;
    static final short DESCRIPTION = METER_TYPE + Certificate.LONGEST_NAME;
    /** The length of identifier and release together. */
    static final short IDENTITY = 2 * Certificate.WORD;
    static final short DIGEST = DESCRIPTION;
    /** Two bytes of length, and the certificate. */
    static final short CERTIFICATE = DIGEST + Keys.DIGEST;
    private static final short BANK = CERTIFICATE + 2 + Staging.CAPACITY;
    private static final byte BANKS = 3;

    // The state: two bank numbers counted from one, and two flags.
    private static final short INSTALLED = 0;
    private static final short CONFIRMED = 1;
    private static final short FELL_BACK = 2;
    private static final short RESTARTED = 3;

    final byte[] banks = new byte[BANKS * BANK];
    private final byte[] state = new byte[4];

    Firmware(Object[] slots) {
        slots[Slot.FIRMWARE_STATE] = state;
        slots[Slot.FIRMWARE_BANKS] = banks;
    }

    private static short bank(byte number) {
        return number == 0 ? NONE : (short) ((short) (number - 1) * BANK);
    }

    short installed() {
        return bank(state[INSTALLED]);
    }

    short confirmed() {
        return bank(state[CONFIRMED]);
    }

    boolean fellBack() {
        return state[FELL_BACK] != 0;
    }

    /** Whether the next certificate's release must be above the installed one. */
    boolean limitsRelease() {
        return state[INSTALLED] != 0 && state[RESTARTED] == 0;
    }

    private byte freeNumber() {
        byte number = 1;
        while (number == state[INSTALLED] || number == state[CONFIRMED]) {
            number++;
        }
        return number;
    }

    /** Whether a bank holds the firmware with this identifier and this digest. */
    boolean holds(short bank, byte[] identifier, short identifierOffset, byte[] digest, short digestOffset) {
        return bank != NONE
                && Bytes.equal(banks, (short) (bank + IDENTIFIER), identifier, identifierOffset, Certificate.WORD)
                && Bytes.equal(banks, (short) (bank + DIGEST), digest, digestOffset, Keys.DIGEST);
    }

    /** Writes the description of a parsed certificate. */
    static void describe(Certificate certificate, byte[] to, short offset) {
        byte[] der = certificate.bytes;
        Util.arrayFillNonAtomic(to, offset, DESCRIPTION, (byte) 0);
        Util.arrayCopyNonAtomic(der, certificate.at(Certificate.SERIAL), to, offset, Certificate.SERIAL_LENGTH);
        Util.arrayCopyNonAtomic(der, certificate.field(Certificate.IDENTIFIER), to, (short) (offset + IDENTIFIER),
                IDENTITY);
        short name = certificate.at(Certificate.ISSUER);
        Util.arrayCopyNonAtomic(der, (short) (name + 1), to, (short) (offset + AUTHORITY), der[name]);
        name = certificate.at(Certificate.SUBJECT);
        Util.arrayCopyNonAtomic(der, (short) (name + 1), to, (short) (offset + METER_TYPE), der[name]);
    }

    /** Writes a bank's identifier and release, or zeros for none. */
    short copyIdentity(short bank, byte[] to, short offset) {
        return bank == NONE ? Util.arrayFillNonAtomic(to, offset, IDENTITY, (byte) 0)
                : Util.arrayCopyNonAtomic(banks, (short) (bank + IDENTIFIER), to, offset, IDENTITY);
    }

    /** Fills the free bank. */
    void prepare(Certificate certificate, short length, byte[] digest, byte[] work) {
        describe(certificate, work, (short) 0);
        Util.arrayCopyNonAtomic(digest, (short) 0, work, DIGEST, Keys.DIGEST);
        short end = Util.setShort(work, CERTIFICATE, length);
        end = Util.arrayCopyNonAtomic(work, (short) 0, banks, bank(freeNumber()), end);
        Util.arrayCopyNonAtomic(certificate.bytes, (short) 0, banks, end, length);
    }

    // The caller of these four holds a transaction, which also commits the audit record.

    void install() {
        state[INSTALLED] = freeNumber();
        state[FELL_BACK] = 0;
        state[RESTARTED] = 0;
    }

    /** A new signer's releases are not compared with those of the one before. What is installed still boots. */
    void restartReleases() {
        state[RESTARTED] = 1;
    }

    void confirm() {
        state[CONFIRMED] = state[INSTALLED];
        state[FELL_BACK] = 0;
    }

    void noteFallback() {
        state[FELL_BACK] = 1;
    }
}
