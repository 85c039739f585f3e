package meterseal.esam;

import javacard.framework.APDU;
import javacard.framework.ISO7816;
import javacard.framework.Util;

/** Reads commands and sends replies, the same way on T=0 and T=1. */
final class Io {
    static final short DATA = ISO7816.OFFSET_CDATA;

    private Io() {
    }

    /** Lc or Le, whichever the command has. */
    static short p3(byte[] buffer) {
        return Bytes.unsigned(buffer[ISO7816.OFFSET_LC]);
    }

    static void requireP1P2(byte[] buffer, short expected) {
        Sw.require(Util.getShort(buffer, ISO7816.OFFSET_P1) == expected, Sw.P1P2);
    }

    /** Receives all of a command's data, which a card may deliver in parts, and returns its length. */
    static short receive(APDU apdu) {
        short length = p3(apdu.getBuffer());
        Sw.require(length != 0, Sw.LENGTH);
        short received = apdu.setIncomingAndReceive();
        while (received < length) {
            short more = apdu.receiveBytes((short) (DATA + received));
            Sw.require(more != 0, Sw.LENGTH);
            received += more;
        }
        return length;
    }

    static void receive(APDU apdu, short length) {
        Sw.require(p3(apdu.getBuffer()) == length, Sw.LENGTH);
        receive(apdu);
    }

    /** Sends the start of the APDU buffer. */
    static void send(APDU apdu, short length) {
        apdu.setOutgoingAndSend((short) 0, length);
    }
}
