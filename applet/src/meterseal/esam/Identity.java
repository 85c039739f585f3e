package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.Util;

/** What this chip is: its life cycle, profile, cipher, directory and serial. */
final class Identity {
    /** Profile, suite, directory (2) and serial (8), as BEGIN ISSUE brings them. */
    static final short LENGTH = 12;

    private static final short VERSION = 0x0101;
    // The life-cycle values of ISO/IEC 7816-4, but for a blank chip, whose memory is zero.
    private static final byte INITIALISATION = 3;
    private static final byte OPERATIONAL = 5;

    // A card's profile is its command code in table 7.1.
    private static final byte PROFILE_ESAM = 0;
    private static final byte PROFILE_KEY_LOAD = 2;
    private static final byte PROFILE_KEY_RESTORE = 3;
    private static final byte LAST_PROFILE = 9;
    private static final byte SUITE_AES = 1;
    private static final byte SUITE_SM4 = 2;

    private static final short PROFILE = 0;
    private static final short SUITE = 1;
    private static final short DIRECTORY = 2;
    private static final short SERIAL = 4;
    private static final short LIFE_CYCLE = LENGTH;

    private static final short GET_STATUS = 0;
    private static final short GET_SERIAL = 1;
    private static final short GET_GUARD = 2;

    private final byte[] state = new byte[LENGTH + 1];

    Identity(Object[] slots) {
        slots[Slot.IDENTITY] = state;
    }

    boolean isIssued() {
        return state[LIFE_CYCLE] == OPERATIONAL;
    }

    byte profile() {
        return state[PROFILE];
    }

    boolean isEsam() {
        return profile() == PROFILE_ESAM;
    }

    boolean isKeyCard() {
        return profile() == PROFILE_KEY_LOAD || profile() == PROFILE_KEY_RESTORE;
    }

    boolean usesSm4() {
        return state[SUITE] == SUITE_SM4;
    }

    /** The directory that holds the files and the keys: the MF on an ESAM, DF01 on a card. */
    short directory() {
        return Util.getShort(state, DIRECTORY);
    }

    void begin(byte[] data, short offset) {
        byte profile = data[(short) (offset + PROFILE)];
        byte suite = data[(short) (offset + SUITE)];
        short directory = Util.getShort(data, (short) (offset + DIRECTORY));
        Sw.require(profile >= PROFILE_ESAM && profile <= LAST_PROFILE, Sw.DATA);
        Sw.require(suite == SUITE_AES || suite == SUITE_SM4, Sw.DATA);
        Sw.require(directory == Files.MF || directory == Files.DF, Sw.DATA);
        // A serial that looked like a meter factor would give this card that meter's keys.
        Sw.require(!LineProtection.isMeterFactor(data, (short) (offset + SERIAL)), Sw.DATA);
        state[LIFE_CYCLE] = INITIALISATION;
        Util.arrayCopy(data, offset, state, (short) 0, LENGTH);
    }

    void lock() {
        state[LIFE_CYCLE] = OPERATIONAL;
    }

    /** GET DATA: the status; the guard's state; or the serial, for a card that cannot put it into its ATR. */
    void getData(APDU apdu, KeyFile keys, Guard guard) {
        byte[] buffer = apdu.getBuffer();
        if (Util.getShort(buffer, ISO7816.OFFSET_P1) == GET_GUARD) {
            Io.send(apdu, guard.copy(buffer));
            return;
        }
        if (Util.getShort(buffer, ISO7816.OFFSET_P1) == GET_SERIAL) {
            Sw.require(isIssued(), Sw.NOT_ISSUED);
            Io.send(apdu, Util.arrayCopyNonAtomic(state, SERIAL, buffer, (short) 0, LineProtection.HALF));
            return;
        }
        Io.requireP1P2(buffer, GET_STATUS);
        short end = Util.setShort(buffer, (short) 0, VERSION);
        end = Util.arrayCopyNonAtomic(state, (short) 0, buffer, end, (short) state.length);
        Io.send(apdu, keys.copyVersions(buffer, end));
    }
}
