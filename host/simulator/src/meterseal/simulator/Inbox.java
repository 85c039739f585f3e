package meterseal.simulator;

import java.util.Arrays;
import javacard.framework.APDUException;
import javacard.framework.ISO7816;

/** Holds a command's data back until the applet receives it, a few bytes at a time. jCardSim hands it over unasked. */
final class Inbox {
    private static final byte RUBBISH = (byte) 0xA5;
    private static final int PART = 7;

    private byte[] command;
    private int delivered;

    void withhold(byte[] whole, byte[] buffer) {
        command = whole;
        delivered = ISO7816.OFFSET_CDATA;
        Arrays.fill(buffer, ISO7816.OFFSET_CDATA, buffer.length, RUBBISH);
    }

    short deliver(byte[] buffer, short offset) {
        int length = Math.max(0, Math.min(PART, command.length - delivered));
        if (offset < 0 || offset + length > buffer.length) {
            APDUException.throwIt(APDUException.BUFFER_BOUNDS);
        }
        if (length > 0) {
            System.arraycopy(command, delivered, buffer, offset, length);
        }
        delivered += length;
        return (short) length;
    }
}
