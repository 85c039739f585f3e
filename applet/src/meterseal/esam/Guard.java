package meterseal.esam;

import javacard.framework.Util;

/** What a chip for the field remembers beyond the text. On any other chip, none of this has an effect. */
final class Guard {
    private static final short GUARDED = 0;
    private static final short HIGHEST_VERSION = 1;
    /** Prices were changed after the last recharge, so that purchase's settings must not come again. */
    private static final short COUNT_CLOSED = 2;
    private static final short WRONG_TRIES = 3;
    /** Credit came in under the test keys, after production keys. */
    private static final short TAINTED = 5;
    private static final short CARD_TRIES = 0xFF;
    private static final short ESAM_TRIES = (short) 0xFFFF;

    private final byte[] state = new byte[TAINTED + 1];
    private final Identity identity;

    Guard(Object[] slots, Identity identity) {
        slots[Slot.GUARD] = state;
        this.identity = identity;
    }

    boolean isOn() {
        return state[GUARDED] != 0;
    }

    void switchOn() {
        state[GUARDED] = 1;
    }

    void erase() {
        set(GUARDED, (byte) 0);
    }

    short copy(byte[] to) {
        return Util.arrayCopyNonAtomic(state, GUARDED, to, (short) 0, TAINTED);
    }

    /** Before a secret is compared, so that cutting the power at the verdict saves nothing. */
    void takeTry() {
        if (isOn()) {
            short wrong = Util.getShort(state, WRONG_TRIES);
            Sw.require(wrong != (identity.isEsam() ? ESAM_TRIES : CARD_TRIES), Sw.BLOCKED);
            Util.setShort(state, WRONG_TRIES, (short) (wrong + 1));
        }
    }

    /** Only the try that was just taken: a right MAC, which can be replayed, forgives no wrong one. */
    void giveTryBack() {
        if (isOn()) {
            Util.setShort(state, WRONG_TRIES, (short) (Util.getShort(state, WRONG_TRIES) - 1));
        }
    }

    boolean isCountClosed() {
        return state[COUNT_CLOSED] != 0;
    }

    void closeCount() {
        set(COUNT_CLOSED, state[GUARDED]);
    }

    void openCount() {
        set(COUNT_CLOSED, (byte) 0);
    }

    /** Before credit comes in under a wallet key of this version. */
    void noteCredit(byte version) {
        if (isRestored(version)) {
            set(TAINTED, (byte) 1);
        }
    }

    boolean isRestored(byte walletVersion) {
        return walletVersion == KeyFile.TEST_VERSION && state[HIGHEST_VERSION] != 0;
    }

    void requireNeverLoaded(byte version) {
        Sw.require(version == KeyFile.TEST_VERSION
                || Bytes.unsigned(version) > Bytes.unsigned(state[HIGHEST_VERSION]), Sw.KEY_VERSION);
    }

    /** Within the transaction of a key load. Returns whether the balance must go. */
    boolean noteLoad(byte version) {
        if (!isOn() || version == KeyFile.TEST_VERSION) {
            return false;
        }
        boolean tainted = state[TAINTED] != 0;
        state[HIGHEST_VERSION] = version;
        set(TAINTED, (byte) 0);
        return tainted;
    }

    private void set(short name, byte value) {
        if (state[name] != value) {
            state[name] = value;
        }
    }
}
