package meterseal.simulator;

import java.util.Arrays;
import java.util.function.UnaryOperator;

/** The card's end of the transmission protocol (ISO/IEC 7816-3 clause 12), which jCardSim leaves out. */
final class Link {
    private static final int HEADER = 4;
    private static final int DATA = 5;
    private static final int LONGEST_REPLY = 256;
    private static final byte INS_GET_RESPONSE = (byte) 0xC0;
    private static final int SW_BYTES_REMAINING = 0x6100;
    private static final int SW_WRONG_LENGTH = 0x6700;
    private static final int SW_NOTHING_PENDING = 0x6985;
    private static final int SW_CORRECT_LENGTH = 0x6C00;

    private final UnaryOperator<byte[]> card;
    private final boolean t0;
    /** A reply, with its status word, that waits for GET RESPONSE. */
    private byte[] pending;

    Link(UnaryOperator<byte[]> card, boolean t0) {
        this.card = card;
        this.t0 = t0;
    }

    void reset() {
        pending = null;
    }

    byte[] transmit(byte[] command) {
        byte[] waiting = pending;
        pending = null;
        int p3 = command.length > HEADER ? command[HEADER] & 0xFF : 0;
        boolean hasData = command.length > DATA;
        int trailer = command.length - DATA - p3;
        if (command.length < HEADER || hasData && (p3 == 0 || trailer < 0 || trailer > 1)) {
            return status(SW_WRONG_LENGTH);
        }
        int expected = p3 == 0 ? LONGEST_REPLY : p3;
        if (t0 && !hasData && command[1] == INS_GET_RESPONSE) {
            return getResponse(waiting, expected);
        }
        byte[] reply = card.apply(hasData && trailer == 1 ? Arrays.copyOf(command, DATA + p3) : command);
        int length = reply.length - 2;
        if (!t0 || length == 0) {
            return reply;
        }
        if (hasData) {
            pending = reply;
            return status(SW_BYTES_REMAINING | length & 0xFF);
        }
        return length == expected ? reply : status(SW_CORRECT_LENGTH | length & 0xFF);
    }

    private byte[] getResponse(byte[] waiting, int expected) {
        if (waiting == null) {
            return status(SW_NOTHING_PENDING);
        }
        int length = waiting.length - 2;
        if (expected == length) {
            return waiting;
        }
        if (expected > length) {
            pending = waiting;
            return status(SW_CORRECT_LENGTH | length);
        }
        pending = Arrays.copyOfRange(waiting, expected, waiting.length);
        byte[] part = Arrays.copyOf(waiting, expected + 2);
        System.arraycopy(status(SW_BYTES_REMAINING | length - expected), 0, part, expected, 2);
        return part;
    }

    private static byte[] status(int word) {
        return new byte[] {(byte) (word >> Byte.SIZE), (byte) word};
    }
}
