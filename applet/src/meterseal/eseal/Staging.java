package meterseal.eseal;

import javacard.framework.APDU;
import javacard.framework.JCSystem;
import javacard.framework.Util;

/**
 * The certificate on its way in, and how far it has been verified. All of it is in RAM, so a reset withdraws it.
 *
 * <p>A certificate is longer than a command. It arrives in pieces with the same header, and its DER length says when
 * it is whole. VERIFY certificate and PSO may bring it again, in pieces that are compared and not kept.
 */
final class Staging {
    static final short CAPACITY = 512;
    static final short LONGEST_PIECE = 232;

    // The steps, in the only order that is allowed.
    static final short EMPTY = 0;
    static final short RECEIVING = 1;
    static final short STAGED = 2;
    static final short CERTIFICATE_VERIFIED = 3;
    static final short HASH_VERIFIED = 4;

    private static final short DER_HEADER = 4;
    private static final short DER_LONG_SEQUENCE = 0x3082;
    private static final short STEP = 0;
    private static final short LENGTH = 1;
    private static final short REPEATED = 2;
    private static final short PARSED = 3;

    final byte[] bytes = JCSystem.makeTransientByteArray(CAPACITY, JCSystem.CLEAR_ON_DESELECT);
    private final short[] state = JCSystem.makeTransientShortArray((short) 4, JCSystem.CLEAR_ON_DESELECT);

    short length() {
        return state[LENGTH];
    }

    void require(short step) {
        Sw.require(state[STEP] == step, Sw.ORDER);
    }

    void advanceTo(short step) {
        state[STEP] = step;
        state[REPEATED] = 0;
    }

    void clear() {
        advanceTo(EMPTY);
        state[LENGTH] = 0;
        state[PARSED] = 0;
    }

    /** Whether Certificate's offsets describe these bytes, so that a refusal's record can name them. */
    boolean isParsed() {
        return state[PARSED] != 0;
    }

    void setParsed(boolean parsed) {
        state[PARSED] = parsed ? (short) 1 : 0;
    }

    /** After a failure. A whole certificate stays, and must be verified afresh. */
    void withdraw() {
        if (state[STEP] < STAGED) {
            clear();
        } else {
            advanceTo(STAGED);
        }
    }

    /** Another command has come between the pieces of a certificate. */
    void dropUnfinished() {
        if (state[STEP] == RECEIVING || state[REPEATED] != 0) {
            withdraw();
        }
    }

    /** TRANSFER. */
    void transfer(APDU apdu) {
        if (state[STEP] != RECEIVING) {
            clear();
        }
        short piece = receivePiece(apdu);
        Sw.require(piece <= (short) (CAPACITY - length()), Sw.LENGTH);
        state[LENGTH] = Util.arrayCopyNonAtomic(apdu.getBuffer(), Io.DATA, bytes, length(), piece);
        advanceTo(RECEIVING);
        if (length() >= DER_HEADER) {
            Sw.require(Util.getShort(bytes, (short) 0) == DER_LONG_SEQUENCE, Sw.MALFORMED);
            short content = Util.getShort(bytes, (short) 2);
            Sw.require(content >= 0 && content <= CAPACITY - DER_HEADER, Sw.TOO_LARGE);
            Sw.require(length() <= (short) (DER_HEADER + content), Sw.LENGTH);
            if (length() == (short) (DER_HEADER + content)) {
                advanceTo(STAGED);
            }
        }
    }

    /** Takes a command that may repeat the certificate, and says whether it is time to act on the staged one. */
    boolean receiveRepeat(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        short repeated = state[REPEATED];
        if (Io.p3(buffer) == 0) {
            Sw.require(repeated == 0, Sw.REPEAT_DIFFERS);
            return true;
        }
        short piece = receivePiece(apdu);
        Sw.require(piece <= (short) (length() - repeated)
                && Util.arrayCompare(buffer, Io.DATA, bytes, repeated, piece) == 0, Sw.REPEAT_DIFFERS);
        state[REPEATED] = (short) (repeated + piece);
        return state[REPEATED] == length();
    }

    private static short receivePiece(APDU apdu) {
        Sw.require(Io.p3(apdu.getBuffer()) <= LONGEST_PIECE, Sw.LENGTH);
        return Io.receive(apdu);
    }
}
