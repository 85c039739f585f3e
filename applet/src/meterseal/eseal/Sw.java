package meterseal.eseal;

import javacard.framework.ISO7816;
import javacard.framework.ISOException;

/** Status words: one for each cause of refusal. */
final class Sw {
    static final short OK = ISO7816.SW_NO_ERROR;
    static final short LENGTH = ISO7816.SW_WRONG_LENGTH;
    static final short ORDER = ISO7816.SW_CONDITIONS_NOT_SATISFIED;
    static final short NOT_FOUND = ISO7816.SW_FILE_NOT_FOUND;
    static final short NO_RECORD = ISO7816.SW_RECORD_NOT_FOUND;
    static final short P1P2 = ISO7816.SW_INCORRECT_P1P2;
    static final short INSTRUCTION = ISO7816.SW_INS_NOT_SUPPORTED;
    static final short CLASS = ISO7816.SW_CLA_NOT_SUPPORTED;
    static final short MALFORMED = (short) 0x9501;
    static final short TOO_LARGE = (short) 0x9502;
    static final short SIGNATURE = (short) 0x9503;
    static final short METER_TYPE = (short) 0x9504;
    static final short NOT_NEWER = (short) 0x9505;
    static final short REPEAT_DIFFERS = (short) 0x9506;
    static final short IDENTIFIER = (short) 0x9507;
    static final short DIGEST = (short) 0x9508;
    static final short BAD_TIME = (short) 0x9509;
    static final short NOT_YET_VALID = (short) 0x950A;
    static final short EXPIRED = (short) 0x950B;
    static final short NOT_PERSONALISED = (short) 0x950C;
    static final short LOCKED = (short) 0x950D;
    static final short BAD_KEY = (short) 0x950E;
    static final short NOTHING_INSTALLED = (short) 0x950F;
    static final short REVOKED = (short) 0x9512;
    static final short NO_SIGNER = (short) 0x9513;
    // These two are no failures.
    static final short ALREADY_INSTALLED = (short) 0x9510;
    static final short ONLY_COUNTED = (short) 0x9511;
    // From install, so that a loader can say what the card lacks.
    static final short NO_SHA_256 = (short) 0x9602;
    static final short NO_P256 = (short) 0x9603;
    static final short NO_ECDSA = (short) 0x9604;
    static final short NO_ECDH = (short) 0x9605;

    private Sw() {
    }

    /** Whether a refusal judges what was offered, rather than the form or the order of a command. */
    static boolean isVerdict(short status) {
        return (byte) (status >> 8) == (byte) (MALFORMED >> 8);
    }

    static void require(boolean condition, short otherwise) {
        if (!condition) {
            ISOException.throwIt(otherwise);
        }
    }
}
