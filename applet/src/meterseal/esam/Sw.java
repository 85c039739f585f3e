package meterseal.esam;

import javacard.framework.ISO7816;
import javacard.framework.ISOException;

/** Status words. */
final class Sw {
    static final short AUTHENTICATION = 0x6300;
    static final short LENGTH = ISO7816.SW_WRONG_LENGTH;
    static final short FILE_TYPE = 0x6981;
    static final short ACCESS = ISO7816.SW_SECURITY_STATUS_NOT_SATISFIED;
    static final short BLOCKED = 0x6983;
    static final short CONDITIONS = ISO7816.SW_CONDITIONS_NOT_SATISFIED;
    static final short MAC = 0x6988;
    static final short DATA = ISO7816.SW_WRONG_DATA;
    static final short FILE = ISO7816.SW_FILE_NOT_FOUND;
    static final short RECORD = ISO7816.SW_RECORD_NOT_FOUND;
    static final short FULL = ISO7816.SW_FILE_FULL;
    static final short P1P2 = ISO7816.SW_INCORRECT_P1P2;
    static final short KEY = 0x6A88;
    static final short OFFSET = ISO7816.SW_WRONG_P1P2;
    static final short INSTRUCTION = ISO7816.SW_INS_NOT_SUPPORTED;
    static final short CLASS = ISO7816.SW_CLA_NOT_SUPPORTED;
    static final short FUNDS = (short) 0x9401;
    static final short COUNT_REPEATED = (short) 0x9410;
    static final short COUNT_WRONG = (short) 0x9411;
    static final short OVERFLOW = (short) 0x9412;
    static final short USED_UP = (short) 0x9413;
    static final short KEY_VERSION = (short) 0x9414;
    static final short KEY_SET = (short) 0x9415;
    static final short NOT_ISSUED = (short) 0x9416;
    static final short ALREADY_ISSUED = (short) 0x9417;
    /** From install, so that a loader can say what the card lacks. */
    static final short NO_AES = (short) 0x9601;

    private Sw() {
    }

    static void require(boolean condition, short otherwise) {
        if (!condition) {
            ISOException.throwIt(otherwise);
        }
    }
}
