package probe;

import javacard.framework.APDU;
import javacard.framework.Applet;
import javacard.framework.ISO7816;
import javacard.framework.ISOException;
import javacard.framework.JCSystem;
import javacard.framework.Util;
import javacard.security.AESKey;
import javacard.security.KeyBuilder;
import javacard.security.Signature;

/** Does what our applets never do, to show how the simulator takes it. INS says what, and P1 how it ends. */
public final class Probe extends Applet {
    private final byte[] kept = new byte[300];
    private final byte[] forgotten = new byte[1];
    private final byte[] ram = JCSystem.makeTransientByteArray((short) 300, JCSystem.CLEAR_ON_RESET);
    private final AESKey key = (AESKey) KeyBuilder.buildKey(KeyBuilder.TYPE_AES, KeyBuilder.LENGTH_AES_128, false);

    public static void install(byte[] parameters, short offset, byte length) {
        new Probe().register(parameters, (short) (offset + 1), parameters[offset]);
    }

    public Object[] slots() {
        return new Object[] {kept, key};
    }

    public void process(APDU apdu) {
        byte[] buffer = apdu.getBuffer();
        if (buffer[ISO7816.OFFSET_INS] == 8) {
            // The first byte of data before any is received, and how much the first call brings.
            buffer[0] = buffer[ISO7816.OFFSET_CDATA];
            buffer[1] = (byte) apdu.setIncomingAndReceive();
            Util.arrayCopy(buffer, (short) 0, kept, (short) 0, (short) 2);
            return;
        }
        if (buffer[ISO7816.OFFSET_INS] == 10) {
            Signature.getInstance(buffer[ISO7816.OFFSET_P1], false);
        } else if (buffer[ISO7816.OFFSET_INS] == 12) {
            Util.arrayFillNonAtomic(kept, (short) 0, (short) 4, (byte) 9);
            return;
        }
        JCSystem.beginTransaction();
        kept[0] = 1;
        Util.arrayCopy(buffer, ISO7816.OFFSET_INS, kept, (short) 1, (short) 1);
        Util.arrayFillNonAtomic(kept, (short) 2, (short) 1, (byte) 3);
        key.setKey(buffer, (short) 0);
        if (buffer[ISO7816.OFFSET_INS] == 4) {
            Util.arrayCopy(ram, (short) 0, kept, (short) 3, (short) 239);
        } else if (buffer[ISO7816.OFFSET_INS] == 6) {
            forgotten[0] = 1;
        }
        switch (buffer[ISO7816.OFFSET_P1]) {
            case 0:
                JCSystem.commitTransaction();
                break;
            case 1:
                JCSystem.abortTransaction();
                break;
            case 2:
                ISOException.throwIt(ISO7816.SW_WRONG_DATA);
                break;
            default:
                break;
        }
    }
}
