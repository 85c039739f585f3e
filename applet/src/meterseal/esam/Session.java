package meterseal.esam;

import javacard.framework.JCSystem;

/** What the applet knows until it is deselected or reset. All zeros is the state after a reset. */
final class Session {
    /** The length of the challenge that is in force: 0, 4 or 8. */
    static final short CHALLENGE_LENGTH = 0;
    static final short IN_DF = 1;
    /** The identifier of the current EF, plus one so that zero means none. */
    static final short CURRENT_FILE = 2;
    static final short WRITE_BACK_ALLOWED = 3;
    static final short TEMPORARY_KEY_SET = 4;
    static final short ISSUING = 5;
    /** One bit for each role whose next key has been written. */
    static final short STAGED_KEYS = 6;
    static final short STAGED_VERSION = 7;
    /** The identifier of the file whose first part is in its spare bank. */
    static final short STAGED_FILE = 8;
    /** On a key card: the P2 of the last 80 1A, which also named a meter. */
    static final short PREPARED = 9;
    private static final short VALUES = 10;

    final byte[] challenge = JCSystem.makeTransientByteArray(LineProtection.HALF, JCSystem.CLEAR_ON_DESELECT);
    private final short[] values = JCSystem.makeTransientShortArray(VALUES, JCSystem.CLEAR_ON_DESELECT);

    short get(short name) {
        return values[name];
    }

    boolean is(short name) {
        return values[name] != 0;
    }

    void set(short name, short value) {
        values[name] = value;
    }

    void set(short name) {
        values[name] = 1;
    }

    void unset(short name) {
        values[name] = 0;
    }

    void dropStaged() {
        unset(STAGED_KEYS);
        unset(STAGED_FILE);
    }

    void clear() {
        for (short name = 0; name < VALUES; name++) {
            unset(name);
        }
    }
}
