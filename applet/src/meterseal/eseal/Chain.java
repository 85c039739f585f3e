package meterseal.eseal;

import javacard.framework.Util;
import javacard.security.MessageDigest;

/**
 * A hash chain that keeps its newest entries. An entry is the previous head and a record; its hash is the new head.
 *
 * <p>The ring has one place more than it shows. An entry is written there first, and a transaction of a few bytes then
 * moves the head, so a power cut leaves the chain as it was or one entry longer.
 */
final class Chain {
    static final short DEPTH = 100;
    static final short RECORD_LENGTH = 92;
    /** Where in the APDU buffer an entry is put together: past the data of any command that leads to one. */
    static final short ENTRY = 96;
    static final short RECORD = ENTRY + Keys.DIGEST;

    private static final short ENTRY_LENGTH = Keys.DIGEST + RECORD_LENGTH;
    private static final short PLACES = DEPTH + 1;
    private static final short HEAD = 0;
    private static final short COUNT = Keys.DIGEST;
    private static final short KEPT = COUNT + Certificate.WORD;
    private static final short FREE = KEPT + 1;

    private final byte[] state = new byte[FREE + 1];
    private final byte[] ring = new byte[PLACES * ENTRY_LENGTH];
    private final MessageDigest sha256;

    Chain(Object[] slots, short slot, MessageDigest sha256) {
        slots[slot] = state;
        slots[(short) (slot + 1)] = ring;
        this.sha256 = sha256;
    }

    /** Stores the record in the buffer, unseen as yet, and leaves the chain's next state in its place. */
    void prepare(byte[] buffer) {
        Util.arrayCopyNonAtomic(state, HEAD, buffer, ENTRY, Keys.DIGEST);
        Util.arrayCopyNonAtomic(buffer, ENTRY, ring, (short) (state[FREE] * ENTRY_LENGTH), ENTRY_LENGTH);
        sha256.doFinal(buffer, ENTRY, ENTRY_LENGTH, buffer, ENTRY);
        Util.arrayCopyNonAtomic(state, COUNT, buffer, (short) (ENTRY + COUNT), Certificate.WORD);
        Bytes.increment(buffer, (short) (ENTRY + COUNT), Certificate.WORD);
        buffer[ENTRY + KEPT] = state[KEPT] < DEPTH ? (byte) (state[KEPT] + 1) : (byte) DEPTH;
        buffer[ENTRY + FREE] = (byte) ((short) (state[FREE] + 1) % PLACES);
    }

    /** One atomic write, which a caller may make part of a transaction. */
    void commit(byte[] buffer) {
        Util.arrayCopy(buffer, ENTRY, state, (short) 0, (short) state.length);
    }

    /** The head, how many entries there ever were, and how many are kept. */
    short copySummary(byte[] to, short offset) {
        return Util.arrayCopyNonAtomic(state, HEAD, to, offset, FREE);
    }

    /** Entry 0 is the oldest that is kept. */
    short copyEntry(byte index, byte[] to) {
        Sw.require(index >= 0 && index < state[KEPT], Sw.NO_RECORD);
        short place = (short) ((short) (state[FREE] + PLACES - state[KEPT] + index) % PLACES);
        return Util.arrayCopyNonAtomic(ring, (short) (place * ENTRY_LENGTH), to, (short) 0, ENTRY_LENGTH);
    }
}
