package meterseal.esam;

import javacard.framework.Util;
import javacard.security.AESKey;
import javacard.security.KeyBuilder;

/**
 * The keys, by role. No command reads one.
 *
 * <p>Each role has two key objects: the one in force, and the next. An ESAM stages a new key in the next one and then
 * switches a byte, so any number of keys change together or not at all. A key card keeps there what it hands out.
 * The ESAM's master and remote authentication keys have a third object, which keeps their value at issue.
 */
final class KeyFile {
    static final byte MASTER = 0;
    static final byte CARD_AUTH = 1;
    static final byte WRITE_BACK = 2;
    static final byte REMOTE_AUTH = 3;
    static final byte WALLET = 4;
    static final byte FILE_WRITE = 5;
    static final byte FILE_READ = 6;
    static final byte PARAMETER = 7;
    static final byte CONTROL = 8;
    static final byte VENDING = 9;
    static final byte ROLES = 10;
    static final short OBJECTS = 2 * ROLES + 2;
    /** The version of the public test keys, and of the transport key. */
    static final byte TEST_VERSION = 0;

    /** Usage and id, by which a key block names each role that can be changed. */
    private static final byte[] NAMES = {0, 0, 2, 1, 2, 2, 2, 3, 1, 3, 1, 5, 1, 6, 1, 9, 1, 10};
    private static final byte ABSENT = 0;
    private static final byte FIRST = 1;
    private static final byte SECOND = 2;
    private static final byte AT_ISSUE = 3;
    // The state is which object is in force for each role, each role's version, and the version of the next keys.
    private static final short VERSIONS = ROLES;
    private static final short NEXT_VERSION = 2 * ROLES;

    private final byte[] state = new byte[NEXT_VERSION + 1];
    private final AESKey[] objects = new AESKey[OBJECTS];
    private final Files files;

    KeyFile(Object[] slots, Files files) {
        slots[Slot.KEY_STATE] = state;
        for (short i = 0; i < OBJECTS; i++) {
            objects[i] = (AESKey) KeyBuilder.buildKey(KeyBuilder.TYPE_AES, KeyBuilder.LENGTH_AES_128, false);
            slots[(short) (Slot.KEYS + i)] = objects[i];
        }
        this.files = files;
    }

    /** The usage and id of a role. */
    static short name(byte role) {
        return Util.getShort(NAMES, (short) (2 * role));
    }

    /** The role with this usage and id, or -1. */
    static byte role(short name) {
        byte role = CONTROL;
        while (role >= 0 && name(role) != name) {
            role--;
        }
        return role;
    }

    /** The key in force. Keys belong to the application's directory, and cannot be used from outside it. */
    AESKey get(byte role) {
        Sw.require(role >= 0 && role < ROLES && state[role] != ABSENT && files.inApplication(), Sw.KEY);
        return object(role, state[role]);
    }

    AESKey next(byte role) {
        return object(role, spare(role));
    }

    private byte spare(byte role) {
        return state[role] == FIRST ? SECOND : FIRST;
    }

    private AESKey object(byte role, byte which) {
        if (which == AT_ISSUE) {
            return objects[role == MASTER ? (short) (OBJECTS - 2) : (short) (OBJECTS - 1)];
        }
        return objects[(short) (2 * role + which - FIRST)];
    }

    byte version(byte role) {
        return state[(short) (VERSIONS + role)];
    }

    byte nextVersion() {
        return state[NEXT_VERSION];
    }

    /** Writes each role's version, then the version of the keys that a key card hands out. */
    short copyVersions(byte[] to, short offset) {
        return Util.arrayCopyNonAtomic(state, VERSIONS, to, offset, (short) (ROLES + 1));
    }

    /** Puts the next key in force. The caller holds a transaction. */
    void advance(byte role, byte version) {
        switchTo(role, spare(role), version);
    }

    /** Returns the master and remote authentication keys to their values at issue. The caller holds a transaction. */
    void restore() {
        switchTo(MASTER, AT_ISSUE, TEST_VERSION);
        if (state[REMOTE_AUTH] != ABSENT) {
            switchTo(REMOTE_AUTH, AT_ISSUE, TEST_VERSION);
        }
    }

    private void switchTo(byte role, byte which, byte version) {
        state[role] = which;
        state[(short) (VERSIONS + role)] = version;
    }

    void issue(byte role, byte version, byte[] value, short offset) {
        byte which = role == MASTER || role == REMOTE_AUTH ? AT_ISSUE : SECOND;
        object(role, which).setKey(value, offset);
        switchTo(role, which, version);
    }

    /** On a key card. The next key is the FIRST object whether or not the role has a key in force. */
    void issueNext(byte role, byte version, byte[] value, short offset) {
        next(role).setKey(value, offset);
        state[NEXT_VERSION] = version;
    }

    void erase() {
        Util.arrayFillNonAtomic(state, (short) 0, (short) state.length, (byte) 0);
        for (short i = 0; i < OBJECTS; i++) {
            if (objects[i].isInitialized()) {
                objects[i].clearKey();
            }
        }
    }
}
